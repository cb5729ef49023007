"""The option `differences`: each series minus a baseline, on the same test channels."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from risbeam.errors import InputError
from risbeam.report import arranging, pairing
from risbeam.report.arranging import Sample
from risbeam.report.charts import Chart, Item, Point, as_bars, missed_share
from risbeam.report.description import PER_CHANNEL, Description
from risbeam.report.jobs import is_of_method
from risbeam.report.results import grouped
from risbeam.report.statistics import Comparison, Estimate, paired_difference
from risbeam.report.tables import INTERVAL_HEADER, Cell, Table
from risbeam.report.wording import PAPER_AXES, axis_label, joined

# `differences: true` subtracts the first of these that is there.
BASELINES = ("bcd", "plain_bcd")
Pair = tuple[Sample, Sample, Comparison]


def differences(chart: Chart, samples: Sequence[Sample]) -> Iterator[Item]:
    """A table; against a named series, it has paired tests, and a figure gets their plot too."""
    look, metric, order = chart.look, chart.look.metrics[0], [*chart.styles]
    usable = [s for s in samples if s.series in order and all(metric in j.metrics for j in s.seeds)]
    named = look.differences is not True
    pairs = [*(_against_named(usable, look) if named else _against_bcd(usable, metric, order))]
    if not pairs:
        return
    table = _table(chart, pairs, named)
    title, subject, spread = table.title, table.note, "± gives the 95 % interval."
    if named:
        table = replace(table, title=subject, note="")
    table = replace(table, note=joined(table.note, spread, by=" "))
    if not named or look.kind not in ("curves", "bars"):
        yield table
        return
    points = [
        Point(*sample[:4], Estimate(*gap[:3]), missed=missed_share(sample.seeds + baseline.seeds))
        for sample, baseline, gap in pairs
    ]
    styles = {name: chart.styles[name] for name in order if name in {p.series for p in points}}
    points = as_bars(points, styles, look) if look.kind == "bars" else points
    own = replace(look, title=title, y=(metric,), ylabel=(), ylim=None, yscale=None)
    caption = f"{subject} Whiskers are 95 % intervals."
    label = f"difference in {look.y_labels[0]}"
    yield Chart(table.name, own, caption, chart.x_label, label, points, styles, table.full, level=0)
    yield replace(table, name=f"{table.name}_table")


def _against_bcd(samples: Sequence[Sample], metric: str, order: list[str]) -> Iterator[Pair]:
    """Each series minus BCD, or else plain BCD, or else the last in the legend."""

    def rank(sample: Sample) -> tuple[int, ...]:
        method = sample.series.partition(" (")[0]
        named = (test for name in BASELINES for test in (sample.series == name, method == name))
        return *named, order.index(sample.series)

    places = grouped(samples, lambda s: (*s[1:4], s.seeds[0]["scene"], s.seeds[0]["elements"]))
    for here in places.values():
        baseline = max(here, key=rank)
        for sample in sorted(here, key=lambda sample: order.index(sample.series)):
            if sample is not baseline:
                gap = paired_difference(
                    *pairing.both_measured(sample.seeds, baseline.seeds, metric)
                )
                yield sample, baseline, Comparison(*gap)


def _against_named(samples: Sequence[Sample], look: Description) -> Iterator[Pair]:
    """Where the name fits several series, each sample gets the one with the nearest settings."""
    name, metric = str(look.differences), look.metrics[0]
    baselines = [sample for sample in samples if arranging.answers_to(sample, name, look)]
    # Its variants answer to the name of a method too, and are then tested against it.
    baselines = [sample for sample in baselines if sample.series == name] or baselines

    def distance(sample: Sample, baseline: Sample) -> tuple[int, int]:
        ours, theirs = sample.seeds[0].settings, baseline.seeds[0].settings
        keys = [key for key in look.series or () if ours.get(key) != theirs.get(key)]
        return sum(not is_of_method(key) for key in keys), len(keys)

    for sample in (sample for sample in samples if sample not in baselines):
        here = (b for b in baselines if b[1:3] == sample[1:3] and b.x in (sample.x, None))
        tests = [(b, test) for b in here if (test := _test(sample, b, metric))]
        if not (ranked := grouped(tests, lambda test: distance(sample, test[0]))):  # noqa: B023
            continue
        if len(nearest := ranked[min(ranked)]) > 1:
            fitting = " and ".join(baseline.series for baseline, _ in nearest)
            raise InputError(f"differences: {name} fits {fitting}; add a key=value to the name")
        yield sample, *nearest[0]


def _test(sample: Sample, baseline: Sample, metric: str) -> Comparison | None:
    """Over the seeds that both have. There is none if they met other channels."""
    sides = [sample.seeds, baseline.seeds]
    if not any(map(pairing.is_fixed, sides)) and max(map(len, sides)) > 1:
        ours, theirs = map(pairing.by_seed, sides)
        sides = [[own[seed] for seed in ours if seed in theirs] for own in (ours, theirs)]
    pairs = zip(*sides, strict=False)
    if all(sides) and not any(pairing.mismatch(a, b, metric) for a, b in pairs):
        return pairing.compared(sides[0], sides[1], metric)
    return None


def _table(chart: Chart, pairs: Sequence[Pair], tested: bool) -> Table:
    """In print, constant columns are hidden."""
    look, metric = chart.look, chart.look.metrics[0]
    full, short = list[list[Cell]](), list[list[Cell]]()
    for sample, baseline, gap in pairs:
        bits = max(job["bits"] or 0 for job in (*sample.seeds, *baseline.seeds)) or None
        job, panel = baseline.seeds[0], joined(baseline.row, baseline.column)
        names = [*(chart.styles[s.series].label for s in (sample, baseline)), panel]
        place, test = [bits, job["budget"], job["eta"], sample.x], [*gap[3:]] * tested
        full.append([sample.series, baseline.series, *place, *gap[:3], *test, *names])
        over = f"{gap.pairs:,} {gap.over}" if gap.p is not None else ""
        p = "" if gap.p is None else "< 0.001" if gap.p < 0.001 else f"{gap.p:.3f}"
        short.append([*names, sample.x, over, Estimate(*gap[:3]), *[p] * tested])
    name, title = f"{chart.name}_differences", f"Differences: {chart.title}"
    axis = PAPER_AXES.get(look.x or "", look.x or "x")
    header = ["method", "minus", "b", "budget", "eta", axis, "difference", *INTERVAL_HEADER]
    header += [*["p", "over", "pairs"] * tested, "label", "minus label", "panel"]
    in_csv, printed = Table(name, title, header, full), pd.DataFrame(short, dtype=object)
    note = f"Differences in {axis_label(metric)}, on the same test channels."
    words = {1: "Each method minus", 2: "For", 3: f"At {chart.x_label} ="}
    for column, start in (words | {4: "Paired t tests over"}).items():
        if printed[column].nunique(dropna=False) == 1:
            cell = printed.pop(column)[0]
            note += "" if cell in (None, "") else f" {start} {cell}."
    header = ["method", "minus", "panel", chart.x_label, "paired over", "difference", "p"]
    header, rows = [header[column] for column in printed], printed.to_numpy().tolist()
    table = Table(name, title, header, rows, note, look.width, look.formulas, (), in_csv)
    digits = 3 if look.digits is None and PER_CHANNEL.fullmatch(metric) else look.digits
    return replace(table, folded=not tested, digits=digits)
