"""The paper's figures: WSR against power, N, eta, c, lambda and the epoch, and its quantizer."""

from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter

import numpy as np
import torch

from risbeam.networks.quantizer import Quantizer
from risbeam.report.captions import (
    setting_caption,
    tested_caption,
)
from risbeam.report.charts import WSR_LABEL, Chart, Point, tested_point
from risbeam.report.job_settings import PAPER_AXES
from risbeam.report.paper.published import PRESETS
from risbeam.report.results import Result, by_seed, grouped, newest_recipes
from risbeam.report.statistics import Estimate, mean_over_seeds
from risbeam.report.styles import CONTINUOUS, STYLES, style_of
from risbeam.report.sweeps.charts import comparison_chart, differences
from risbeam.report.sweeps.layout import ETA, Layout
from risbeam.report.tables import Table, file_stem
from risbeam.report.wording import setting_text
from risbeam.studies.calibration import PAPER_TRIALS

X_KEYS = {
    "wsr_vs_power": "system.power_dbm",
    "wsr_vs_elements": "system.elements",
    "wsr_vs_power_imperfect": "system.power_dbm",
    "wsr_vs_elements_imperfect": "system.elements",
    "wsr_vs_eta": ETA,
}
SCHEMES = {
    series: f"{STYLES[series].label} (Scheme {number})"
    for number, series in enumerate(("ao", "bcd", "random", CONTINUOUS), 1)
}
# Values of c that make a curve.
MIN_SCAN = 3
_VARIED = ("system.bits", "system.elements", "model.c", "model.lambda", "study.max_trials")
_FIGURE = itemgetter("budget", "scene", "power_dbm", "eta", "variant")


def wsr_charts(results: list[Result]) -> Iterator[tuple[Chart, Table]]:
    """Each with the paired differences between its methods."""
    for part, x in X_KEYS.items():
        fixed = [fact for key, fact in PAPER_AXES.items() if key not in (x, ETA)]
        own = (result for result in results if result.part == part)
        for (budget, _), launched in grouped(own, itemgetter("budget", "scene")).items():
            for jobs in map(newest_recipes, grouped(launched, itemgetter(*fixed)).values()):
                layout = Layout(x, row=ETA if x != ETA and any(j["eta"] for j in jobs) else None)
                name, title = file_stem(part, budget), f"{part}, budget {budget}"
                chart = replace(comparison_chart(name, title, jobs, layout), legend=SCHEMES)
                yield chart, differences(chart, jobs, layout)


def study_charts(results: list[Result]) -> Iterator[Chart]:
    makers = {
        "c_search": _c_chart,
        "lambda_calibration": _lambda_chart,
        "convergence": _convergence,
    }
    for part, make in makers.items():
        own = (result for result in results if result.part == part)
        for jobs in grouped(own, lambda job: (_FIGURE(job), job["method"] in PRESETS)).values():
            chart = make(newest_recipes(jobs))
            if chart.points:
                yield chart


def _panel(job: Result) -> tuple[int, int]:
    """b, with 0 for continuous phases so that panels can be sorted, and N."""
    return job["bits"] or 0, job["elements"]


def _c_chart(jobs: list[Result]) -> Chart:
    points = []
    for (bits, elements), panel in sorted(grouped(jobs, _panel).items()):
        plain = [job for job in panel if job["command"] == "train"]
        if len({job["c"] for job in plain}) < MIN_SCAN:
            continue
        studies = by_seed(job for job in panel if job["command"] == "search-c")
        chosen = {study.run.metrics["quantizer/c"] for study in studies}
        runs = [*plain, *(trial for study in studies for trial in study.trials())]
        for c, same in grouped(runs, lambda run: run.run.metrics["quantizer/c"]).items():
            place = _bits_label(bits), f"N = {elements}"
            points.append(tested_point("dqnn", *place, c, by_seed(same), c in chosen))
    return _scan_chart("c_search", "steepness c", "the c that Algorithm 1 chose", jobs, points)


def _lambda_chart(jobs: list[Result]) -> Chart:
    points = []
    for (bits, elements), panel in sorted(grouped(jobs, _panel).items()):
        # Each seed has lambdas of its own, so its trials are separate points.
        for study in by_seed(job for job in panel if (job["max_trials"] or 0) > PAPER_TRIALS):
            for number, trial in enumerate(study.trials()):
                place = _bits_label(bits), f"N = {elements}", trial.run.metrics["lambda"]
                points.append(tested_point("idqnn", *place, [trial], ringed=number == 1))
    return _scan_chart("lambda_calibration", "penalty λ", "Algorithm 2's λ", jobs, points)


def _scan_chart(
    part: str, x_label: str, ring: str, jobs: list[Result], points: list[Point]
) -> Chart:
    caption = f"A ring marks {ring}. {tested_caption(jobs, _VARIED)}"
    budget = jobs[0]["budget"]
    title = f"{part}, budget {budget}"
    return Chart(file_stem(part, budget), title, x_label, WSR_LABEL, points, caption)


def _convergence(jobs: list[Result]) -> Chart:
    points = []
    curves = grouped(jobs, lambda job: (*_panel(job), job["method"]))
    for phases in ("soft", "hard"):
        for (bits, elements, method), same in sorted(curves.items()):
            histories = [job.run.history for job in by_seed(same)]
            for epoch, metrics in enumerate(zip(*histories, strict=False), 1):
                wsr = mean_over_seeds([values[f"val/wsr_{phases}"] for values in metrics])
                place = f"{phases} WSR (bit/s/Hz)", f"N = {elements}, {_bits_label(bits)}"
                points.append(Point(method, *place, epoch, wsr, seeds=len(histories)))
    shares = []
    for method, own in grouped(jobs, itemgetter("method")).items():
        share = np.mean([job.run.metrics["test/unserved_share"] for job in own])
        shares.append(f"{style_of(method).label} {share:.0%}")
    spread = "; whiskers are 95 % intervals over the seeds, until the first of them stops"
    if all(point.seeds == 1 for point in points):
        spread = ", which have no intervals with one seed"
    caption = (
        f"Means over the validation set{spread}. {setting_caption(jobs, _VARIED)} "
        f"Test channels with a user unserved: {', '.join(shares)}."
    )
    budget = jobs[0]["budget"]
    name, title = file_stem("convergence", budget), f"convergence, budget {budget}"
    return Chart(name, title, "epoch", WSR_LABEL, points, caption, row_labels_are_y_labels=True)


def _bits_label(bits: int) -> str:
    return setting_text("system.bits", bits or None)


@torch.no_grad()
def quantizer_charts() -> Iterator[Chart]:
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
        yield Chart(name, name, "quantizer input x", label, points, caption, markers=False)
