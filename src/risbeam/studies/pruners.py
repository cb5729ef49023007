"""Optuna's pruners by name. Each decides from the stored trials alone, so each resumes."""

from collections import Counter
from typing import Any

from optuna import Study, Trial, create_study, pruners
from optuna.trial import FrozenTrial, TrialState

from risbeam.errors import InputError
from risbeam.studies.options import StudySettings

UNPRUNED_TRIALS = 3


class _Replaying(pruners.BasePruner):
    """Shows `pruner` every trial's curve again, in a study that is held in memory.

    Halving keeps notes in the trials that it judged, which a rebuilt study lacks. Hyperband also
    draws a trial's bracket from the study's name, which differs between stores.
    """

    def __init__(self, pruner: pruners.BasePruner) -> None:
        self._pruner = pruner
        self._twins: list[Trial] = []
        self._epochs: Counter[int] = Counter()
        self._pruned: set[int] = set()

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        if not self._twins:
            rules: dict[str, Any] = {"direction": study.direction, "pruner": self._pruner}
            self._copy = create_study(study_name="risbeam", **rules)
        others = [each for each in study.get_trials(deepcopy=False) if each.number != trial.number]
        self._twins += [self._copy.ask() for _ in range(len(self._twins), len(others) + 1)]
        for each in (*others, trial):
            twin, curve = self._twins[each.number], each.intermediate_values
            for epoch in range(self._epochs[each.number], len(curve)):
                twin.report(curve[epoch], epoch)
                if each.state == TrialState.COMPLETE and epoch == len(curve) - 1:
                    self._copy.tell(twin, each.value)  # A last epoch is never judged.
                elif each.number not in self._pruned and twin.should_prune():
                    self._pruned.add(each.number)
            self._epochs[each.number] = len(curve)
        return trial.number in self._pruned


def build_pruner(settings: StudySettings, max_epochs: int) -> pruners.BasePruner:
    patient = {"n_startup_trials": UNPRUNED_TRIALS}
    choices: dict[str, tuple[Any, dict[str, Any]]] = {
        "none": (pruners.NopPruner, {}),
        "median": (pruners.MedianPruner, patient),
        "percentile": (pruners.PercentilePruner, patient | {"percentile": 25.0}),
        "halving": (pruners.SuccessiveHalvingPruner, {"min_resource": 1}),
        "hyperband": (pruners.HyperbandPruner, {"max_resource": max_epochs}),
        "threshold": (pruners.ThresholdPruner, {}),
    }
    name = settings.chosen_pruner
    kind, defaults = choices[name]
    try:
        pruner: pruners.BasePruner = kind(**defaults | settings.pruner_options)
    except (TypeError, ValueError) as error:
        raise InputError(f"study.pruner_options do not suit {name}: {error}") from None
    return _Replaying(pruner) if name in ("halving", "hyperband") else pruner
