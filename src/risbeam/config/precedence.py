"""A job's config, with what its files bring for the keys that the user left unsaid.

From the strongest: typed keys, keys that a chosen YAML changes, a checkpoint, a solution, the
file of channels, and the shipped defaults. See `files.settings.merged` for the files' order.
"""

from dataclasses import replace

from risbeam.config.commands import FILE_COMMANDS
from risbeam.config.composer import CommandLine, Composer
from risbeam.config.editing import Sections, has_key, set_value
from risbeam.config.job_config import JobConfig, OpenFiles
from risbeam.config.overrides import as_typed, parse
from risbeam.errors import InputError
from risbeam.files.settings import (
    COLUMNS,
    HARDWARE,
    LAYOUT,
    down_columns,
    merged,
    settings_for,
    stated_by,
    with_subcarriers,
)
from risbeam.files.surface_table import TABLE_FILE_KEYS
from risbeam.keys.placement import Config, leaves, nested, within
from risbeam.networks.catalogue import has_penalty
from risbeam.networks.checkpoint import TrainedModel
from risbeam.physics.link import LAYOUT_KEYS, SYSTEM_KEYS, Link
from risbeam.physics.scenarios.paper import PAPER_SCENARIO, Scenario
from risbeam.physics.scenarios.registered import SCENARIOS
from risbeam.physics.surfaces import array_width
from risbeam.solvers.registry import best_solver

FILE_KEYS = {"checkpoint", "init", "channels", "solution", "measurements"}
PRESET_RECIPES = ("dqnn_plus_quick", "idqnn_plus_quick")
SHIPPED = settings_for(Link())


def compose_job(
    composer: Composer, line: CommandLine, files: OpenFiles | None = None
) -> tuple[JobConfig, CommandLine]:
    """The config, and the line that gives it: `line` with what its files and its problem add."""
    known = without_files(composer, line)
    config = JobConfig(composer.config_of(known), files=files)
    typed = {key for override in line.overrides for key in override.keys_set}
    typed |= {*config.searched}
    said = typed | {key for key, _ in leaves(line.beneath or {})}
    if "system" not in typed or str(config.config["system"].get("name")) not in SCENARIOS.built_in:
        changed = (key for key in SHIPPED if has_key(config.config, key))
        said |= {key for key in changed if config.value(key) != SHIPPED[key]}
    config.stated = frozenset(said)
    if known is not line or any(map(config.config.get, FILE_KEYS)):
        config, line = _with_files(composer, line, config, typed)
    if line.command in ("evaluate", "solve") and _names_no_method(config):
        best = best_solver(config.shape, config.link)
        if best != "search" and not any(within(key, "method") for key in composer.changes(line)):
            line = replace(line, overrides=[*line.overrides, parse(f"method={best}")])
            config = config.with_tree(composer.config_of(line))
    recipe = composer.with_hydra(line.overrides).choices.get("recipe")
    if recipe in PRESET_RECIPES and "recipe" not in typed and _trains_on_layout(config):
        line = replace(line, overrides=[*line.overrides, parse("recipe=layouts_quick")])
        config = config.with_tree(composer.config_of(line))
    return config, line


def _trains_on_layout(config: JobConfig) -> bool:
    return config.command not in ("evaluate", *FILE_COMMANDS) and bool(config.link.layout)


def without_files(composer: Composer, line: CommandLine) -> CommandLine:
    """Less the keys of a model or a problem that a file may bring, which is not read yet."""
    typed = {key for override in line.overrides for key in override.keys_set}
    if not typed & FILE_KEYS:
        return line
    defaults = composer.with_hydra(line.overrides).job | (line.beneath or {})
    adopted = {"system", "surface", "csi"} - typed

    def must_wait(key: str, mark: str) -> bool:
        if key.startswith("model."):
            return "init" in typed
        return within(key, *adopted) and not (mark.startswith("+") or has_key(defaults, key))

    known = [o for o in line.overrides if not any(must_wait(key, o.mark) for key in o.keys_set)]
    return line if known == line.overrides else replace(line, overrides=known)


def _names_no_method(config: JobConfig) -> bool:
    named = config.trained or any(within(key, "method", "solution") for key in config.stated)
    return not named and config.value("method.name") == "search"


def _with_files(
    composer: Composer, line: CommandLine, config: JobConfig, typed: set[str]
) -> tuple[JobConfig, CommandLine]:
    """`config` is that of `line` without them."""
    command, model = line.command, config.trained
    if config.value("checkpoint", str | None) and command not in ("evaluate", "solve", "export"):
        raise InputError(
            "checkpoint is for `evaluate`, `solve` and `export`; to resume, repeat the command, "
            "and to train a model further, use init=PATH"
        )
    digest, file = config.config.get("channels_sha256"), config.channel_file
    if digest and file and digest != file.fingerprint():
        raise InputError(
            f"{file.path} has changed since that run; to use it as it is now, add channels=FILE"
        )
    in_yaml = composer.changes(line)
    typed, config.stated = typed | in_yaml.keys(), config.stated | in_yaml.keys()
    brought = _brought_by_files(config, typed, "csi=pilots" in as_typed(line.overrides))
    adopted = _sections(brought, config, typed)
    if model and command not in ("evaluate", *FILE_COMMANDS):
        if "model" not in typed:
            line, adopted["model"] = _with_its_model(model, composer, line)
    elif model and "method" in typed and not config.method.uses_solver:
        raise InputError(
            "method and checkpoint are both given; to polish the network's answer, "
            "use method=search method.start=checkpoint"
        )
    for key, value in in_yaml.items():
        if "." in key and key.partition(".")[0] in adopted:
            set_value(adopted, key, value, new=True)
    line = replace(line, beneath=adopted | (line.beneath or {}))
    config = config.with_tree(composer.config_of(line), same_files=True)
    config.stated |= stated_by(brought)
    return config, line


def _brought_by_files(config: JobConfig, typed: set[str], asks_for_pilots: bool) -> Config:
    """The keys that its files hold, less those that the user has stated, or their sections."""
    said, file = {*config.stated}, config.channel_file
    trained: Config = {}
    if model := config.trained:
        # `solve` and `export` are given what is known of the channels already.
        link = model.link.for_estimates if config.command in ("solve", "export") else model.link
        if model.link.csi.holds_out_training and asks_for_pilots:
            link, said = model.link, said - {"csi"}  # Those that it was trained with.
        trained = link.config()
        if trained.get("csi.pilot_noise_dbm") == link.noise_dbm:
            trained["csi.pilot_noise_dbm"] = None  # It goes on following the system's.
    elif "system" in said and config.value("system.bits") == Link.bits:
        # A scenario has its own levels, and says nothing of the hardware.
        said = said - {"system"} | {f"system.{k}" for k in config.config["system"] if k != "bits"}
    keys = merged(
        file.settings if file else {}, config.solution_keys, said, trained, config.learned_here
    )
    if file:
        csi = config.value("csi").get("name")
        csi = csi if said & {"csi", "csi.name"} else keys.get("csi.name", csi)
        keys = with_subcarriers(keys, file.shape.shared, csi, file.settings)
    if config.config.get("channels_sha256"):  # A run's own config says how it read the file.
        keys = {key: value for key, value in keys.items() if key not in LAYOUT}
    if config.command == "board":  # It shows the states as they are, and needs no surface's code.
        keys = {key: value for key, value in keys.items() if not within(key, *HARDWARE)}
    elements = config.value("system").get("elements")
    usual = isinstance(elements, int) and keys.get(COLUMNS) == array_width(elements, None)
    if usual and not (file or down_columns(keys)):
        del keys[COLUMNS]  # Spelled out, it would be another scenario than the other methods'.
    if "surface.name" in said:
        said.add("surface")
    # A typed key needs its place in the section, and is set there afterwards.
    whole = said - {key for key in typed if "." in key}
    # A scenario that a file replaces does not say what the file's axes mean.
    system = dict(leaves({"system": config.value("system")}))
    layout = {key for key, usual in LAYOUT.items() if file and system.get(key, usual) == usual}
    return {key: value for key, value in keys.items() if key in layout or not within(key, *whole)}


def _sections(brought: Config, config: JobConfig, typed: set[str]) -> Sections:
    """The sections of the config that change, each of them whole."""
    own, sections = config.config, nested(brought)
    if (model := config.trained) and "system" not in typed:
        own = own | {"system": _channels_of(model, config, typed)}
        sections.setdefault("system", {})
    for name, keys in sections.items():
        if isinstance(keys, dict):
            sections[name] = own[name] | keys
    surface = sections.get("surface", {})
    if "gain_db" in surface:
        # Its states may be replaced by typed ones.
        gone = ["gain_db", "phase_deg"] * ("surface.file" in typed)
        gone += ["names", "spectrum"] * bool(
            typed & {"surface.file", "surface.gain_db", "surface.phase_deg"}
        )
        sections["surface"] = {"names": []} | TABLE_FILE_KEYS | surface | {key: [] for key in gone}
        if "spectrum" in gone and "surface.file" not in typed:
            sections["surface"] |= TABLE_FILE_KEYS
    return sections


def _channels_of(model: TrainedModel, config: JobConfig, typed: set[str]) -> Sections:
    own = config.config["system"]
    # A file's channels need no scenario, and so no plugin for one.
    if model.scenario is None or config.path("channels"):
        sizes = model.shape.sizes | {"users": model.link.users(model.shape.users)}
        return own | sizes | {"columns": None, "user_positions": None}
    system = {key: own[key] for key in (*SYSTEM_KEYS, *LAYOUT_KEYS) if key in own}
    system |= model.scenario
    if system.setdefault("name", PAPER_SCENARIO) == PAPER_SCENARIO:
        system = Scenario().config() | system
        resized = "system.elements" in typed and system["columns"]
        if resized and config.value("system.elements", int) % system["columns"]:
            system["columns"] = None  # The array's shape in training does not exist at this size.
    return system


def _with_its_model(
    model: TrainedModel, composer: Composer, line: CommandLine
) -> tuple[CommandLine, Sections]:
    """For `init`. The group's choice also brings that model's recipe for the budget."""
    overrides = [parse(f"model={model.settings.label(model.name)}"), *line.overrides]
    chosen = [each for each in overrides if each.keys_set & {"model", "plugins"}]
    penalty = {"lambda": model.penalty} if has_penalty(model.name) else {}
    section = composer.compose(line.command, chosen)["model"] | model.settings.stored() | penalty
    return replace(line, overrides=overrides), section
