"""How the rates of single users are spread, which a mean hides."""

from collections.abc import Iterator, Sequence

import numpy as np

from risbeam.report.captions import budget_caption, held_fixed, seeds_text
from risbeam.report.charts import Chart, Point
from risbeam.report.results import Result, by_seed, grouped
from risbeam.report.statistics import Estimate
from risbeam.report.styles import series_label
from risbeam.report.sweeps.layout import MAX_SERIES
from risbeam.report.sweeps.series import named_series
from risbeam.report.sweeps.variation import method_of
from risbeam.report.tables import file_stem

SHARES = np.linspace(0, 1, 101)
MAX_FIGURES = 12


def rate_distributions(
    name: str, title: str, jobs: Sequence[Result], keys: Sequence[str]
) -> Iterator[Chart]:
    """One figure if the curves fit, and otherwise some for each method."""
    series = list(named_series(jobs, keys, []).items())
    parts = [series]
    if len(series) > MAX_SERIES:
        methods = grouped(series, lambda item: method_of(item[1][0])).values()
        parts = [own[i : i + MAX_SERIES] for own in methods for i in range(0, len(own), MAX_SERIES)]
    for part in parts[:MAX_FIGURES]:
        drawn = [job for _, same in part for job in by_seed(same)]
        points = [point for label, same in part for point in _quantiles(label, by_seed(same))]
        caption = (
            f"{held_fixed(drawn, keys)} {budget_caption(drawn, keys)} {seeds_text(drawn)}. "
            "Hard phases; every user on every test channel counts once."
        )
        method = method_of(drawn[0]) if len(parts) > 1 else ""
        yield Chart(
            "_".join(filter(None, (name, "user_rates", file_stem(method) * bool(method)))),
            ", ".join(filter(None, ("Users' rates", series_label(method), title))),
            "a user's rate (bit/s/Hz)",
            "share of users at or below it",
            points,
            caption.strip(),
            markers=False,
        )


def _quantiles(series: str, seeds: Sequence[Result]) -> Iterator[Point]:
    rates = np.concatenate([job.rates.ravel() for job in seeds])
    for share, rate in zip(SHARES, np.quantile(rates, SHARES), strict=True):
        yield Point(series, "", "", float(rate), Estimate.exact(float(share)))
