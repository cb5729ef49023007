"""The table of each series minus a baseline, on the same channels."""

from collections.abc import Iterator, Sequence

from risbeam.report.charts import Chart
from risbeam.report.job_settings import PAPER_AXES
from risbeam.report.results import Result, grouped
from risbeam.report.statistics import paired_difference
from risbeam.report.styles import legend_order
from risbeam.report.sweeps.charts import Sample, samples_of
from risbeam.report.sweeps.layout import Layout
from risbeam.report.tables import INTERVAL_HEADER, Cell, Table


def differences(chart: Chart, jobs: Sequence[Result], layout: Layout) -> Table:
    """Its CSV file has the released columns first. In print, those that never change are hidden."""
    labels = {name: style.label for name, style in chart.styles.items()}
    samples = [sample for sample in samples_of(jobs, layout) if sample.series in labels]
    full: list[list[Cell]] = []
    short: list[list[Cell]] = []
    for sample, baseline, bits in _pairs(samples):
        estimate = paired_difference(*(layout.metric.stacked(s.seeds) for s in (sample, baseline)))
        panel, job = ", ".join(filter(None, (sample.row, sample.column))), baseline.seeds[0]
        place = [bits, job["budget"], job["eta"], sample.x]
        names = [labels[sample.series], labels[baseline.series], panel]
        full.append([sample.series, baseline.series, *place, *estimate, *names])
        # Equal rates differ by a rounding error, which would put the whole column into exponents.
        numbers = [value if layout.metric.mean_only else round(value, 3) + 0 for value in estimate]
        short.append([*names, sample.x if layout.x else None, *numbers])

    name, title = f"{chart.name}_differences", f"Differences: {chart.title}"
    axis = PAPER_AXES.get(layout.x or "", layout.x or "x")
    header = ["method", "minus", "b", "budget", "eta", axis, "difference", *INTERVAL_HEADER]
    in_csv = Table(name, title, [*header, "label", "minus label", "panel"], full)

    header = ["method", "minus", "panel", chart.x_label, "difference", *INTERVAL_HEADER]
    fixed = {i: short[0][i] for i in (1, 2, 3) if len({row[i] for row in short}) == 1}
    header = [text for i, text in enumerate(header) if i not in fixed]
    rows = [[cell for i, cell in enumerate(row) if i not in fixed] for row in short]
    note = f"Differences in {layout.metric.label}, on the same test channels."
    note += "".join(
        f" {words} {fixed[i]}."
        for i, words in ((1, "Each method minus"), (2, "For"), (3, f"At {chart.x_label} ="))
        if fixed.get(i) not in (None, "")
    )
    look = chart.look
    return Table(name, title, header, rows, note, look.width or 1, look.formulas, full=in_csv)


def _pairs(samples: Sequence[Sample]) -> Iterator[tuple[Sample, Sample, int | None]]:
    """Each sample with its baseline, which is BCD or else the last series, and their bits."""
    for here in grouped(samples, lambda sample: (sample.row, sample.x, sample.column)).values():
        by_name = {s.series: s for s in sorted(here, key=lambda s: legend_order(s.series))}
        baseline = by_name.get("bcd") or by_name.get("plain_bcd") or [*by_name.values()][-1]
        bits = max(job["bits"] or 0 for sample in here for job in sample.seeds) or None
        for sample in by_name.values():
            if sample is not baseline and sample.seeds[0]["scene"] == baseline.seeds[0]["scene"]:
                yield sample, baseline, bits
