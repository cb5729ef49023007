"""Judging one claim against a measurement."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from risbeam.report.paper import published
from risbeam.report.paper.selection import has_converged, is_long, listed, samples_seen
from risbeam.report.results import Result
from risbeam.report.statistics import Estimate

HOLDS, FAILS, OPEN = "holds", "does not hold", "not settled at this budget"
UNSETTLED, PROVISIONAL = "not settled", " (provisional)"
# A network that has seen fewer samples than this is barely trained, and says nothing either way.
MIN_SAMPLES_SEEN = 100_000


@dataclass(frozen=True)
class Evidence:
    """`ours` is None if a rate lies off the curve that it is compared with.

    `best_case` is the same figure with `search` in the network's place, and `ceiling` with the
    one-user optimum, if the network has settled on one user. `lacking` names points with no runs,
    and `unpaired` the seeds that one side of a comparison lacks.
    """

    ours: Estimate | None
    jobs: Sequence[Result]
    best_case: Estimate | None = None
    ceiling: Estimate | None = None
    lacking: str = ""
    unpaired: Sequence[int] = ()

    @property
    def networks(self) -> list[Result]:
        return [job for job in self.jobs if job["training"]]


@dataclass(frozen=True)
class Claim:
    """One case of a claim, such as one N. It holds if our figure lies from `low` to `high`.

    `statement` is the claim of the paper that it counts towards. Other baselines have none.
    """

    text: str
    paper: float
    low: float
    high: float
    evidence: Evidence | None
    statement: str = ""
    needs_convergence: bool = False

    @property
    def accepted(self) -> str:
        if self.high == math.inf:
            return f"at least {self.low:.3g}"
        if self.low == -math.inf:
            return f"at most {self.high:.3g}"
        return f"from {self.low:.3g} to {self.high:.3g}"

    @property
    def is_provisional(self) -> bool:
        """Whether it is settled, but by a training that has not converged."""
        evidence, verdict = self.evidence, self.verdict()[0]
        if evidence is None or verdict == OPEN:
            return False
        if verdict == FAILS and evidence.best_case and self._excludes(evidence.best_case):
            return False  # A miss that `search` shares rests on no training.
        return not all(map(has_converged, evidence.networks))

    def verdict(self) -> tuple[str, str]:
        """The verdict and its reason. The reason for an open one says what it would take."""
        evidence = self.evidence
        if evidence is None:
            return _open("no runs to measure it on", "`risbeam sweep claims`, with the same data.*")
        if evidence.lacking:
            return _open(f"no runs at {evidence.lacking}", "those runs")
        ours, networks = evidence.ours, evidence.networks
        if any(samples_seen(job) < MIN_SAMPLES_SEEN for job in networks):
            return _open("the networks are barely trained", "budget=quick or more")
        if ours is None:
            return _open("the rate lies off the curve", "runs over a wider range of powers")
        if self.needs_convergence and not all(map(has_converged, networks)):
            if long := [job for job in networks if is_long(job)]:
                return _open("a long training is still improving", _to_converge(long))
            return _open("no training has converged", _to_converge(networks[:1]))
        if self.low <= ours.low and ours.high <= self.high:
            return HOLDS, ""
        final = self._why_a_miss_is_final(evidence)
        if self._excludes(ours):
            if final:
                return FAILS, final
            return _open("missed, but longer training might reach it", _to_converge(networks))
        # A narrower interval around a miss would still leave it to longer training.
        needs_training = not final and self._excludes(Estimate.exact(ours.value))
        remedy = _to_converge(networks) if needs_training else self._to_narrow(ours, networks)
        return _open("the interval spans the limit", remedy)

    def _to_narrow(self, ours: Estimate, networks: Sequence[Result]) -> str:
        more = "more seeds" if len({job["seed"] for job in networks}) > 1 else "more test channels"
        shares = [
            (limit - ours.value) / (end - ours.value)
            for limit in (self.low, self.high)
            for end in (ours.low, ours.high)
            if min(end, ours.value) < limit < max(end, ours.value)
        ]
        return f"{more}, to narrow it {1 / min(shares):.1f}-fold" if shares else more

    def _why_a_miss_is_final(self, evidence: Evidence) -> str:
        """Empty if longer training might be the cure."""
        networks = evidence.networks
        if not networks:
            return "no network is involved"
        reasons = ["the training converged"] if all(map(has_converged, networks)) else []
        best, ceiling = evidence.best_case, evidence.ceiling
        if best is not None and self._excludes(best):
            reasons.append(f"even search plus 1 % in the network's place gives {best.value:.3g}")
        elif ceiling is not None and self._excludes(ceiling):
            one_user = "the network settles on one user, and even that optimum in its place gives"
            reasons.append(f"{one_user} {ceiling.value:.3g}")
        return "; ".join(reasons)

    def _excludes(self, estimate: Estimate) -> bool:
        return estimate.high < self.low or estimate.low > self.high


def joint_verdict(cases: Sequence[Claim]) -> str:
    """A claim holds if all of its cases do, and does not hold if any of them does not."""
    verdicts = [case.verdict()[0] for case in cases]
    if FAILS in verdicts:
        misses = (case for case, verdict in zip(cases, verdicts, strict=True) if verdict == FAILS)
        return FAILS + PROVISIONAL if all(case.is_provisional for case in misses) else FAILS
    if OPEN in verdicts:
        return UNSETTLED
    return HOLDS + PROVISIONAL if any(case.is_provisional for case in cases) else HOLDS


def _open(reason: str, remedy: str) -> tuple[str, str]:
    return OPEN, f"{reason}; it would take {remedy}"


def _to_converge(networks: Sequence[Result]) -> str:
    unconverged = [job for job in networks if not has_converged(job)]
    where = f"N = {listed(unconverged, 'elements')}"
    if any(job["eta"] for job in unconverged):
        where += f" and eta = {listed(unconverged, 'eta')}"
    budget = f"{published.CONVERGENCE_EPOCHS} epochs or more of budget=paper"
    return f"{budget}, to a flat curve, at {where}"
