"""What the keys that a user typed say about each job: its note, its axes, how to run it again."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from risbeam.config.composer import VOLATILE, Composer
from risbeam.config.job_config import JobConfig
from risbeam.config.overrides import quoted, without
from risbeam.config.unread import searched_keys, unread_by
from risbeam.errors import InputError
from risbeam.keys.placement import Config, leaves, within
from risbeam.launch.lines import Line
from risbeam.runs.names import lead_on, note_on

# These say where and how a job runs, and never what it computes.
LOGISTICS = (
    *("store", "archive", "out", "threads", "device", "note", "plugins", "tracking", "ui"),
    *("launcher", "hydra", "study.workers"),
)
# These reach a run's name by other ways, or belong to its study.
UNNOTED = (*LOGISTICS, "channels", "checkpoint", "solution", "split", "file", "study", "train_at")


def typed_keys(lines: Sequence[Line]) -> list[str]:
    """Those that can tell the jobs apart."""
    words = (word for line in lines for word in without(line.words, *LOGISTICS))
    fixed = (word for word in words if not (word.is_sweep or word.is_for_hydra or word.mark == "~"))
    return list(dict.fromkeys(word.key for word in fixed))


def with_note(config: JobConfig, line: Line) -> JobConfig:
    """Unless the user gave a note, make one of the overrides that the name does not show."""
    if "note" in (word.key for word in line.words):
        return config
    unread = unread_by(config)
    texts = {}
    for word in without(line.words, *UNNOTED, *unread):
        if not (word.is_sweep or word.is_for_hydra or word.mark == "~"):
            texts[word.key] = config.value(word.key) if "${" in word.text else word.text
    if note := note_on(texts, config.value("model.name")):
        config.config.note = note.replace("${", "\\${")
        return JobConfig(config.config)
    return config


def values_of(keys: Sequence[str], line: Line, config: JobConfig, composer: Composer) -> Config:
    """A group's value is the name of its choice."""
    unread = (*unread_by(config), *searched_keys(config))
    choices = composer.with_hydra(line.words).hydra.runtime.choices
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


def words_to_rerun(line: Line, config: dict[str, Any]) -> list[str]:
    """This job alone, with the time and the job's number as they were."""
    words, values = [], dict(leaves(config))
    for word in without(line.words, "out", "launcher", "hydra/launcher"):
        if VOLATILE.search(word.text) and word.key in values:
            value = values[word.key]
            words.append(
                word.with_text(quoted(value) if isinstance(value, str) else json.dumps(value)).typed
            )
        elif word.key == "hydra.searchpath" or not word.is_for_hydra:
            words.append(word.typed)
    return words
