"""A job's config, with what its files bring for the keys that the user left unsaid.

From the strongest: typed keys, keys that a chosen YAML changes, a checkpoint, a solution, the
file of channels, and the shipped defaults. See `files.settings.merged` for the files' order.
"""

from collections.abc import Sequence

from risbeam.config.commands import FILE_COMMANDS
from risbeam.config.composer import Composer
from risbeam.config.editing import Sections, has_key
from risbeam.config.job_config import JobConfig, OpenFiles
from risbeam.config.overrides import Override, as_typed, parse
from risbeam.errors import InputError
from risbeam.files.settings import COLUMNS, HARDWARE, down_columns, merged, settings_for, stated_by
from risbeam.files.surface_table import TABLE_FILE_KEYS
from risbeam.keys.placement import Config, leaves, nested, within
from risbeam.networks.catalogue import has_penalty
from risbeam.networks.checkpoint import TrainedModel
from risbeam.physics.link import SYSTEM_KEYS, Link
from risbeam.physics.scenarios.paper import PAPER_SCENARIO, Scenario
from risbeam.physics.scenarios.registered import SCENARIOS
from risbeam.physics.surfaces import array_width
from risbeam.solvers.registry import best_solver

FILE_KEYS = {"checkpoint", "init", "channels", "solution", "measurements"}
SHIPPED = settings_for(Link())


def compose_job(
    composer: Composer,
    command: str,
    overrides: list[Override],
    beneath: Sections | None = None,
    number: int = 0,
    files: OpenFiles | None = None,
) -> tuple[JobConfig, list[Override], Sections | None]:
    """The config, and then the overrides and the sections beneath them that gave it."""
    typed = {override.key for override in overrides}
    known = known_without_files(composer, overrides, beneath)
    config = first = JobConfig(composer.compose(command, known, beneath, number), files=files)
    if first.value("checkpoint", str | None) and command not in ("evaluate", "solve", "export"):
        raise InputError(
            "checkpoint is for `evaluate`, `solve` and `export`; to resume, repeat the command, "
            "and to train a model further, use init=PATH"
        )
    said = {key for key, _ in leaves({o.key: o.value for o in known if not o.is_sweep})} | typed
    said |= {key for key, _ in leaves(beneath or {})}
    values = dict(leaves(first.config))
    if "system" not in typed or values.get("system.name") not in SCENARIOS.built_in:
        said |= {key for key, usual in SHIPPED.items() if values.get(key, usual) != usual}
    first.stated = frozenset(said)
    brought = _brought_by_files(first, overrides, said)
    adopted = _sections(brought, first, overrides)
    if (model := first.trained) and command not in ("evaluate", *FILE_COMMANDS):
        if "model" not in typed:
            overrides, adopted["model"] = _with_its_model(model, composer, command, overrides)
    elif model and "method" in typed and not first.method.uses_solver:
        raise InputError(
            "method and checkpoint are both given; to polish the network's answer, "
            "use method=search method.start=checkpoint"
        )
    if adopted or known != overrides:
        beneath = adopted | (beneath or {})
        config = first.with_tree(composer.compose(command, overrides, beneath, number), True)
    named = model or "solution" in said or any(within(key, "method") for key in said)
    if command in ("evaluate", "solve") and not named and config.value("method.name") == "search":
        best = best_solver(config.shape, config.link)
        if best != "search":
            overrides = [*overrides, parse(f"method={best}")]
            config = config.with_tree(composer.compose(command, overrides, beneath, number))
    config.stated = frozenset(said | stated_by(brought))
    return config, overrides, beneath


def known_without_files(
    composer: Composer, overrides: list[Override], beneath: Sections | None
) -> list[Override]:
    """The others may be keys of a model or a problem that a file brings, which is not read yet."""
    typed = {override.key for override in overrides}
    if not typed & FILE_KEYS:
        return overrides
    defaults = composer.with_hydra(overrides).job | (beneath or {})
    adopted = {"system", "surface", "csi"} - typed

    def must_wait(override: Override) -> bool:
        if override.key.startswith("model."):
            return "init" in typed
        is_new = override.mark.startswith("+")
        return within(override.key, *adopted) and not (is_new or has_key(defaults, override.key))

    return [override for override in overrides if not must_wait(override)]


def _brought_by_files(config: JobConfig, overrides: Sequence[Override], said: set[str]) -> Config:
    """The keys that its files hold, less those that the user has `said`, or their sections."""
    trained: Config = {}
    if model := config.trained:
        # `solve` and `export` are given what is known of the channels already.
        link = model.link.for_estimates if config.command in ("solve", "export") else model.link
        if model.link.csi.holds_out_training and "csi=pilots" in as_typed(overrides):
            # That asks for the pilots which it was trained with, and not for the default ones.
            link, said = model.link, said - {"csi"}
        trained = link.config()
        if trained.get("csi.pilot_noise_dbm") == link.noise_dbm:
            trained["csi.pilot_noise_dbm"] = None  # It goes on following the system's.
    file = config.channel_file
    keys = merged(
        file.settings if file else {}, config.solution_keys, said, trained, config.learned_here
    )
    if config.command == "board":  # It shows the states as they are, and needs no surface's code.
        keys = {key: value for key, value in keys.items() if not within(key, *HARDWARE)}
    elements = config.value("system").get("elements")
    usual = isinstance(elements, int) and keys.get(COLUMNS) == array_width(elements, None)
    if usual and not (file or down_columns(keys)):
        del keys[COLUMNS]  # Spelled out, it would be another scenario than the other methods'.
    if "surface.name" in said:
        said = said | {"surface"}
    # A typed key needs its place in the section, and is set there afterwards.
    whole = said - {key for key, _ in leaves({o.key: o.value for o in overrides if "." in o.key})}
    return {key: value for key, value in keys.items() if not within(key, *whole)}


def _sections(brought: Config, config: JobConfig, overrides: Sequence[Override]) -> Sections:
    """The sections of the config that change, each of them whole."""
    typed, own = {override.key for override in overrides}, config.config
    sections = nested(brought)
    if (model := config.trained) and "system" not in typed:
        own = own | {"system": _channels_of(model, config, overrides)}
        sections.setdefault("system", {})
    for name, keys in sections.items():
        if isinstance(keys, dict):
            sections[name] = own[name] | keys
    surface = sections.get("surface", {})
    if "gain_db" in surface:
        # Its states may be replaced by typed ones.
        gone = ["gain_db", "phase_deg"] * ("surface.file" in typed)
        gone += ["names"] * bool(typed & {"surface.file", "surface.gain_db", "surface.phase_deg"})
        sections["surface"] = {"names": []} | surface | TABLE_FILE_KEYS | {key: [] for key in gone}
    return sections


def _channels_of(model: TrainedModel, config: JobConfig, overrides: Sequence[Override]) -> Sections:
    own = config.config["system"]
    # A file's channels need no scenario, and so no plugin for one.
    if model.scenario is None or config.path("channels"):
        return own | model.shape.sizes | {"columns": None, "user_positions": None}
    system = {key: own.get(key) for key in SYSTEM_KEYS} | model.scenario
    if system.setdefault("name", PAPER_SCENARIO) == PAPER_SCENARIO:
        system = Scenario().config() | system
        elements = next((each.value for each in overrides if each.key == "system.elements"), None)
        if system["columns"] and isinstance(elements, int) and elements % system["columns"]:
            # The array's shape in training does not exist at this size.
            system["columns"] = None
    return system


def _with_its_model(
    model: TrainedModel, composer: Composer, command: str, overrides: list[Override]
) -> tuple[list[Override], Sections]:
    """For `init`. The group's choice also brings that model's recipe for the budget."""
    overrides = [parse(f"model={model.settings.label(model.name)}"), *overrides]
    chosen = [each for each in overrides if each.key in ("model", "plugins")]
    penalty = {"lambda": model.penalty} if has_penalty(model.name) else {}
    return overrides, composer.compose(command, chosen)["model"] | model.settings.stored() | penalty
