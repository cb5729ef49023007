"""The paper's part of the page: which results belong to it, its long trainings, its quantizer."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import itemgetter

import torch

from risbeam.networks.quantizer import Quantizer
from risbeam.report.captions import setting_caption
from risbeam.report.charts import Chart, Item, Point, Section
from risbeam.report.description import automatic
from risbeam.report.figures import make
from risbeam.report.jobs import METHOD, job_table
from risbeam.report.paper.claim_tables import claims_section
from risbeam.report.paper.presets import presets_items
from risbeam.report.paper.selection import training_text
from risbeam.report.paper.study_tables import study_tables
from risbeam.report.results import Result, grouped
from risbeam.report.statistics import Estimate
from risbeam.report.styles import series_label, styles_for
from risbeam.report.tables import Row, Table, setting_cells, tested_cells
from risbeam.report.wording import BITS, ETA, with_details

LONG = ("long_trainings", "fixed_users")
# The files that sweeps/claims.yaml includes.
PARTS = (
    *("wsr_vs_power", "wsr_vs_elements", "wsr_vs_power_imperfect", "wsr_vs_elements_imperfect"),
    *("wsr_vs_eta", "c_search", "lambda_calibration", "convergence", "claim_evidence"),
    *("presets", "ablation", *LONG),
)
TRAININGS = automatic(
    "", "", "training", y=("val/wsr_soft", "val/wsr_hard"), columns=BITS, series=()
)


def is_papers(job: Result) -> bool:
    return job.shipped and job.part in PARTS


def paper_sections(results: list[Result], figures: list[Item]) -> list[Section]:
    """`figures` are those that its sweep files name. Claims draw on all the results that fit."""
    results = [job for job in results if not job.superseded]
    if not (papers := [*filter(is_papers, results)]):
        return []
    return [
        claims_section(results),
        Section("The presets", [*presets_items(papers, results)]),
        Section("The paper's figures", [*figures, *_quantizer_charts()]),
        Section("The paper's networks, trained for long", [*_long_trainings(papers)]),
        Section("The paper's tables", [table for table in study_tables(results) if table.rows]),
    ]


def _long_trainings(results: Sequence[Result]) -> Iterator[Item]:
    """What each reached, and their curves at each N."""

    def order(job: Result) -> tuple[object, ...]:
        place = job["elements"], job["eta"], job["bits"] or 99, job["power_dbm"]
        return *place, not job["training"], job.series, job["weights"], job["seed"]

    own = (job for job in results if job.part in LONG)
    for (part, _), jobs in grouped(own, lambda job: (job.part, job["unweighted_scene"])).items():
        jobs = sorted({job.key: job for job in jobs}.values(), key=order)
        yield Table.of(f"{part}_rates", f"{part}: rates", [*map(_row, jobs)])
        for N, same in grouped((j for j in jobs if j.run.history), itemgetter("elements")).items():
            table = job_table(same).assign(**{METHOD: [_curve_name(job, same) for job in same]})
            caption = f"Means over the validation set. {setting_caption(table, [BITS, ETA])}"
            look = replace(TRAININGS, name=f"{part}_n{N}", title=f"{part}, N = {N}")
            yield from make(replace(look, caption=caption), table)


def _name(job: Result) -> str:
    if imitated := job.settings.get("imitation.method"):
        return f"{job['method']} (after imitating {imitated})"
    served = [user for user, weight in enumerate(job["weights"], 1) if weight]
    alone = len(served) == 1 < len(job["weights"])
    return f"{job.series} (user {served[0]} alone)" if alone else job.series


def _row(job: Result) -> Row:
    training, metrics = job["training"] and training_text(job), job.run.metrics
    if job.outcome.model_run:
        training = f"{training}, at {job['trained_at'][1]:g} dBm"
    row = {"method": series_label(_name(job)), **setting_cells(job)}
    row |= {"soft validation WSR": metrics.get("val/wsr_soft"), "f_cons": metrics.get("val/f_cons")}
    return row | tested_cells(job) | {"training": training}


def _curve_name(job: Result, beside: Sequence[Result]) -> str:
    details = [f"η = {job['eta']:g}"] if job["eta"] else []
    if len({other["seed"] for other in beside}) > 1:
        details.append(f"seed {job['seed']}")
    if len({other["training"]["train_samples"] for other in beside}) > 1:
        details.append(f"{job['training']['train_samples']:,} samples")
    return with_details(_name(job), details)


@torch.no_grad()
def _quantizer_charts() -> Iterator[Chart]:
    """These two show functions, and need no records."""
    x = torch.linspace(-3, 3, 241, dtype=torch.float64)
    caption = "b = 2, with the thresholds at -1, 0 and 1, where training starts."
    quantizers = {f"c = {c}": Quantizer(2, c) for c in (1, 3, 10)}
    soft = {name: quantizer.soft(x) for name, quantizer in quantizers.items()}
    penalties = {name: quantizer.f_cons(x) for name, quantizer in quantizers.items()}
    for name, label, curves in (
        ("quantizer", "phase (rad)", soft | {"hard": Quantizer(2, 1).hard(x)}),
        ("f_cons", "penalty f_cons", penalties),
    ):
        points = [
            Point(series, "", "", at, Estimate.exact(value))
            for series, values in curves.items()
            for at, value in zip(x.tolist(), values.tolist(), strict=True)
        ]
        look = automatic(name, name, x="x")
        yield Chart(name, look, caption, "quantizer input x", label, points, styles_for(curves))
