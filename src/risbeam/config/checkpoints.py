"""How `checkpoint=PATH` meets the rest of the command line."""

from collections.abc import Sequence

from risbeam.config.composer import Composer, Sections
from risbeam.config.editing import plain
from risbeam.config.job_config import JobConfig
from risbeam.config.overrides import Override
from risbeam.errors import InputError, UnreadableFileError
from risbeam.keys.placement import nested
from risbeam.networks.checkpoint import TrainedModel, load_checkpoint
from risbeam.physics.scenarios.paper import PAPER_SCENARIO, Scenario

# The keys of these sections that a checkpoint does not hold.
SHARED_KEYS = {"csi": ["draws"], "qos": ["penalty"]}


def job_config(
    composer: Composer,
    command: str,
    overrides: Sequence[Override],
    beneath: Sections | None = None,
    number: int = 0,
) -> JobConfig:
    """What the user left unsaid comes from the checkpoint, if there is one."""
    config = JobConfig(composer.compose(command, overrides, beneath, number))
    if not config.value("checkpoint", str | None):
        return config
    if command not in ("evaluate", "solve"):
        raise InputError("checkpoint is for `evaluate` and `solve`; to resume, repeat the command")
    try:
        model = load_checkpoint(config.checkpoint or "")
    except InputError as error:
        raise UnreadableFileError(str(error)) from error
    typed = {override.key for override in overrides}
    if "method" in typed and not config.method.uses_solver:
        raise InputError(
            "method and checkpoint are both given; to polish the network's answer, "
            "use method=search method.start=checkpoint"
        )
    trained = nested(model.link.config())
    for section in trained.keys() & SHARED_KEYS.keys():
        shared = {key: config.value(f"{section}.{key}") for key in SHARED_KEYS[section]}
        trained[section] = shared | trained[section]
    if model.link.surface.name == "table":
        trained["surface"]["file"] = None
        if "surface.file" in typed:
            trained["surface"] |= {"gain_db": [], "phase_deg": []}
    trained["system"] = _channels_of(model, config, overrides) | trained["system"]
    adopted = {section: values for section, values in trained.items() if section not in typed}
    return JobConfig(composer.compose(command, overrides, adopted | (beneath or {}), number))


def _channels_of(model: TrainedModel, config: JobConfig, overrides: Sequence[Override]) -> Sections:
    own = plain(config.config.system)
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
