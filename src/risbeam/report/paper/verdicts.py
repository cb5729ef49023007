"""Judging one claim against a measurement."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from risbeam.report.results import Result
from risbeam.report.statistics import Estimate

HOLDS, FAILS, OPEN = "holds", "does not hold", "not settled at this budget"
# A network that has seen fewer samples than this is barely trained, and says nothing either way.
MIN_SAMPLES_SEEN = 100_000


@dataclass(frozen=True)
class Evidence:
    """`ours` is None if two curves cannot be compared. `best_case` is the same figure with
    `search` in the network's place. `lacking` names the claim's points that were not run.
    """

    ours: Estimate | None
    jobs: Sequence[Result]
    best_case: Estimate | None = None
    lacking: str = ""


@dataclass(frozen=True)
class Claim:
    """It holds if our figure lies from `low` to `high`."""

    text: str
    paper: float
    low: float
    high: float
    evidence: Evidence | None
    needs_full_training: bool = False

    @property
    def accepted(self) -> str:
        if self.high == math.inf:
            return f"at least {self.low:.3g}"
        if self.low == -math.inf:
            return f"at most {self.high:.3g}"
        return f"from {self.low:.3g} to {self.high:.3g}"

    def verdict(self) -> tuple[str, str]:
        """The verdict and its reason."""
        if self.evidence is None:
            return OPEN, "no runs to measure it on"
        ours, best = self.evidence.ours, self.evidence.best_case
        if self.evidence.lacking:
            return OPEN, f"no runs at {self.evidence.lacking}"
        if ours is None:
            return OPEN, "the two curves share no range of rates"
        trained = [job for job in self.evidence.jobs if job["training"]]
        in_full = all(job.trained_in_full for job in trained)
        if any(_samples_seen(job) < MIN_SAMPLES_SEEN for job in trained):
            return OPEN, "the networks are barely trained"
        if self.needs_full_training and not in_full:
            return OPEN, "only a full training can show it"
        if self.low <= ours.low and ours.high <= self.high:
            return HOLDS, ""
        if not self._excludes(ours):
            return OPEN, "the interval spans the limit"
        if in_full:
            return FAILS, ""
        if best is not None and self._excludes(best):
            return FAILS, f"even search, given 1 % more, reaches only {best.value:.3g}"
        return OPEN, "missed, but longer training might reach it"

    def _excludes(self, estimate: Estimate) -> bool:
        return estimate.high < self.low or estimate.low > self.high


def _samples_seen(job: Result) -> int:
    return int(job["training"]["train_samples"]) * len(job.run.history)
