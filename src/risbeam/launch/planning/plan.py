"""From a request to checked jobs. Nothing is written yet."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from risbeam.config.composer import CommandLine, Composer
from risbeam.config.job_config import JobConfig, OpenFiles, close_all
from risbeam.config.overrides import as_typed, parse, without
from risbeam.config.precedence import compose_job, without_files
from risbeam.data.source import FileSource
from risbeam.errors import InputError, UnreadableFileError
from risbeam.jobs.building import build_job, build_workspace
from risbeam.jobs.job import Job
from risbeam.keys.identity import key_of
from risbeam.launch.messages import log, with_progress
from risbeam.launch.planning import labels
from risbeam.launch.planning.advice import Advice
from risbeam.launch.planning.command_lines import command_lines
from risbeam.launch.planning.descriptions import describe_job
from risbeam.launch.planning.figure_checks import check_figures
from risbeam.launch.planning.from_study import find_origin, names_a_study, starting_from
from risbeam.launch.planning.sweep_files import figure_sets, find_sweep
from risbeam.launch.request import Request
from risbeam.runs.evaluation import Evaluation, GivenSolution
from risbeam.runs.workspace import Workspace
from risbeam.store.records import FigureSet, PlannedJob

NO_STUDY = ("train", "evaluate")


class Unreadable(NamedTuple):
    """A line whose own file is missing or damaged. It has failed, and the other jobs go on."""

    record: PlannedJob
    workspace: Workspace
    error: str


@dataclass(frozen=True)
class Launch:
    """`command` is what a user would type to run it again, and `request` is the same, parsed."""

    name: str
    command: str
    jobs: list[Job]
    unreadable: list[Unreadable]
    figures: list[FigureSet]
    request: Request
    lines: list[CommandLine]

    @cached_property
    def distinct(self) -> list[Job]:
        """A job that is listed with two sets of metrics counts twice, and is computed once."""
        jobs = {(j.store.root, j.key, *sorted(j.workspace.metrics)): j for j in self.jobs}
        return list(jobs.values())

    @property
    def size(self) -> int:
        return len(self.distinct) + len(self.unreadable)


def plan(request: Request, composer: Composer) -> Launch:
    """Build and check every job of the request. Bad input is refused here, before any runs."""
    lines = command_lines(request, composer)
    advice = Advice(composer, lines)
    jobs, unreadable = _built(lines, composer, advice)
    advice.give()
    _check_study_names(jobs)
    _check_metrics(jobs)
    sweep = find_sweep(request.target) if request.command == "sweep" else None
    distinct = len({(job.store.root, job.key) for job in jobs})
    if distinct < len(jobs) and not sweep:
        log.info("These %d jobs are only %d different pieces of work.", len(jobs), distinct)

    head = [request.command, *filter(None, [request.target])]
    head += ["-m"] * (request.multirun and not sweep)
    named = as_typed(without(request.overrides, "store", "archive"))
    name = sweep.stem if sweep else " ".join([*head, *named])
    command = shlex.join(["risbeam", *head, *request.flags, *as_typed(request.overrides)])
    jobs = labels.labelled(jobs, name, request)
    figures = figure_sets(sweep) if sweep else []
    for each in figures:
        if not any(line.record.part in each.parts for line in unreadable):
            drawn = (job for job in jobs if job.line.part in each.parts)
            check_figures(each, [(job.record, job, job.config) for job in drawn])
    return Launch(name, command, jobs, unreadable, figures, request, lines)


def with_results_of_studies(launch: Launch, composer: Composer) -> Launch:
    """The jobs that were waiting are built again. The others stay as they were planned."""
    ready = {job.line.number: job for job in launch.jobs if not job.waiting}
    jobs, unreadable = _built(launch.lines, composer, Advice(composer, launch.lines), ready)
    _check_study_names(jobs)
    jobs = labels.labelled(jobs, launch.name, launch.request)
    return replace(launch, jobs=jobs, unreadable=unreadable)


def _built(
    lines: Sequence[CommandLine],
    composer: Composer,
    advice: Advice,
    ready: dict[int, Job] | None = None,
) -> tuple[list[Job], list[Unreadable]]:
    """`ready` has the jobs that need no building, by the numbers of their lines."""
    files: OpenFiles = {}
    keys, built, awaited = labels.typed_keys(lines), dict(ready or {}), set[str]()

    def build(typed: CommandLine) -> Job:
        if not names_a_study(typed, composer):
            return build_plain(typed)
        origin = find_origin(typed, composer, [*built.values()])
        job = build_plain(starting_from(origin, typed, composer))
        awaited.add(origin.name)
        # The other would start from what the store holds under that name.
        if (name := job.facts.get("study_name")) in awaited:
            raise InputError(f"study.name={name} must come before a study with from_study={name}")
        if origin.run_id:
            return replace(
                job, workspace=replace(job.workspace, links={"from_study": origin.run_id})
            )
        words = " ".join([typed.command, *as_typed(without(typed.overrides, *labels.LOGISTICS))])
        return replace(job, waiting=words, key=key_of({"waiting": job.key}))

    def build_plain(line: CommandLine) -> Job:
        config, completed = compose_job(composer, line, files)
        labels.add_note(config, line)
        job = build_job(line, config, composer.variants(completed, config.config))
        advice.consider(line, config)
        if isinstance(job.work, Evaluation) and isinstance(job.work.method, GivenSolution):
            advice.tell(*job.work.method.summary)
        facts = describe_job(job, config.value("budget.name", str), job.workspace)
        if job.plan and job.plan.settings.name:
            facts["line"] = labels.line_of_study(job)
        own = [*dict.fromkeys([*keys, *labels.typed_keys([line])])]
        return replace(job, facts=facts, keys=labels.values_of(own, completed, config, composer))

    unreadable = {}
    left = [line for line in lines if line.number not in built]
    # A study is built before the jobs that start from it.
    left.sort(key=lambda line: names_a_study(line, composer) * (1 + (line.command in NO_STUDY)))
    try:
        for line in with_progress(left, "Planning"):
            try:
                built[line.number] = build(line)
            except UnreadableFileError as error:
                advice.warn(str(error))
                label = " ".join([line.command, *as_typed(line.overrides)])
                record = PlannedJob(key_of({"unreadable": label}), label, line.part, {})
                config = JobConfig(composer.config_of(without_files(composer, line)))
                unreadable[label] = Unreadable(record, build_workspace(config), str(error))
        jobs = [built[number] for number in sorted(built)]
        for n in _scored_beside_a_learner(jobs):
            line = lines[jobs[n].line.number]
            jobs[n] = build(replace(line, overrides=[*line.overrides, parse("split=test")]))
    finally:
        close_all(files)
    if not jobs:
        raise InputError(next(iter(unreadable.values())).error)
    return jobs, list(unreadable.values())


def _scored_beside_a_learner(jobs: Sequence[Job]) -> list[int]:
    """The jobs that would score a whole file, of which another job scores only the test part."""
    unsaid = {
        n: (source.file.fingerprint(), source.held_out)
        for n, job in enumerate(jobs)
        if isinstance(source := job.case.source, FileSource) and job.config["split"] is None
    }
    split = {file for file, held_out in unsaid.values() if held_out}
    return [n for n, (file, held_out) in unsaid.items() if file in split and not held_out]


def _check_study_names(jobs: Sequence[Job]) -> None:
    owners: dict[tuple[Path, str], str] = {}
    for job in jobs:
        if (study := job.plan) and study.settings.name and not job.waiting:
            from risbeam.studies.continuing import check_name_is_free  # It loads Optuna.

            check_name_is_free(study, job.workspace)
            place, own = (job.store.root, study.key(job.workspace)), key_of(study.identity())
            if owners.setdefault(place, own) != own:
                raise InputError(
                    f"study.name={study.name} is given to several different jobs; make it differ, "
                    "as in 'study.name=n${system.elements}'"
                )


def _check_metrics(jobs: Sequence[Job]) -> None:
    """A run has one value under each name."""
    code: dict[tuple[Path, str, str], str] = {}
    for job in jobs:
        for name, digest in job.workspace.metrics.items():
            if code.setdefault((job.store.root, job.key, name), digest) != digest:
                raise InputError(f"metrics: two plugins register {name!r}; give each its own name")
