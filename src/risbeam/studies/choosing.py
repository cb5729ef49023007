"""Which trial a study returns."""

import math
from collections.abc import Sequence

from risbeam.store.records import TrialRecord


def pareto_front(trials: Sequence[TrialRecord], objectives: dict[str, str]) -> list[TrialRecord]:
    """The trials that no other matches in every objective and beats in one."""
    scores = [_scores(trial, objectives) for trial in trials]

    def beaten(own: list[float]) -> bool:
        return any(other != own and all(map(float.__ge__, other, own)) for other in scores)

    return [trial for trial, own in zip(trials, scores, strict=True) if not beaten(own)]


def choose(front: Sequence[TrialRecord], objectives: dict[str, str]) -> TrialRecord:
    """The nearest to the ideal, with each objective scaled to its range on the front.

    A tie goes to the better first objective, and then to the earlier trial.
    """
    columns = list(zip(*(_scores(trial, objectives) for trial in front), strict=True))

    def rank(trial: TrialRecord) -> tuple[float, float]:
        own = _scores(trial, objectives)
        pairs = zip(own, columns, strict=True)
        gaps = ((max(every) - one) / (max(every) - min(every) or 1) for one, every in pairs)
        return round(math.hypot(*gaps), 12), -own[0]

    return min(front, key=rank)


def _scores(trial: TrialRecord, objectives: dict[str, str]) -> list[float]:
    """Signed so that more is better."""
    signs = {"maximize": 1.0, "minimize": -1.0}
    return [signs[direction] * trial.metrics[metric] for metric, direction in objectives.items()]
