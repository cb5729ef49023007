"""The paper's curves of WSR against power, N and eta."""

from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter

from risbeam.report.charts import Chart
from risbeam.report.job_settings import PAPER_AXES
from risbeam.report.results import Result, grouped, newest_recipes
from risbeam.report.styles import CONTINUOUS, STYLES
from risbeam.report.sweeps.comparison import comparison_chart, differences
from risbeam.report.sweeps.layout import ETA, Layout
from risbeam.report.tables import Table, file_stem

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
