"""How `checkpoint=PATH` meets the rest of the command line."""

import json
from collections.abc import Sequence
from dataclasses import asdict

from risbeam.config.composer import Composer
from risbeam.config.job_config import JobConfig
from risbeam.config.overrides import key_of_word
from risbeam.errors import InputError, UnreadableFileError
from risbeam.networks.checkpoint import load_checkpoint


def settings_for(
    command: str, words: Sequence[str], composer: Composer
) -> tuple[JobConfig, list[str]]:
    """A job's settings and overrides. What the user left unsaid comes from the checkpoint."""
    settings = JobConfig(composer.compose(command, words))
    path = settings.path("checkpoint")
    if path is None:
        return settings, list(words)
    if command not in ("evaluate", "solve"):
        raise InputError("checkpoint is for `evaluate` and `solve`; to resume, repeat the command")
    typed = set(map(key_of_word, words))
    if "method" in typed and not settings.method.uses_solver:
        raise InputError(
            "method and checkpoint are both given; to polish the network's answer, "
            "use method=search method.start=checkpoint"
        )
    try:
        model = load_checkpoint(path)
    except InputError as error:
        raise UnreadableFileError(str(error)) from error
    system = asdict(model.scenario) if model.scenario else model.shape._asdict()
    system |= asdict(model.link)
    columns = system.get("columns")
    if columns and "system.elements" in typed and settings.value("system.elements", int) % columns:
        # The array's shape in training does not exist at this size.
        del system["columns"]
    trained = {"csi.eta": system.pop("eta")} | {f"system.{k}": v for k, v in system.items()}
    adopted = [
        f"{key}={json.dumps(value, separators=(',', ':'))}"
        for key, value in trained.items()
        if not typed & {key, key.partition(".")[0]}
    ]
    return JobConfig(composer.compose(command, [*adopted, *words])), [*adopted, *words]
