"""From a job's config to the job, and the workspace that it runs in."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from omegaconf import DictConfig
from optuna.distributions import CategoricalDistribution

from risbeam.config.editing import set_value
from risbeam.config.job_config import JobConfig
from risbeam.config.overrides import parse
from risbeam.config.search_space import parse_enqueued, parse_search_space
from risbeam.data.source import DrawnSource
from risbeam.errors import InputError, UnreadableFileError, require
from risbeam.extensions.copies import copy_of
from risbeam.jobs.kinds import EvaluateJob, Job, StudyJob, TrainJob
from risbeam.keys.placement import leaves, within
from risbeam.networks.catalogue import outline_network
from risbeam.runs.evaluation import Evaluation, GivenSolution
from risbeam.runs.names import note_on
from risbeam.runs.single import Work
from risbeam.runs.workspace import Workspace
from risbeam.studies.c_search import CSearch
from risbeam.studies.calibration import Calibration
from risbeam.studies.inner_studies import study_base
from risbeam.studies.options import StudySettings
from risbeam.studies.tuning import Tuning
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
    context = {"plugins": plugins, "fresh": fresh}
    context |= {k: v for k, v in (("code_version", version), ("metrics", [*metrics])) if v}
    return Workspace(
        config.store,
        config.servers,
        fresh,
        context=context,
        archive=config.archive,
        code_version=version,
        files=files,
        metrics=metrics,
    )


def build_job(config: JobConfig, variants: Variants = ()) -> Job:
    """The checked job. For `tune`, `variants` has a config for each choice of searched groups."""
    command = config.command
    if command == "evaluate":
        return EvaluateJob(_evaluation(config))
    study = config.read(StudySettings, "study")
    if command == "tune":
        return StudyJob(_tuning(config, study, variants))
    if command == "train":
        training = _at_training_point(config.training, config)
        return TrainJob(training, study, config.case, config.design_for)
    training = _studied_training(config)
    require(training.case.link.bits is not None, "system.bits", f"1 to 4 for {command}", None)
    training = study_base(training, study)
    if command == "search-c":
        require(training.model == "dqnn", "model", "dqnn for search-c", training.model)
        return StudyJob(CSearch(training, study))
    require(training.model == "idqnn", "model", "idqnn for calibrate", training.model)
    require(training.c is not None, "model.c", "a number for calibrate", None)
    # A preset states a lambda so that `train` needs no study.
    is_open = training.penalty is None or training.label != training.model
    require(is_open, "model.lambda", "null for calibrate", training.penalty)
    return StudyJob(Calibration(training, study))


def _studied_training(config: JobConfig) -> Training:
    expected = f"actual for {config.command}, which tests on the surface that it trains for"
    require(config.design_for == "actual", "design_for", expected, config.design_for)
    return config.training


def _evaluation(config: JobConfig, validated: bool = False) -> Evaluation:
    case, solution = config.case, config.path("solution")
    if solution and not validated:
        require(config.checkpoint is None, "checkpoint", "null with solution=FILE", "given")
        as_given = config.design_for == "actual"
        require(as_given, "design_for", "actual with solution=FILE", config.design_for)
        try:
            return Evaluation(GivenSolution.read(solution, case), case, config.seed)
        except InputError as error:
            raise UnreadableFileError(str(error)) from error
    method = config.method
    method.check(case.source.shape, case.link)
    return Evaluation(method, case, config.seed, validated)


def _at_training_point(training: Training, config: JobConfig) -> Training:
    power_key = "train_at.power_dbm"
    case = training.case.at_power(config.value(power_key, float | None), power_key)
    shape = case.source.shape
    asked = {key: config.value(f"train_at.{key}", int | None) for key in ("elements", "users")}
    sizes = {key: size for key, size in asked.items() if size not in (None, getattr(shape, key))}
    if case == training.case and not sizes:
        return training
    if not isinstance(case.source, DrawnSource):
        raise InputError("train_at cannot be used with channels=FILE")
    scenario, link = case.source.scenario, case.link
    for key, size in sizes.items():
        adapts = key in outline_network(training.network, shape, link).adapts_to
        require(adapts, f"train_at.{key}", "null for this model", size)
        require(size >= 1, f"train_at.{key}", "1 or more", size)
        scenario = scenario.resized(size) if key == "elements" else scenario.with_users(size)
    if "users" in sizes:
        for key, values in (
            ("system.weights", link.weights),
            ("qos.min_rates", link.objective.min_rates),
        ):
            require(not values or len({*values}) == 1, key, "equal with train_at.users", values)
        weights, floors = (
            v and v[:1] * sizes["users"] for v in (link.weights, link.objective.min_rates)
        )
        link = replace(link, weights=weights, objective=replace(link.objective, min_rates=floors))
    source = replace(case.source, scenario=scenario)
    return replace(training, case=replace(case, source=source, link=link))


def _tuning(config: JobConfig, study: StudySettings, variants: Variants) -> Tuning:
    overrides = [parse(override) for override in study.space]
    groups = list(variants[0]["values"]) if variants else []
    space = parse_search_space(
        [override for override in overrides if override.key not in groups], bool(groups)
    )
    for group in groups:
        choices = dict.fromkeys(variant["values"][group] for variant in variants)
        space[group] = CategoricalDistribution(list(choices))
    new_keys = {override.key for override in overrides if override.mark}
    tunes_method = any(within(key, "method") for key in space)
    of_some_choices = {key for variant in variants for key, _ in leaves(variant["config"])}

    def configure(values: dict[str, Any]) -> Work:
        tree = copy.deepcopy(config.config)
        absent: set[str] = set()
        if groups:
            chosen = {group: values.get(group) for group in groups}
            variant = next((each for each in variants if each["values"] == chosen), None)
            require(variant is not None, ", ".join(groups), "among the choices", chosen)
            assert variant is not None
            tree = DictConfig(variant["config"], flags={"struct": True})
            absent = of_some_choices - {key for key, _ in leaves(variant["config"])}
        for key in (key for key in values if key not in groups and key not in absent):
            set_value(tree, key, values[key], new=key in new_keys)
        tree.note = " ".join(filter(None, [tree.note, note_on(values, tree.model.name)]))
        trial = JobConfig(tree)
        return _evaluation(trial, validated=True) if tunes_method else _studied_training(trial)

    return Tuning(space, configure, study, [parse_enqueued(line, space) for line in study.enqueue])
