"""`from_study=NAME`: the line of that study's chosen trial, beneath a job's own overrides."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from risbeam.config.composer import COMMAND_DEFAULTS, CommandLine, Composer
from risbeam.config.editing import as_omegaconf, has_key
from risbeam.config.hydra_session import SEARCH_PATH
from risbeam.config.overrides import last_of_each, parse, quoted, without
from risbeam.errors import InputError, require
from risbeam.jobs.job import Job
from risbeam.keys.placement import within
from risbeam.keys.validation import checked_value
from risbeam.store.folder import Store
from risbeam.store.records import JobResult


class Origin(NamedTuple):
    """`run_id` is the study's. It is None while the study is to come, and `values` stand in."""

    name: str
    facts: dict[str, Any]
    values: dict[str, Any]
    run_id: str | None


def names_a_study(line: CommandLine, composer: Composer) -> bool:
    typed = {override.key: override.value for override in line.overrides}
    return bool((composer.with_hydra(line.overrides).job | typed).get("from_study"))


def find_origin(line: CommandLine, composer: Composer, earlier: Sequence[Job] = ()) -> Origin:
    """Among the `earlier` jobs of its launch, or else in its store."""
    defaults = composer.with_hydra(line.overrides).job
    # The others may be keys of the study's model.
    groups = [o for o in line.overrides if o.is_for_hydra or composer.is_group(o, line.overrides)]
    known = [o for o in line.overrides if "+" in o.mark or o in groups or has_key(defaults, o.key)]
    config = as_omegaconf(composer.config_of(replace(line, overrides=known)))
    name = str(checked_value(str | int, config.from_study, "from_study"))
    if not (listed := [job for job in earlier if job.facts.get("study_name") == name]):
        return _stored(name, Store(checked_value(str, config.store, "store")))
    job = max(listed, key=lambda job: job.facts["max_trials"])
    if job.is_done and (outcome := job.store.outcome(job.key)):
        return _chosen(name, job.facts, outcome)
    assert job.plan is not None
    return Origin(name, job.facts, job.plan.example(), None)


def starting_from(origin: Origin, line: CommandLine, composer: Composer) -> CommandLine:
    """Another choice of a group drops the keys that the study fixed in it, not those it found.

    Another model keeps those that it has too, since a c belongs to its quantizer and network.
    """
    trains = "training" in origin.facts
    fits = line.command == "tune" or trains != (line.command == "evaluate")
    kinds = "a method's study for `evaluate`, and a training's study for `train`"
    require(fits, "from_study", kinds, origin.name)
    # search-c and calibrate name their one value in short.
    values = {f"model.{k}" if k in ("c", "lambda") else k: v for k, v in origin.values.items()}
    found = [parse(f"{key}={_text(value)}") for key, value in values.items()]
    words = *COMMAND_DEFAULTS.get(line.command, ()), *origin.facts["line"]
    studied = last_of_each([*map(parse, words), *found])
    studied = [override for override in studied if not override.is_sweep]
    typed = [o for o in line.overrides if not (o.key in values and o.key in line.shared)]
    places = [each for each in typed if each.key in ("plugins", SEARCH_PATH)]
    theirs = composer.with_hydra(last_of_each([*studied, *places])).choices
    changed = [o.key for o in typed if theirs.get(o.key, o.text) != o.text]
    ours = composer.with_hydra(last_of_each([*without(studied, *changed), *typed])).job
    staying = [f"model.{key}" for key in ours["model"] if key not in ("name", "lambda")]
    kept = [o for o in studied if within(o.key, *values, *staying) or not within(o.key, *changed)]
    kept = without(kept, *composer.changes(line))
    return replace(line, overrides=last_of_each([*kept, *typed]))


def _stored(name: str, store: Store) -> Origin:
    """Its newest launch must have ended. A launch that asked for fewer trials hides none."""
    launches = [(job, each) for each in store.manifests() for job in each.jobs]
    named = [(job, each) for job, each in launches if job.facts.get("study_name") == name]
    if not named:
        known = dict.fromkeys(job.facts.get("study_name") for job, _ in launches)
        listed = ", ".join(filter(None, known)) or "none"
        raise InputError(f"from_study={name}: no such study.name in {store.root}; it has {listed}")
    job, launch = named[-1]
    newest = store.outcome(job.key)
    if newest is None or newest.timed_out or "line" not in job.facts:
        problem = "has not finished" if "line" in job.facts else "must be brought up to date"
        raise InputError(f"from_study={name}: that study {problem}; run `{launch.command}`")
    outcomes = filter(None, (store.outcome(job.key) for job, _ in named))
    # By its trials, since on a server a study gets a new run with each new winner.
    same = (each for each in outcomes if each.trials[: len(newest.trials)] == newest.trials)
    return _chosen(name, job.facts, max(newest, *same, key=lambda outcome: len(outcome.trials)))


def _chosen(name: str, facts: dict[str, Any], outcome: JobResult) -> Origin:
    assert outcome.chosen is not None
    return Origin(name, facts, outcome.chosen.params, outcome.study_run_id)


def _text(value: Any) -> str:
    """Every digit of a number. Text that would be read as something else gets quotes."""
    if not isinstance(value, str):
        return json.dumps(value)
    return value if value.isidentifier() and parse(f"key={value}").value == value else quoted(value)
