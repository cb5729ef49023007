"""The paper's figures: those that its sweep files name, and the two functions of its quantizer."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import torch
import yaml

from risbeam.errors import InputError
from risbeam.locations import SWEEPS
from risbeam.networks.quantizer import Quantizer
from risbeam.report.charts import Chart, Point, Section
from risbeam.report.figures.making import add_figure
from risbeam.report.figures.options import named_figures
from risbeam.report.results import Result, grouped
from risbeam.report.statistics import Estimate


def figures_section(papers: Sequence[Result]) -> Section:
    """From the shipped files as they are now, since the stores of releases hold no `figures`."""
    section = Section("The paper's figures")
    for part, jobs in grouped(papers, lambda job: job.part).items():
        figures = yaml.safe_load((SWEEPS / f"{part}.yaml").read_bytes()).get("figures", {})
        for name, options in named_figures(figures, part).items():
            with suppress(InputError):  # Overrides may have left it nothing to show.
                add_figure(section, name, options, jobs)
    section.pictures += quantizer_charts()
    return section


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
