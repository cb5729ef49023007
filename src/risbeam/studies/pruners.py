"""Optuna's pruners by name. Each decides from the stored trials alone, so each resumes."""

from types import SimpleNamespace
from typing import Any

from optuna import pruners

from risbeam.errors import InputError
from risbeam.studies.options import StudySettings

UNPRUNED_TRIALS = 3


class _SteadyHyperbandPruner(pruners.HyperbandPruner):
    """Optuna's draws a trial's bracket from the study's name, which differs between stores."""

    def _get_bracket_id(self, study: Any, trial: Any) -> int:
        return super()._get_bracket_id(SimpleNamespace(study_name="risbeam"), trial)  # type: ignore[arg-type]


def build_pruner(settings: StudySettings, max_epochs: int) -> pruners.BasePruner:
    patient = {"n_startup_trials": UNPRUNED_TRIALS}
    choices: dict[str, tuple[Any, dict[str, Any]]] = {
        "none": (pruners.NopPruner, {}),
        "median": (pruners.MedianPruner, patient),
        "percentile": (pruners.PercentilePruner, patient | {"percentile": 25.0}),
        "halving": (pruners.SuccessiveHalvingPruner, {"min_resource": 1}),
        "hyperband": (_SteadyHyperbandPruner, {"max_resource": max_epochs}),
        "threshold": (pruners.ThresholdPruner, {}),
    }
    name = settings.chosen_pruner
    kind, defaults = choices[name]
    try:
        pruner: pruners.BasePruner = kind(**defaults | settings.pruner_options)
    except (TypeError, ValueError) as error:
        raise InputError(f"study.pruner_options do not suit {name}: {error}") from None
    return pruner
