"""A training's finished epochs, from which its schedule and early stopping follow.

Both are functions of the history alone, so they have no state that a resume could lose.
"""

import math
from collections.abc import Sequence

from risbeam.training.budget import Budget

HARD_OBJECTIVE = "val/objective_hard"

Metrics = dict[str, float]
History = Sequence[Metrics]


def best_epoch(history: History) -> int:
    """The first epoch with the lowest validation loss, or the best objective other than the WSR."""
    if HARD_OBJECTIVE in history[0]:
        return max(range(len(history)), key=lambda epoch: history[epoch][HARD_OBJECTIVE])
    return min(range(len(history)), key=lambda epoch: history[epoch]["val/loss"])


def is_finished(history: History, budget: Budget) -> bool:
    stale = len(history) - 1 - best_epoch(history) if history else 0
    return len(history) >= budget.max_epochs or stale >= budget.patience


def next_learning_rate(history: History, budget: Budget) -> float:
    rate = budget.learning_rate
    floor = min(rate, budget.min_learning_rate)
    if budget.schedule == "cosine":
        done = len(history) / budget.max_epochs
        return floor + (rate - floor) * (1 + math.cos(math.pi * done)) / 2
    lowest, flat = math.inf, 0
    for epoch in history:
        flat = 0 if epoch["val/loss"] < lowest else flat + 1
        lowest = min(lowest, epoch["val/loss"])
        if flat == budget.decay_patience:
            rate, flat = max(floor, rate * budget.decay_factor), 0
    return rate
