"""What the keys that a user typed say about each job: its note, its axes, how to run it again."""

import json
import shlex
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from risbeam.config.composer import VOLATILE, CommandLine, Composer
from risbeam.config.job_config import JobConfig
from risbeam.config.overrides import Override, as_typed, quoted, without
from risbeam.config.unread import unread_by
from risbeam.errors import InputError
from risbeam.jobs.job import Job
from risbeam.keys.placement import Config, leaves, within
from risbeam.launch.request import Request
from risbeam.runs.names import lead_on, note_on
from risbeam.store.provenance import COMMIT_TAG, commit_of

# These say where and how a job runs, and never what it computes.
LOGISTICS = (
    *("store", "archive", "out", "threads", "device", "note", "plugins", "tracking", "ui"),
    *("launcher", "hydra", "study.workers", "study.timeout", "metrics"),
)
# These reach a run's name by other ways, or belong to its study.
UNNOTED = ("channels", "checkpoint", "solution", "split", "file", "study", "from_study", "train_at")


def typed_keys(lines: Iterable[CommandLine]) -> list[str]:
    """Those that can tell the jobs apart."""
    overrides = dict.fromkeys(override for line in lines for override in line.overrides)
    return list(dict.fromkeys(override.key for override in _with_one_value(overrides)))


def add_note(config: JobConfig, line: CommandLine) -> None:
    """Unless the user gave a note, make one of the overrides that the name does not show."""
    if "note" in (override.key for override in line.overrides):
        return
    noted = without(_with_one_value(line.overrides), *UNNOTED, *unread_by(config))
    texts = {o.key: config.value(o.key) if _is_long(o) else o.text for o in noted}
    if note := note_on(texts, config.value("model.name")):
        # `rerun` keeps the values that the earlier run's name showed, unless they are replaced.
        replaced = {word.partition("=")[0] for word in note.split()}
        earlier = str((line.beneath or {}).get("note") or "").replace("\\${", "${").split()
        kept = (word for word in earlier if word.partition("=")[0] not in replaced)
        config.set_note(" ".join([*kept, note]))


def values_of(
    keys: Sequence[str], line: CommandLine, config: JobConfig, composer: Composer
) -> Config:
    """A group's value is the name of its choice."""
    unread = (*unread_by(config), *config.searched)
    choices = composer.with_hydra(line.overrides).choices
    values = {}
    for key in (key for key in keys if not within(key, *unread)):
        with suppress(InputError):  # Another job's model or method has that key.
            values[key] = choices[key] if key in choices else config.value(key)
    return values


def labelled(jobs: Sequence[Job], sweep: str, request: Request) -> list[Job]:
    """With the tags of their runs, whose names open with the values in which the jobs differ."""
    seen: dict[str, set[str]] = {}
    for job in jobs:
        for key, value in job.keys.items():
            seen.setdefault(key, set()).add(json.dumps(value))
    # The method of an evaluation differs from the model of a training, and opens the name anyway.
    kinds = {job.keys.get("model") or job.keys.get("method") for job in jobs}
    varying = [
        k for k, v in seen.items() if len(v) > 1 or (k in ("model", "method") and len(kinds) > 1)
    ]
    # Each included sweep gets its own figure, to which the others' keys mean nothing.
    lines = [job.line for job in jobs]
    parts = {line.part for line in lines}
    typed = {part: typed_keys(line for line in lines if line.part == part) for part in parts}
    # Now and here, since a job may start hours later, or in another folder.
    shared = {"risbeam.sweep": sweep, COMMIT_TAG: commit_of(Path.cwd())}

    def with_labels(job: Job) -> Job:
        tags = shared | {"risbeam.command": _command_of(job, request)}
        lead = lead_on({key: job.keys[key] for key in varying if key in job.keys})
        keys = {key: job.keys[key] for key in typed[job.line.part] if key in job.keys}
        return replace(job, workspace=replace(job.workspace, tags=tags, lead=lead), keys=keys)

    return [*map(with_labels, jobs)]


def line_of_study(job: Job) -> list[str]:
    """What a job needs, besides a trial's values, to repeat that trial."""
    assert job.plan is not None
    unwanted = {*LOGISTICS, "study", "from_study", "train_at", "fresh"} - {"plugins"}
    fixed = (each for each in without(job.line.overrides, *unwanted) if not each.is_for_hydra)
    return [*as_typed(fixed), *job.plan.settings.space]


def _is_long(override: Override) -> bool:
    """An interpolation, or a number with all its digits, as a study gives it."""
    return "${" in override.text or (isinstance(override.value, float) and len(override.text) > 12)


def _with_one_value(overrides: Iterable[Override]) -> list[Override]:
    computing = without(overrides, *LOGISTICS)
    return [o for o in computing if not (o.is_sweep or o.is_for_hydra or o.mark == "~")]


def _command_of(job: Job, request: Request) -> str:
    """It runs this job alone, with the time and the job's number as they were."""
    words = ["rerun", request.target or ""] if request.command == "rerun" else [job.command]
    words += request.flags
    for override in without(job.line.overrides, "out", "from_study", "launcher", "hydra/launcher"):
        if override.is_for_hydra and override.key != "hydra.searchpath":
            continue
        values = dict(leaves(job.config)) if VOLATILE.search(override.text) else {}
        if (value := values.get(override.key)) is not None:
            text = quoted(value) if isinstance(value, str) else json.dumps(value)
            override = override.with_text(text)
        words.append(override.typed)
    return shlex.join(["risbeam", *words])
