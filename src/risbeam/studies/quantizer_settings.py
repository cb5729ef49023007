"""Finding the c and lambda that a training leaves open."""

from dataclasses import replace

from risbeam.studies.c_search import CSearch
from risbeam.studies.calibration import Calibration, calibrated_lambda
from risbeam.studies.engine import run_study
from risbeam.studies.settings import StudySettings
from risbeam.studies.workspace import Workspace
from risbeam.training.settings import Training


def study_base(training: Training, settings: StudySettings) -> Training:
    return replace(training, setting=training.setting.at_power(settings.power_dbm))


def open_settings(training: Training, settings: StudySettings) -> dict[str, object]:
    """What decides the values that `settle` will find, as part of a job's identity."""
    identity: dict[str, object] = {}
    if training.has_quantizer and training.c is None:
        search = _c_search(training, settings)
        identity |= {"c_search": search.identity(), "c_trials": search.max_trials}
    if training.penalty is None:
        identity["calibration_power_dbm"] = study_base(training, settings).setting.link.power_dbm
    return identity


def settle(training: Training, settings: StudySettings, workspace: Workspace) -> Training:
    """Run, or reuse, the studies that give `training` its c and its lambda.

    Trials added to those studies later do not change the answer.
    """
    if training.has_quantizer and training.c is None:
        search = _c_search(training, settings)
        finished = [trial for trial in run_study(search, workspace).trials if trial.run]
        training = training.with_c(search.choose(finished[: search.max_trials]).params["c"])
    if training.penalty is None:
        trials = run_study(Calibration(study_base(training, settings)), workspace).trials
        pretraining = next(trial for trial in trials if trial.run)
        training = replace(training, penalty=calibrated_lambda(pretraining.metrics))
    return training


def _c_search(training: Training, settings: StudySettings) -> CSearch:
    return CSearch(replace(study_base(training, settings), model="dqnn", penalty=0.0), settings)
