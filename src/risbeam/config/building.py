"""From a job's settings to the job, and the workspace that it runs in."""

import copy
from dataclasses import replace
from typing import Any

from omegaconf import DictConfig

from risbeam.config.composer import set_value
from risbeam.config.job_config import JobConfig
from risbeam.config.jobs import EvaluateJob, Job, StudyJob, TrainJob
from risbeam.config.search_space import parse_search_space
from risbeam.errors import InputError, require
from risbeam.runs.names import note_on
from risbeam.runs.workspace import Workspace
from risbeam.store.folder import Store
from risbeam.studies.c_search import CSearch
from risbeam.studies.calibration import PAPER_TRIALS, Calibration
from risbeam.studies.options import StudySettings
from risbeam.studies.settling import study_base
from risbeam.studies.tuning import Tuning
from risbeam.training.source import DrawnSource
from risbeam.training.spec import Training
from risbeam.validation import checked_settings


def build_workspace(settings: JobConfig) -> Workspace:
    label = settings.value("fresh", bool | int | str | None)
    require(label is not True, "fresh", "a label here; true works on the command line", label)
    fresh = None if label is None or label is False else str(label)
    return Workspace(Store(settings.value("store", str)), settings.servers, fresh)


def study_settings(settings: JobConfig) -> StudySettings:
    return checked_settings(StudySettings, settings.section("study"), "study")


def build_job(settings: JobConfig) -> Job:
    command = settings.value("command", str)
    if command == "evaluate":
        return EvaluateJob(settings.method, settings.case, settings.seed)
    study = study_settings(settings)
    if command == "tune":
        return StudyJob(_tuning(settings, study))
    training = settings.training
    if command == "train":
        return TrainJob(_at_training_point(training, settings), study, training.case)
    require(training.case.link.bits is not None, "system.bits", f"1 to 4 for {command}", None)
    training = study_base(training, study)
    if command == "search-c":
        require(training.model == "dqnn", "model", "dqnn for search-c", training.model)
        return StudyJob(CSearch(training, study))
    require(training.model == "idqnn", "model", "idqnn for calibrate", training.model)
    require(training.c is not None, "model.c", "a number for calibrate", None)
    require(training.penalty is None, "model.lambda", "null for calibrate", training.penalty)
    return StudyJob(Calibration(training, study.max_trials or PAPER_TRIALS))


def _at_training_point(training: Training, settings: JobConfig) -> Training:
    power_key = "train_at.power_dbm"
    case = training.case.at_power(settings.value(power_key, float | None), power_key)
    elements = settings.value("train_at.elements", int | None)
    if case == training.case and elements in (None, case.source.shape.elements):
        return training
    if not isinstance(case.source, DrawnSource):
        raise InputError("train_at cannot be used with channels=FILE")
    if elements not in (None, case.source.shape.elements):
        require(training.model == "unfolded", "train_at.elements", "null for this model", elements)
        require(elements >= 1, "train_at.elements", "1 or more", elements)
        scenario = replace(case.source.scenario, elements=elements)
        case = replace(case, source=replace(case.source, scenario=scenario))
    return replace(training, case=case)


def _tuning(settings: JobConfig, study: StudySettings) -> Tuning:
    def configure(values: dict[str, Any]) -> Training:
        config = copy.deepcopy(settings.config)
        for key, value in values.items():
            set_value(config, key, value)
        config.note = " ".join(filter(None, [config.note, note_on(values)]))
        return JobConfig(config).training

    space = parse_search_space(study.space)
    for key in space:
        if isinstance(settings.config.get(key), DictConfig):
            raise InputError(f"{key} is a group and cannot be tuned; add -m for a study per choice")
    return Tuning(space, configure, study)
