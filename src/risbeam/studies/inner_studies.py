"""Finding the c and lambda that a training leaves open.

The studies are imported only when one is open, since they load Optuna.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from risbeam.store.records import JobResult
from risbeam.studies.options import StudySettings
from risbeam.training.spec import Training

if TYPE_CHECKING:
    from risbeam.studies.plan import Plan


def study_base(training: Training, settings: StudySettings) -> Training:
    """The training that the studies for c and lambda vary: the same, at `study.power_dbm`."""
    case = training.case.at_power(settings.power_dbm, "study.power_dbm")
    return replace(training, case=case)


def open_settings(training: Training, settings: StudySettings) -> dict[str, object]:
    """What decides the c and lambda that will be found, as part of a job's identity."""
    identity: dict[str, object] = {}
    if training.has_quantizer and training.c is None:
        search = _c_search(training, settings)
        identity |= {"c_search": search.identity(), "c_trials": search.max_trials}
    if training.penalty is None:
        identity["calibration_power_dbm"] = study_base(training, settings).case.link.power_dbm
    return identity


def resolve_c_and_lambda(
    training: Training,
    settings: StudySettings,
    outcome_of: Callable[[Plan], JobResult],
    for_train: bool = False,
) -> Training:
    """Give `training` its c and its lambda, from the studies that `outcome_of` runs or recalls."""

    def chosen(plan: Plan) -> dict[str, Any]:
        trial = outcome_of(plan).chosen
        assert trial is not None
        return trial.params

    if training.has_quantizer and training.c is None:
        training = training.with_c(chosen(_c_search(training, settings))["c"])
    if training.penalty is None:
        from risbeam.studies.calibration import Calibration

        base = study_base(training, settings)
        plan = Calibration(base, StudySettings(), for_train and base == training)
        training = replace(training, penalty=chosen(plan)["lambda"])
    return training


def _c_search(training: Training, settings: StudySettings) -> Plan:
    from risbeam.studies.c_search import CSearch

    base = replace(study_base(training, settings), model="dqnn", penalty=0.0)
    return CSearch(base, settings.for_inner_studies())
