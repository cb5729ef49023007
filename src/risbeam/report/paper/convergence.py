"""How far a job's network was trained, by the paper's own standards."""

from dataclasses import replace

from risbeam.report.paper import values as paper
from risbeam.report.results import Result
from risbeam.training.budget import Budget
from risbeam.training.history import is_finished

# A curve is flat if its last epochs raise its best by less than this share.
FLAT_EPOCHS, FLAT_SHARE = 25, 0.0025
# A network serves one user if the other gets next to nothing on this share of the channels.
ONE_USER_SHARE = 0.99


def regime(job: Result) -> Budget | None:
    """Its budget, but for what only ends a training sooner or makes it faster. None if it has none.

    Networks of one regime can stand on one curve.
    """
    if not job["training"]:
        return None
    budget = Budget(**job["training"] | {"mixed_precision": False})
    uncapped = replace(budget, max_epochs=Budget().max_epochs)
    return uncapped if uncapped == Budget() else budget


def samples_seen(job: Result) -> int:
    return int(job["training"]["train_samples"]) * epochs(job) if job["training"] else 0


def epochs(job: Result) -> int:
    return len(job.model_run.history)


def met_stopping_rule(job: Result) -> bool:
    """Whether it had the paper's budget, and no cap cut it short."""
    return regime(job) == Budget() and is_finished(job.model_run.history, Budget())


def has_converged(job: Result) -> bool:
    """By the paper's stopping rule, or flat after the epochs in which the paper says it is."""
    if regime(job) != Budget() or epochs(job) < paper.CONVERGENCE_EPOCHS:
        return met_stopping_rule(job)
    history = job.model_run.history
    curves = ([epoch[f"val/wsr_{phases}"] for epoch in history] for phases in ("soft", "hard"))
    flat = all(max(curve) < (1 + FLAT_SHARE) * max(curve[:-FLAT_EPOCHS]) for curve in curves)
    return flat or met_stopping_rule(job)


def serves_one_user(job: Result) -> bool:
    return job.run.metrics["test/unserved_share"] >= ONE_USER_SHARE


def effort(job: Result) -> tuple[bool, int]:
    """Ranks evidence by the training behind it, and never by its result."""
    return has_converged(job), samples_seen(job)


def training_text(job: Result) -> str:
    state = ", converged" * has_converged(job)
    state = ", to the paper's stopping rule" if met_stopping_rule(job) else state
    return f"{epochs(job)} epochs of {job['training']['train_samples']:,} samples{state}"
