"""Finding the best-trained runs for a point of a claim."""

from collections.abc import Sequence
from typing import Any

from risbeam.report.paper import values as paper
from risbeam.report.paper.convergence import effort, regime
from risbeam.report.results import Result, grouped

Facts = dict[str, Any]
Seeds = list[Result]


def as_in_paper(method: str, bits: int | None, **changes: Any) -> Facts:
    """The jobs of a method as the paper runs it: DQNN's c searched, I-DQNN's lambda calibrated."""
    found: dict[str, Facts] = {"dqnn": {"c": None}, "idqnn": {"c": 1, "lambda": None}}
    setting = {"method": method, "bits": bits, "elements": 50, "power_dbm": 5, "eta": 0}
    return setting | found.get(method, {}) | changes


def advised_network(bits: int, **changes: Any) -> Facts:
    """The paper finds its two networks equal, and advises this one."""
    if bits == 1:
        return as_in_paper("dqnn", bits, c=1, **changes)
    return as_in_paper("idqnn", bits, **changes)


def matching(jobs: Sequence[Result], facts: Facts) -> list[Result]:
    """A lambda that is the paper's own for that N stands for a calibrated one."""
    options = [facts]
    if facts.get("lambda", 0) is None and facts["bits"] == 2:
        options.append(facts | {"lambda": paper.PENALTY.get(facts["elements"])})
    # A study's own result may come from a scan, not from the paper's rule.
    commands = [facts["command"]] if "command" in facts else ["train", "evaluate"]
    listed = (job for job in jobs if job["command"] in commands)
    return [job for job in listed if any(job.matches(**option) for option in options)]


def best_trained(*groups: Sequence[Result]) -> list[Seeds] | None:
    """One job per seed from each group, with all networks from the best regime that they share.

    None if a group is empty, or if they share none.
    """
    by_regime = [grouped(group, regime) for group in groups]
    trained = [each for each in by_regime if None not in each]
    shared = [
        name for name in (trained[0] if trained else [None]) if all(name in t for t in trained)
    ]
    if not all(groups) or not shared:
        return None
    choices = [
        [one_per_seed(each.get(None) or each[name]) for each in by_regime] for name in shared
    ]
    return max(choices, key=lambda seeds: least_effort([job for each in seeds for job in each]))


def unpaired_seeds(points: Sequence[Seeds]) -> list[int]:
    """Those that only some of the networks at one N have; without networks, of the methods."""
    compared = [seeds for seeds in points if seeds[0]["training"]] or points
    unpaired: set[int] = set()
    for alike in grouped(compared, lambda seeds: seeds[0]["elements"]).values():
        each = [{job["seed"] for job in seeds} for seeds in alike]
        unpaired |= set.union(*each) - set.intersection(*each)
    return sorted(unpaired)


def least_effort(jobs: Sequence[Result]) -> tuple[bool, int]:
    return min((effort(job) for job in jobs if job["training"]), default=(False, 0))


def one_per_seed(jobs: Sequence[Result]) -> Seeds:
    """The best trained; then one that was trained where it is tested; then the newest."""

    def rank(job: Result) -> tuple[Any, ...]:
        return effort(job), job.outcome.model_run is None, job.launched

    best = [max(same, key=rank) for same in grouped(jobs, lambda job: job["seed"]).values()]
    # A seed that was cut short would hide what the converged ones show.
    return [job for job in best if effort(job)[0]] or best
