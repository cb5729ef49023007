"""What the keys that a user typed say about each job: its note, its axes, how to run it again."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from risbeam.config.composer import VOLATILE, Composer
from risbeam.config.job_config import JobConfig
from risbeam.config.overrides import Override, quoted, without
from risbeam.config.unread import searched_keys, unread_by
from risbeam.errors import InputError
from risbeam.keys.placement import Config, leaves, within
from risbeam.launch.planning.command_lines import CommandLine
from risbeam.runs.names import lead_on, note_on

# These say where and how a job runs, and never what it computes.
LOGISTICS = (
    *("store", "archive", "out", "threads", "device", "note", "plugins", "tracking", "ui"),
    *("launcher", "hydra", "study.workers", "study.timeout", "metrics"),
)
# These reach a run's name by other ways, or belong to its study.
UNNOTED = (*LOGISTICS, "channels", "checkpoint", "solution", "split", "file", "study", "train_at")


def typed_keys(lines: Sequence[CommandLine]) -> list[str]:
    """Those that can tell the jobs apart."""
    overrides = (override for line in lines for override in without(line.overrides, *LOGISTICS))
    fixed = (
        override
        for override in overrides
        if not (override.is_sweep or override.is_for_hydra or override.mark == "~")
    )
    return list(dict.fromkeys(override.key for override in fixed))


def with_note(config: JobConfig, line: CommandLine) -> JobConfig:
    """Unless the user gave a note, make one of the overrides that the name does not show."""
    if "note" in (override.key for override in line.overrides):
        return config
    unread = unread_by(config)
    texts = {}
    for override in without(line.overrides, *UNNOTED, *unread):
        if not (override.is_sweep or override.is_for_hydra or override.mark == "~"):
            texts[override.key] = (
                config.value(override.key) if "${" in override.text else override.text
            )
    if note := note_on(texts, config.value("model.name")):
        # `rerun` keeps the values that the earlier run's name showed, unless they are replaced.
        replaced = {word.partition("=")[0] for word in note.split()}
        earlier = str((line.beneath or {}).get("note") or "").replace("\\${", "${").split()
        note = " ".join([*(w for w in earlier if w.partition("=")[0] not in replaced), note])
        return config.with_tree(config.config | {"note": note.replace("${", "\\${")}, True)
    return config


def values_of(
    keys: Sequence[str], overrides: Sequence[Override], config: JobConfig, composer: Composer
) -> Config:
    """A group's value is the name of its choice."""
    unread = (*unread_by(config), *searched_keys(config))
    choices = composer.with_hydra(overrides).hydra["runtime"]["choices"]
    values = {}
    for key in (key for key in keys if not within(key, *unread)):
        with suppress(InputError):  # Another job's model or method has that key.
            values[key] = choices[key] if key in choices else config.value(key)
    return values


def leads(jobs: Sequence[Config]) -> list[str]:
    """For each job, the values in which the jobs differ."""
    seen: dict[str, set[str]] = {}
    for values in jobs:
        for key, value in values.items():
            seen.setdefault(key, set()).add(json.dumps(value))
    # The method of an evaluation differs from the model of a training, and opens the name anyway.
    kinds = {values.get("model") or values.get("method") for values in jobs}
    varying = [
        k for k, v in seen.items() if len(v) > 1 or (k in ("model", "method") and len(kinds) > 1)
    ]
    return [lead_on({key: values[key] for key in varying if key in values}) for values in jobs]


def overrides_to_rerun(line: CommandLine, config: dict[str, Any]) -> list[str]:
    """This job alone, with the time and the job's number as they were."""
    overrides, values = [], dict(leaves(config))
    for override in without(line.overrides, "out", "launcher", "hydra/launcher"):
        if VOLATILE.search(override.text) and override.key in values:
            value = values[override.key]
            overrides.append(
                override.with_text(
                    quoted(value) if isinstance(value, str) else json.dumps(value)
                ).typed
            )
        elif override.key == "hydra.searchpath" or not override.is_for_hydra:
            overrides.append(override.typed)
    return overrides
