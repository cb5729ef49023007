"""Checking the `figures` of a sweep file before its jobs run, so that no slip waits for morning."""

from collections.abc import Sequence
from typing import Any

from risbeam.jobs.kinds import Job
from risbeam.report.figures.options import blaming_figure, named_figures
from risbeam.store.records import COSTS, FigureSet, PlannedJob
from risbeam.training.spec import Training

GROUPS = ("system", "surface", "csi", "optimizer", "scheduler", "budget", "command")
OF_TESTS = (
    "wsr",
    "min_rate",
    "unserved_share",
    "objective",
    "min_rate_share",
    "min_rate_share_true",
    "nmse",
    "power_mw",
)
OF_VALIDATION = (
    "loss",
    "wsr_soft",
    "wsr_hard",
    "objective_soft",
    "objective_hard",
    "gap",
    "f_cons",
)
OF_TRAININGS = (
    *("train/loss", "train/learning_rate", "best_epoch", "lambda", "quantizer/a", "quantizer/c"),
    *(f"quantizer/rho_{index}" for index in range(1, 16)),
)


def check_figures(
    figures: FigureSet, tasks: Sequence[tuple[PlannedJob, Job, dict[str, Any]]]
) -> None:
    """`tasks` are the jobs that they draw on, each with its config."""
    keys, metrics, logs_anything = {*GROUPS}, {*COSTS, "val/seconds_per_channel"}, False
    for planned, job, config in tasks:
        keys |= job.work.config().keys()
        users = (f"rate_user_{user + 1}" for user in range(planned.facts["users"]))
        metrics |= {f"test/{name}" for name in (*OF_TESTS, *users, *config["metrics"])}
        metrics |= {f"val/{name}" for name in OF_VALIDATION}
        if isinstance(job.work, Training):
            metrics |= {*OF_TRAININGS}
            logs_anything |= bool(job.work.callbacks)
    for name, options in named_figures(figures.figures, figures.sweep).items():
        with blaming_figure(name, figures.sweep):
            options.check_names(
                [task[0] for task in tasks], keys, None if logs_anything else metrics
            )
