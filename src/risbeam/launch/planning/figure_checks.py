"""Checking the `figures` of a sweep file before its jobs run, so that no slip waits for morning."""

from collections.abc import Sequence
from typing import Any

from risbeam.jobs.job import Job
from risbeam.report.description import blaming_figure, described, require_few_figures
from risbeam.report.names import check_names
from risbeam.store.records import COSTS, FigureSet, PlannedJob
from risbeam.training.spec import Training

GROUPS = ("system", "surface", "csi", "optimizer", "scheduler", "budget", "command")
OF_TESTS = "wsr min_rate unserved_share objective min_rate_share min_rate_share_true nmse power_mw"
OF_OBSERVERS = "sensing_share observer_snr_db"
OF_VALIDATION = (
    "loss wsr_soft wsr_hard objective_soft objective_hard gap f_cons seconds_per_channel"
)
OF_TRAININGS = "train/loss train/learning_rate best_epoch lambda quantizer/a quantizer/c"


def check_figures(
    figures: FigureSet, tasks: Sequence[tuple[PlannedJob, Job, dict[str, Any]]]
) -> None:
    """`tasks` are the jobs that they draw on, each with its config."""
    if figures.shipped or not figures.figures:
        return  # An override may take away a method that a shipped file labels.
    require_few_figures(figures.figures)
    keys, metrics = {*GROUPS}, {*COSTS, *(f"val/{name}" for name in OF_VALIDATION.split())}
    for planned, job, config in tasks:
        keys |= job.work.config().keys()
        users = (f"rate_user_{user + 1}" for user in range(planned.facts["users"]))
        metrics |= {
            f"test/{name}"
            for name in (*OF_TESTS.split(), *OF_OBSERVERS.split(), *users, *config["metrics"])
        }
    if trainings := [job.work for _, job, _ in tasks if isinstance(job.work, Training)]:
        metrics |= {*OF_TRAININGS.split(), *(f"quantizer/rho_{index}" for index in range(1, 16))}
    logs_anything = any(work.callbacks for work in trainings)
    for name, given in figures.figures.items():
        with blaming_figure(name, figures.sweep):
            look = described(name, given)
            logged = metrics | {*look.y, look.x or ""} if logs_anything else metrics
            check_names(look, [task[0] for task in tasks], keys, logged)
