"""From a job's config to the job, and the workspace that it runs in."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from risbeam.config.composer import CommandLine
from risbeam.config.job_config import JobConfig
from risbeam.data.source import DrawnSource
from risbeam.errors import InputError, reading_input, require, require_within_limit
from risbeam.extensions.copies import copy_of
from risbeam.files.writing import check_output_path
from risbeam.jobs.job import Job
from risbeam.networks.catalogue import outline_network
from risbeam.physics.channels import MAX_SIZES
from risbeam.physics.scoring import known_channels
from risbeam.runs.evaluation import Evaluation, GivenSolution
from risbeam.runs.workspace import Workspace
from risbeam.store.archive import Archive
from risbeam.studies.options import StudySettings
from risbeam.training.spec import Training

Variants = Sequence[dict[str, Any]]


def build_workspace(config: JobConfig) -> Workspace:
    """Where the job's work is kept, and what each of its runs keeps in order to be run again."""
    label = config.value("fresh", bool | int | str | None)
    require(label is not True, "fresh", "a label here; true works on the command line", label)
    fresh = None if label is None or label is False else str(label)
    version = config.value("code_version", int | float | str | None)
    version = None if version is None else str(version)
    (plugins, files), metrics = copy_of(config.plugins), config.metrics
    archive = config.path("archive")
    context = {"plugins": plugins, "fresh": fresh}
    context |= {k: v for k, v in (("code_version", version), ("metrics", [*metrics])) if v}
    return Workspace(
        config.store,
        config.servers,
        fresh,
        context=context,
        archive=Archive(archive) if archive else None,
        code_version=version,
        files=files,
        metrics=metrics,
        plugins=config.own_code.plugins,
    )


def build_job(line: CommandLine, config: JobConfig, variants: Variants) -> Job:
    """The checked job. For `tune`, `variants` has a config for each choice of searched groups."""
    workspace, out = build_workspace(config), config.path("out")
    if out:
        check_output_path(out, [".json"])
    places = {"store": str(workspace.store.root)}
    places |= {"archive": str(workspace.archive.path)} if workspace.archive else {}
    job = partial(Job, line, config.config | places, workspace, out=out, threads=config.threads)
    if line.command == "evaluate":
        return job(build_evaluation(config), config.case)
    study = config.read(StudySettings, "study")
    if line.command == "train":
        training = _at_training_point(config.training, config)
        return job(training, config.case, study=study, design_for=config.design_for)
    from risbeam.jobs.study_plans import build_plan  # It loads Optuna.

    plan = build_plan(config, study, variants)
    workers = config.value("study.workers", int) if line.command == "tune" else 1
    return job(plan.base, plan.base.case, plan, workers=workers)


def build_evaluation(config: JobConfig, validated: bool = False) -> Evaluation:
    case, solution = config.case, config.path("solution")
    if solution and not validated:
        require(config.trained is None, "checkpoint", "null with solution=FILE", "given")
        as_given = config.design_for == "actual"
        require(as_given, "design_for", "actual with solution=FILE", config.design_for)
        options = config.channel_file.options if config.channel_file else config.read_options
        with reading_input():
            given = GivenSolution.read(solution, case, options.columns, config.stated)
        return Evaluation(given, case, config.seed)
    method = config.method
    method.check(case.source.shape, case.link)
    if config.trained and method.design_for == "actual" and not case.link.csi.holds_out_training:
        # Now, so that nothing is written, and no stored run of such a test is reused.
        known = known_channels(next(case.source.test_chunks(case.link.csi)), case.link, 0)
        config.trained.check_channels(known, case.link.as_known)
    return Evaluation(method, case, config.seed, validated)


def _at_training_point(training: Training, config: JobConfig) -> Training:
    power_key = "train_at.power_dbm"
    case = training.case.at_power(config.value(power_key, float | None), power_key)
    if (eta := config.value("train_at.eta", float | None)) is not None:
        csi = case.link.csi
        require(
            not (csi.estimates or csi.has_draws), "train_at.eta", f"null with csi={csi.name}", eta
        )
        require(eta >= 0, "train_at.eta", "zero or more", eta)
        case = replace(case, link=replace(case.link, eta=eta))
        training.network.supports.require(case.source.shape, case.link, f"train_at.eta={eta:g}")
    shape = case.source.shape
    asked = {key: config.value(f"train_at.{key}", int | None) for key in ("elements", "users")}
    tested = {"elements": shape.elements, "users": case.users}
    sizes = {key: size for key, size in asked.items() if size not in (None, tested[key])}
    if case == training.case and not sizes:
        return training
    if not isinstance(case.source, DrawnSource):
        raise InputError("train_at cannot be used with channels=FILE")
    scenario, link = case.source.scenario, case.link
    for key, size in sizes.items():
        adapts = key in outline_network(training.network, shape, link).adapts_to
        require(adapts, f"train_at.{key}", "null for this model", size)
        require(size >= 1, f"train_at.{key}", "1 or more", size)
        require_within_limit(f"train_at.{key}", size, MAX_SIZES[key])
        scenario = scenario.resized(size) if key == "elements" else scenario.with_users(size)
    if users := sizes.get("users"):
        require(link.surface.sides == 1, "train_at.users", "null for two sides", users)
        weights = _for_users(link.weights, users, "system.weights")
        floors = _for_users(link.objective.min_rates, users, "qos.min_rates")
        link = replace(link, weights=weights, objective=replace(link.objective, min_rates=floors))
    source = replace(case.source, scenario=scenario)
    return replace(training, case=replace(case, source=source, link=link))


def _for_users(values: tuple[float, ...] | None, users: int, key: str) -> tuple[float, ...] | None:
    require(not values or len({*values}) == 1, key, "equal with train_at.users", values)
    return values and values[:1] * users
