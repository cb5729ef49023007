"""Finding the c and lambda that a training leaves open."""

from dataclasses import replace
from typing import Any

from risbeam.runs.workspace import Workspace
from risbeam.studies.c_search import CSearch
from risbeam.studies.calibration import Calibration
from risbeam.studies.engine import Plan, run_study
from risbeam.studies.options import StudySettings
from risbeam.training.spec import Training


def study_base(training: Training, settings: StudySettings) -> Training:
    case = training.case.at_power(settings.power_dbm, "study.power_dbm")
    return replace(training, case=case)


def open_settings(training: Training, settings: StudySettings) -> dict[str, object]:
    """What decides the values that `settle` will find, as part of a job's identity."""
    identity: dict[str, object] = {}
    if training.has_quantizer and training.c is None:
        search = _c_search(training, settings)
        identity |= {"c_search": search.identity(), "c_trials": search.max_trials}
    if training.penalty is None:
        identity["calibration_power_dbm"] = study_base(training, settings).case.link.power_dbm
    return identity


def settle(training: Training, settings: StudySettings, workspace: Workspace) -> Training:
    """Run, or reuse, the studies that give `training` its c and its lambda."""

    def chosen(plan: Plan) -> dict[str, Any]:
        outcome = run_study(plan, workspace)
        return next(trial.params for trial in outcome.trials if trial.run == outcome.run)

    if training.has_quantizer and training.c is None:
        training = training.with_c(chosen(_c_search(training, settings))["c"])
    if training.penalty is None:
        penalty = chosen(Calibration(study_base(training, settings)))["lambda"]
        training = replace(training, penalty=penalty)
    return training


def _c_search(training: Training, settings: StudySettings) -> CSearch:
    return CSearch(replace(study_base(training, settings), model="dqnn", penalty=0.0), settings)
