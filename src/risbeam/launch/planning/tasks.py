"""From a request to checked jobs. Nothing is written yet."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from risbeam.config.checkpoints import compose_job, known_without_files
from risbeam.config.composer import Composer
from risbeam.config.job_config import JobConfig, OpenFiles, close_all
from risbeam.config.overrides import as_typed, parse, without
from risbeam.data.source import FileSource
from risbeam.errors import InputError, UnreadableFileError
from risbeam.files.writing import check_output_path
from risbeam.jobs.building import build_job, build_workspace
from risbeam.jobs.kinds import EvaluateJob, Job, StudyJob, job_key
from risbeam.keys.identity import key_of
from risbeam.launch.messages import with_progress
from risbeam.launch.planning import labels
from risbeam.launch.planning.advice import Advice
from risbeam.launch.planning.command_lines import CommandLine, command_lines
from risbeam.launch.planning.descriptions import describe_job
from risbeam.launch.planning.figure_checks import check_figures
from risbeam.launch.planning.sweep_files import figure_sets, find_sweep
from risbeam.launch.request import Request
from risbeam.locations import SWEEPS
from risbeam.runs.evaluation import GivenSolution
from risbeam.runs.workspace import Workspace
from risbeam.store.folder import Store
from risbeam.store.records import FigureSet, PlannedJob


@dataclass(frozen=True)
class Task:
    """A job, built once, and where it runs. `job` is None if its file is bad: see `error`."""

    planned: PlannedJob
    line: CommandLine
    workspace: Workspace
    job: Job | None = None
    error: str | None = None
    out: Path | None = None
    workers: int = 1
    threads: int | None = None
    config: dict[str, Any] = field(default_factory=dict)

    @property
    def key(self) -> str:
        return self.planned.key

    @property
    def store(self) -> Store:
        return self.workspace.store

    @property
    def has_result(self) -> bool:
        """Whether the store has a result for it, with the metrics that it asks for."""
        outcome = self.store.outcome(self.key)
        return outcome is not None and self.workspace.has_run(outcome.run)

    @property
    def is_done(self) -> bool:
        """A study that timed out has a result, and trials left."""
        return self.has_result and self.store.job_state(self.key) == "done"


@dataclass(frozen=True)
class Launch:
    """`command` is what a user would type to run it again."""

    name: str
    command: str
    tasks: list[Task]
    figures: list[FigureSet]

    @property
    def distinct(self) -> list[Task]:
        """A job that is listed with two sets of metrics counts twice, and is computed once."""
        tasks = {(t.store.root, t.key, *sorted(t.workspace.metrics)): t for t in self.tasks}
        return list(tasks.values())


def plan(request: Request, composer: Composer) -> Launch:
    """Build and check every job of the request. Bad input is refused here, before any runs."""
    lines = command_lines(request, composer)
    sweeps = request.command != "sweep" and request.multirun
    head = [request.command, *filter(None, [request.target]), *["-m"] * sweeps]
    name = " ".join([*head, *as_typed(without(request.overrides, "store", "archive"))])
    if request.command == "sweep":
        name = find_sweep(request.target).stem
    advice, keys = Advice(request, composer, lines), labels.typed_keys(lines)
    files: OpenFiles = {}
    tasks = [
        _task(line, n, keys, composer, advice, files)
        for n, line in enumerate(with_progress(lines, "Planning"))
    ]
    for n in _scored_beside_a_learner(tasks):
        line = replace(lines[n], overrides=[*lines[n].overrides, parse("split=test")])
        tasks[n] = _task(line, n, keys, composer, advice, files)
    close_all(files)
    if all(task.error for task in tasks):
        raise InputError(tasks[0].error)
    advice.give(distinct=len({(task.store.root, task.key) for task in tasks}))
    _check_study_names(tasks)
    _check_metrics(tasks)
    leads = labels.leads([task.planned.keys for task in tasks])
    tasks = [_labelled(task, lead, name, request) for task, lead in zip(tasks, leads, strict=True)]
    tasks = _with_keys_of_own_part(tasks)
    command = shlex.join(["risbeam", *head, *request.flags, *as_typed(request.overrides)])
    figures = figure_sets(find_sweep(request.target)) if request.command == "sweep" else []
    for each in figures:
        _check_figures(each, [task for task in tasks if task.planned.part in each.parts])
    return Launch(name, command, tasks, figures)


def _scored_beside_a_learner(tasks: Sequence[Task]) -> list[int]:
    """The jobs that would score a whole file, of which another job scores only the test part."""
    sources = {n: task.job.case.source for n, task in enumerate(tasks) if task.job}
    unsaid = {
        n: (source.file.fingerprint(), source.held_out)
        for n, source in sources.items()
        if isinstance(source, FileSource) and tasks[n].config["split"] is None
    }
    split = {file for file, held_out in unsaid.values() if held_out}
    return [n for n, (file, held_out) in unsaid.items() if file in split and not held_out]


def _check_figures(figures: FigureSet, tasks: Sequence[Task]) -> None:
    # An override may take away a method that a shipped file labels.
    shipped = Path(figures.path or "").parent == SWEEPS.resolve()
    if figures.figures and not shipped and not any(task.error for task in tasks):
        check_figures(figures, [(t.planned, t.job, t.config) for t in tasks if t.job])


def _task(
    line: CommandLine,
    number: int,
    keys: list[str],
    composer: Composer,
    advice: Advice,
    files: OpenFiles,
) -> Task:
    command, overrides = line.command, line.overrides
    try:
        config, overrides, beneath = compose_job(
            composer, command, overrides, line.beneath, number, files
        )
        config, variants = labels.with_note(config, line), []
        if command == "tune":
            space = config.value("study.space", tuple[str, ...])
            variants = list(composer.variants(space, overrides, beneath, number))
        for variant in variants:
            variant["config"]["note"] = config.config["note"]
        job = build_job(config, variants)
    except UnreadableFileError as error:
        advice.warn(str(error))
        known = known_without_files(composer, overrides, line.beneath)
        workspace = build_workspace(JobConfig(composer.compose(command, known, line.beneath)))
        label = " ".join([command, *as_typed(overrides)])
        planned = PlannedJob(key_of({"unreadable": label}), label, line.part, {})
        return Task(planned, line, workspace, error=str(error))
    workspace, out = build_workspace(config), config.path("out")
    if out:
        check_output_path(out, [".json"])
    advice.consider(line, config)
    if isinstance(job, EvaluateJob) and isinstance(given := job.work.method, GivenSolution):
        advice.tell(*given.summary)
    facts = describe_job(job, config.value("budget.name", str), workspace)
    values = labels.values_of(keys, overrides, config, composer)
    planned = PlannedJob(job_key(job, workspace), job.name, line.part, facts, values)
    workers = config.value("study.workers", int) if command == "tune" else 1
    places = {"store": str(workspace.store.root)}
    places |= {"archive": str(workspace.archive.path)} if workspace.archive else {}
    how = out, workers, config.threads, config.config | places
    return Task(planned, line, workspace, job, None, *how)


def _check_study_names(tasks: Sequence[Task]) -> None:
    owners: dict[tuple[Path, str], str] = {}
    for task in tasks:
        if isinstance(task.job, StudyJob) and (study := task.job.plan).settings.name:
            from risbeam.studies.continuing import check_name_is_free  # It loads Optuna.

            check_name_is_free(study, task.workspace)
            place, own = (task.store.root, study.key(task.workspace)), key_of(study.identity())
            if owners.setdefault(place, own) != own:
                raise InputError(
                    f"study.name={study.name} is given to several different jobs; make it differ, "
                    "as in 'study.name=n${system.elements}'"
                )


def _check_metrics(tasks: Sequence[Task]) -> None:
    """A run has one value under each name."""
    code: dict[tuple[Path, str, str], str] = {}
    for task in tasks:
        for name, digest in task.workspace.metrics.items():
            if code.setdefault((task.store.root, task.key, name), digest) != digest:
                raise InputError(f"metrics: two plugins register {name!r}; give each its own name")


def _with_keys_of_own_part(tasks: Sequence[Task]) -> list[Task]:
    """Each included sweep gets its own figure, to which the others' keys mean nothing."""
    typed = {
        part: labels.typed_keys([task.line for task in tasks if task.line.part == part])
        for part in {task.line.part for task in tasks}
    }
    narrowed = []
    for task in tasks:
        values = task.planned.keys
        own = {key: values[key] for key in typed[task.line.part] if key in values}
        narrowed.append(replace(task, planned=replace(task.planned, keys=own)))
    return narrowed


def _labelled(task: Task, lead: str, sweep: str, request: Request) -> Task:
    if task.job is None:
        return task
    overrides = labels.overrides_to_rerun(task.line, task.config)
    head = ["rerun", request.target or ""] if request.command == "rerun" else [task.line.command]
    command = shlex.join(["risbeam", *head, *request.flags, *overrides])
    tags = {"risbeam.sweep": sweep, "risbeam.command": command}
    return replace(task, workspace=replace(task.workspace, tags=tags, lead=lead))
