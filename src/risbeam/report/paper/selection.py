"""How far a network was trained, and choosing the best-trained runs for a point of a claim."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from risbeam.report.paper import published
from risbeam.report.paper.published import Facts
from risbeam.report.results import Result, grouped
from risbeam.training.budget import Budget
from risbeam.training.history import is_finished

# A curve is flat if its last epochs raise its best by less than this share.
FLAT_EPOCHS, FLAT_SHARE = 25, 0.0025


def regime(job: Result) -> tuple[Budget, int] | None:
    """Its budget, and the N that it was trained at. None for a classical method.

    Networks of one regime can stand on one curve, or be subtracted from each other.
    """
    return (_budget(job), _trained_size(job)) if job["training"] else None


def _budget(job: Result) -> Budget:
    """Without what only ends a training on the paper's budget sooner, or makes it faster."""
    budget = Budget(**job["training"] | {"mixed_precision": False})
    uncapped = replace(budget, max_epochs=Budget().max_epochs)
    return uncapped if uncapped == Budget() else budget


def _trained_size(job: Result) -> int:
    return int(job["trained_at"][0] if job["trained_at"] else job["elements"])


def samples_seen(job: Result) -> int:
    return job["training"]["train_samples"] * len(job.model_run.history) if job["training"] else 0


def met_stopping_rule(job: Result) -> bool:
    """Whether it had the paper's budget, and no cap cut it short."""
    return _budget(job) == Budget() and is_finished(job.model_run.history, Budget())


def is_long(job: Result) -> bool:
    """Whether it trained for as long as the paper says is needed, converged or not."""
    enough = len(job.model_run.history) >= published.CONVERGENCE_EPOCHS
    return (enough and _budget(job) == Budget()) or met_stopping_rule(job)


def has_converged(job: Result) -> bool:
    """By the paper's stopping rule, or flat after the epochs in which the paper says it is."""
    history = job.model_run.history
    curves = ([epoch[f"val/wsr_{phases}"] for epoch in history] for phases in ("soft", "hard"))
    flat = (max(curve) < (1 + FLAT_SHARE) * max(curve[:-FLAT_EPOCHS]) for curve in curves)
    return met_stopping_rule(job) or (is_long(job) and all(flat))


def effort(job: Result) -> tuple[bool, int]:
    """Ranks evidence by the training behind it, and never by its result."""
    return has_converged(job), samples_seen(job)


def training_text(job: Result) -> str:
    state = ", converged" if has_converged(job) else ""
    state = ", to the paper's stopping rule" if met_stopping_rule(job) else state
    if _trained_size(job) != job["elements"]:
        state += f", trained at N = {_trained_size(job)}"
    epochs, samples = len(job.model_run.history), job["training"]["train_samples"]
    return f"{epochs} epochs of {samples:,} samples{state}"


Seeds = list[Result]


def matching(jobs: Sequence[Result], facts: Facts) -> list[Result]:
    """For the paper's I-DQNN, the paper's own lambda for that N stands for a calibrated one."""
    other = facts
    if facts["method"] == "idqnn" and facts["bits"] == 2:
        other = facts | {"lambda": published.PENALTY.get(facts["elements"])}
    # A study's own result may come from a scan, not from the paper's rule.
    commands = [facts["command"]] if "command" in facts else ["train", "evaluate"]
    own = (job for job in jobs if job["method"] == facts["method"] and job["command"] in commands)
    return [job for job in own if job.matches(**facts) or job.matches(**other)]


def best_trained(*groups: Sequence[Result]) -> list[Seeds] | None:
    """One job per seed from each group, with all networks from the best regime that they share.

    None if a group is empty, or if they share none.
    """
    by_regime = [grouped(group, regime) for group in groups]
    trained = [each for each in by_regime if None not in each]
    shared = [name for name in next(iter(trained), [None]) if all(name in t for t in trained)]
    choices = ([one_per_seed(own.get(None) or own[name]) for own in by_regime] for name in shared)

    def rank(points: list[Seeds]) -> tuple[Any, ...]:
        jobs = [job for seeds in points for job in seeds]
        return least_effort(jobs), all(_trained_size(job) == job["elements"] for job in jobs)

    return max(choices, key=rank, default=None) if all(groups) else None


def listed(jobs: Sequence[Result], fact: str) -> str:
    """The distinct values of a numeric fact, as in "20, 40"."""
    return ", ".join(f"{value:g}" for value in sorted({job[fact] for job in jobs}))


def least_effort(jobs: Sequence[Result]) -> tuple[bool, int]:
    return min((effort(job) for job in jobs if job["training"]), default=(False, 0))


def one_per_seed(jobs: Sequence[Result]) -> Seeds:
    """The longest trained; then one that was trained where it is tested; then the newest.

    Whether a training has converged plays no part, since that is a result: without the seeds that
    are still improving, a miss would look final.
    """

    def rank(job: Result) -> tuple[Any, ...]:
        return samples_seen(job), job.outcome.model_run is None, job.launched

    return [max(same, key=rank) for same in grouped(jobs, lambda job: job["seed"]).values()]
