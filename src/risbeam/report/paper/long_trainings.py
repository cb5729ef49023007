"""The trainings on the paper's data: their curves, and what each reached."""

from collections.abc import Iterator, Sequence
from itertools import product
from operator import itemgetter

from risbeam.report.captions import budget_caption, incompleteness, seeds_text
from risbeam.report.charts import WSR_LABEL, Chart, Point, Section
from risbeam.report.paper.claim_tables import reading_text
from risbeam.report.paper.selection import training_text
from risbeam.report.results import Result, grouped
from risbeam.report.statistics import Estimate
from risbeam.report.styles import series_label
from risbeam.report.sweeps.series import with_details
from risbeam.report.tables import (
    SETTING_HEADER,
    TESTED_HEADER,
    Cell,
    Table,
    file_stem,
    setting_cells,
    tested_cells,
)
from risbeam.report.wording import setting_text

PARTS = ("long_trainings", "fixed_users")


def long_training_section(results: Sequence[Result]) -> Section:
    section = Section("The paper's networks, trained for long")
    own = (job for job in results if job.part in PARTS)
    for (part, _), jobs in grouped(own, lambda job: (job.part, job["unweighted_scene"])).items():
        jobs = sorted({job.key: job for job in jobs}.values(), key=_order)
        section.tables.append(_table(part, jobs))
        section.pictures += _charts(part, [job for job in jobs if job.run.history])
    return section


def _order(job: Result) -> tuple[object, ...]:
    place = job["elements"], job["eta"], job["bits"] or 99, job["power_dbm"]
    return *place, not job["training"], job.series, job["weights"], job["seed"]


def _name(job: Result) -> str:
    imitated = job.settings.get("imitation.method")
    if imitated:
        return f"{job['method']} (after imitating {imitated})"
    served = [user for user, weight in enumerate(job["weights"], 1) if weight]
    alone = len(served) == 1 < len(job["weights"])
    return f"{job.series} (user {served[0]} alone)" if alone else job.series


def _table(part: str, jobs: Sequence[Result]) -> Table:
    rows: list[list[Cell]] = []
    for job in jobs:
        validated = [job.run.metrics.get(f"val/{name}") for name in ("wsr_soft", "f_cons")]
        training = training_text(job) if job["training"] else None
        if job.outcome.model_run:
            training = f"{training}, at {job['trained_at'][1]:g} dBm"
        name = series_label(_name(job))
        rows.append([name, *setting_cells(job), *validated, *tested_cells(job), training])
    header = ["method", *SETTING_HEADER, "soft validation WSR", "f_cons", *TESTED_HEADER]
    return Table(f"{part}_rates", f"{part}: rates", [*header, "training"], rows)


def _charts(part: str, jobs: Sequence[Result]) -> Iterator[Chart]:
    for elements, same in grouped(jobs, itemgetter("elements")).items():
        points = []
        for phases, job in product(("soft", "hard"), same):
            panel = f"{phases} WSR (bit/s/Hz)", setting_text("system.bits", job["bits"])
            points += [
                Point(_curve_name(job, same), *panel, epoch, Estimate.exact(e[f"val/wsr_{phases}"]))
                for epoch, e in enumerate(job.run.history, 1)
            ]
        setting = f"N = {elements}, {same[0]['power_dbm']:g} dBm"
        if same[0]["paper_scene"] or same[0]["fixed_users"]:
            setting += f", {reading_text(same[0])}"
        parts = budget_caption(same), f"{seeds_text(same)}.", incompleteness(same)
        caption = " ".join([f"Means over the validation set. {setting}.", *filter(None, parts)])
        names = file_stem(part, f"n{elements}"), f"{part}, N = {elements}", "epoch", WSR_LABEL
        yield Chart(*names, points, caption, markers=False, row_labels_are_y_labels=True)


def _curve_name(job: Result, beside: Sequence[Result]) -> str:
    details = [f"η = {job['eta']:g}"] if job["eta"] else []
    if len({other["seed"] for other in beside}) > 1:
        details.append(f"seed {job['seed']}")
    if len({other["training"]["train_samples"] for other in beside}) > 1:
        details.append(f"{job['training']['train_samples']:,} samples")
    return with_details(_name(job), details)
