"""From a command line or a sweep file to checked jobs. Nothing is written yet."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from risbeam.cli.console import complain, log
from risbeam.config.building import build_job, build_workspace, study_settings
from risbeam.config.checkpoints import settings_for
from risbeam.config.composer import Composer
from risbeam.config.job_config import JobConfig
from risbeam.config.jobs import Job, job_key
from risbeam.config.overrides import (
    MAX_JOBS,
    URL_KEYS,
    expand,
    key_of_word,
    lift_urls,
    name_fresh_label,
    quoted,
)
from risbeam.errors import InputError, UnreadableFileError
from risbeam.files.writing import check_output_path
from risbeam.launch.facts import job_facts
from risbeam.launch.sweep_files import SweepLine, find_sweep, sweep_lines
from risbeam.runs.names import note_on
from risbeam.store.folder import Store
from risbeam.store.records import PlannedJob, key_of

CONTINUOUS = "system.bits=null"


@dataclass(frozen=True)
class Task:
    """A job with the overrides that rebuild it in a worker; `job` is None if its file is bad."""

    planned: PlannedJob
    overrides: list[str]
    store: Store
    job: Job | None = None
    error: str | None = None
    out: Path | None = None
    workers: int = 1


@dataclass(frozen=True)
class Launch:
    """`command` is what a user would type to run it again."""

    name: str
    command: str
    tasks: list[Task]


def plan_command(command: str, words: list[str], multirun: bool, composer: Composer) -> Launch:
    words = _with_fresh_label(words)
    jobs = [SweepLine("", command, job) for job in expand(command, words, multirun)]
    tasks = _plan(jobs, composer)
    for key in _unread_keys(command, words):
        complain(f"warning: {key} has no effect on `{command}`")
    typed = [command, *["-m"] * multirun]
    name = " ".join([*typed, *(word for word in words if key_of_word(word) != "store")])
    return Launch(name, shlex.join(["risbeam", *typed, *composer.flags, *words]), tasks)


def plan_sweep(name: str | None, words: list[str], composer: Composer) -> Launch:
    path, words = find_sweep(name), _with_fresh_label(words)
    return Launch(
        path.stem,
        shlex.join(["risbeam", "sweep", name or "", *composer.flags, *words]),
        _plan(sweep_jobs(path, words, composer), composer),
    )


def sweep_jobs(path: Path, words: list[str], composer: Composer) -> list[SweepLine]:
    """One line per job. The command line's overrides win over the file's."""
    default_budget = composer.compose("train", []).budget.name
    budgets = [word for word in words if key_of_word(word) == "budget"]
    jobs, urls, had_continuous = [], set(), False
    for chosen in expand("sweep", budgets, multirun=True):
        budget = chosen[0].partition("=")[2] if chosen else None
        for line in sweep_lines(path, budget, default_budget):
            urls.add(tuple(word for word in line.words if key_of_word(word) in URL_KEYS))
            if len(urls) > 1:
                raise InputError(f"{path}: all jobs use the same servers; put URLs in `shared`")
            had_continuous |= CONTINUOUS in line.words
            typed = [*lift_urls(line.words), *words, *chosen]
            for job in expand(line.command, typed, multirun=True):
                jobs.append(SweepLine(line.part, line.command, job))
            if len(jobs) > MAX_JOBS:
                raise InputError(f"{path} has more than the limit of {MAX_JOBS:,} jobs")
    if had_continuous and not any(CONTINUOUS in job.words for job in jobs):
        log.info("The system.bits that you gave also replaces the sweep's continuous phases.")
    return jobs


def _unread_keys(command: str, words: Sequence[str]) -> list[str]:
    """Keys that a user may well expect this command to read."""
    unread = {"evaluate": ["model"], "train": ["method", "split"]}
    ignored = unread.get(command, ["method", "split", "train_at"])
    ignored += ["model.c"] * (command == "search-c")
    keys = map(key_of_word, words)
    return [key for key in keys if key in ignored or key.partition(".")[0] in ignored]


def _with_fresh_label(words: Sequence[str]) -> list[str]:
    words, label = name_fresh_label(words)
    if label:
        log.info("Starting afresh. To resume or extend this work, use fresh=%s", label)
    return list(words)


def _plan(lines: Iterable[SweepLine], composer: Composer) -> list[Task]:
    notes: dict[str, bool] = {}
    tasks = [_task(line, composer, notes) for line in lines]
    if all(task.error for task in tasks):
        raise InputError(tasks[0].error)
    for note, is_warning in notes.items():
        if is_warning:
            complain(f"warning: {note}")
        else:
            log.info("%s", note)
    return tasks


def _with_note(line: SweepLine) -> list[str]:
    """Unless the user gave a note, make one of the overrides that set this job apart."""
    own = ("method.",) if line.command == "evaluate" else ("model.", "budget.", "csi.")
    sections = (*own, "system.", "data.", "qos.", "fresh")
    typed = {key_of_word(word): word.partition("=")[2] for word in line.words}
    note = note_on({key: value for key, value in typed.items() if key.startswith(sections)})
    return line.words if "note" in typed or not note else [*line.words, f"note={quoted(note)}"]


def _task(line: SweepLine, composer: Composer, notes: dict[str, bool]) -> Task:
    try:
        settings, words = settings_for(line.command, _with_note(line), composer)
        job = build_job(settings)
    except UnreadableFileError as error:
        notes[str(error)] = True
        store = build_workspace(JobConfig(composer.compose(line.command, line.words))).store
        label = " ".join([line.command, *line.words])
        planned = PlannedJob(key_of({"unreadable": label}), label, line.part, {})
        return Task(planned, [], store, error=str(error))
    workspace, out = build_workspace(settings), settings.path("out")
    if out:
        check_output_path(out, [".json"])
    if file := settings.channel_file:
        notes |= dict.fromkeys(file.describe(settings.link), False)
        notes |= dict.fromkeys(file.warnings(settings.link), True)
    facts = job_facts(job, settings.value("budget.name", str), workspace)
    planned = PlannedJob(job_key(job, workspace), job.name, line.part, facts)
    workers = study_settings(settings).workers if line.command == "tune" else 1
    overrides = composer.complete(line.command, words)
    return Task(planned, overrides, workspace.store, job, out=out, workers=workers)
