"""How `checkpoint=PATH` and `init=PATH` meet the rest of the command line."""

from collections.abc import Sequence

from risbeam.config.commands import FILE_COMMANDS
from risbeam.config.composer import Composer
from risbeam.config.editing import Sections
from risbeam.config.job_config import JobConfig
from risbeam.config.misplaced import has_key
from risbeam.config.overrides import Override, as_typed, parse
from risbeam.errors import InputError, UnreadableFileError
from risbeam.files.surface_table import TABLE_FILE_KEYS
from risbeam.keys.placement import nested, within
from risbeam.networks.catalogue import has_penalty
from risbeam.networks.checkpoint import TrainedModel, load_checkpoint
from risbeam.physics.scenarios.paper import PAPER_SCENARIO, Scenario

# The keys of these sections that a checkpoint does not hold.
SHARED_KEYS = {"csi": ["draws"], "qos": ["penalty"]}


def compose_job(
    composer: Composer,
    command: str,
    overrides: list[Override],
    beneath: Sections | None = None,
    number: int = 0,
) -> tuple[JobConfig, list[Override], Sections | None]:
    """The job's config, with a checkpoint's settings for what the user left unsaid.

    The overrides and the sections beneath them that gave it come second and third.
    """
    known = _known_without_checkpoint(composer, overrides, beneath)
    config = JobConfig(composer.compose(command, known, beneath, number))
    trains = command not in ("evaluate", *FILE_COMMANDS)
    if config.value("checkpoint", str | None) and command not in ("evaluate", "solve", "export"):
        raise InputError(
            "checkpoint is for `evaluate`, `solve` and `export`; to resume, repeat the command, "
            "and to train a model further, use init=PATH"
        )
    try:
        if not (path := config.model_file("init" if trains else "checkpoint")):
            if known != overrides:
                config = JobConfig(composer.compose(command, overrides, beneath, number))
            return config, overrides, beneath
        model = load_checkpoint(path)
    except InputError as error:
        raise UnreadableFileError(str(error)) from error
    typed = {override.key for override in overrides}
    if not trains and "method" in typed and not config.method.uses_solver:
        raise InputError(
            "method and checkpoint are both given; to polish the network's answer, "
            "use method=search method.start=checkpoint"
        )
    # `solve` and `export` are given what is known of the channels already.
    link = model.link_without_pilots if command in ("solve", "export") else model.link
    if model.link.csi.holds_out_training and "csi=pilots" in as_typed(overrides):
        # That asks for the pilots which it was trained with, and not for the default ones.
        link, typed = model.link, typed - {"csi"}
    trained = nested(link.config())
    for section in trained.keys() & SHARED_KEYS.keys():
        shared = {key: config.value(f"{section}.{key}") for key in SHARED_KEYS[section]}
        trained[section] = shared | trained[section]
    if model.link.surface.name == "table":
        trained["surface"] |= TABLE_FILE_KEYS
        if "surface.file" in typed:
            trained["surface"] |= {"gain_db": [], "phase_deg": []}
    trained["system"] = _channels_of(model, config, overrides) | trained["system"]
    if trains and "model" not in typed:
        # The group's choice also brings that model's recipe for the budget.
        overrides = [parse(f"model={model.settings.label(model.name)}"), *overrides]
        chosen = [each for each in overrides if each.key in ("model", "plugins")]
        defaults = composer.compose(command, chosen)["model"]
        penalty = {"lambda": model.penalty} if has_penalty(model.name) else {}
        trained["model"] = defaults | model.settings.stored() | penalty
    adopted = {section: values for section, values in trained.items() if section not in typed}
    beneath = adopted | (beneath or {})
    return JobConfig(composer.compose(command, overrides, beneath, number)), overrides, beneath


def _known_without_checkpoint(
    composer: Composer, overrides: list[Override], beneath: Sections | None
) -> list[Override]:
    """The others may be keys of the checkpoint's model or problem, which is not loaded yet."""
    typed = {override.key for override in overrides}
    if not typed & {"checkpoint", "init"}:
        return overrides
    defaults = composer.with_hydra(overrides).job | (beneath or {})
    adopted = {"system", "surface", "csi"} - typed

    def must_wait(override: Override) -> bool:
        if override.key.startswith("model."):
            return "init" in typed
        is_new = override.mark.startswith("+")
        return within(override.key, *adopted) and not (is_new or has_key(defaults, override.key))

    return [override for override in overrides if not must_wait(override)]


def _channels_of(model: TrainedModel, config: JobConfig, overrides: Sequence[Override]) -> Sections:
    own = config.config["system"]
    # A file's channels need no scenario, and so no plugin for one.
    if model.scenario is None or config.path("channels"):
        return own | model.shape._asdict() | {"columns": None, "user_positions": None}
    system = dict(model.scenario)
    if system.setdefault("name", PAPER_SCENARIO) == PAPER_SCENARIO:
        system = Scenario().config() | system
        elements = next(
            (override.value for override in overrides if override.key == "system.elements"), None
        )
        if system["columns"] and isinstance(elements, int) and elements % system["columns"]:
            # The array's shape in training does not exist at this size.
            system["columns"] = None
    return system
