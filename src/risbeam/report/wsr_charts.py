"""WSR against power, N or eta, with the paired differences between the methods."""

from operator import itemgetter

from risbeam.report.charts import (
    WSR_LABEL,
    Chart,
    bits_label,
    budget_caption,
    interval_caption,
    stacked_wsr,
    tested_point,
)
from risbeam.report.results import Result, by_seed, grouped, newest_recipes
from risbeam.report.statistics import paired_difference
from risbeam.report.styles import legend_order
from risbeam.report.tables import Cell, Table, file_stem

AXIS_LABELS = {"power_dbm": "transmit power (dBm)", "elements": "elements N", "eta": "CSI error η"}
FIXED_LABELS = {"power_dbm": "{:g} dBm", "elements": "N = {}"}
PAPER_AXES = {
    "wsr_vs_power": "power_dbm",
    "wsr_vs_elements": "elements",
    "wsr_vs_power_imperfect": "power_dbm",
    "wsr_vs_elements_imperfect": "elements",
    "wsr_vs_eta": "eta",
}
OTHER_PAPER_PARTS = ("c_search", "lambda_calibration", "convergence")
MAX_PANELS = 4


def wsr_charts(results: list[Result]) -> tuple[list[tuple[Chart, Table]], list[str]]:
    """A chart for each sweep and budget, and the reasons why a user's own sweep has none."""
    charts, reasons = [], []
    launches = grouped(results, lambda r: (r.part, r["budget"], r["scene"]))
    order = [*PAPER_AXES, *(part for part, _, _ in launches)]
    for (part, _, _), jobs in sorted(launches.items(), key=lambda item: order.index(item[0][0])):
        varying = (axis for axis in AXIS_LABELS if len({job[axis] for job in jobs}) > 1)
        axis = PAPER_AXES.get(part) or next(varying, None)
        if axis is None or part in OTHER_PAPER_PARTS:
            continue
        if part not in PAPER_AXES and (obstacle := _obstacle(jobs, axis)):
            reasons.append(f"No figure for {part}: {obstacle}. Its numbers are in results.csv.")
            continue
        fixed = [fact for fact in FIXED_LABELS if fact != axis]
        for same in grouped(jobs, itemgetter(*fixed)).values():
            charts.append(_chart(part, axis, newest_recipes(same)))
    return charts, reasons


def _obstacle(jobs: list[Result], axis: str) -> str | None:
    latest = [job for job in jobs if job.launched == jobs[-1].launched]
    places = {(job.series, *itemgetter("bits", "seed", *AXIS_LABELS)(job)) for job in latest}
    if len(places) < len(latest) or newest_recipes(latest) != latest:
        return "one method has several values of c, of lambda or of a budget's setting"
    if axis != "eta" and len({job["eta"] for job in jobs}) > MAX_PANELS:
        return f"it has more than {MAX_PANELS} values of eta"
    return None


def _chart(part: str, axis: str, jobs: list[Result]) -> tuple[Chart, Table]:
    resolutions = sorted({job["bits"] for job in jobs} - {None}) or [None]
    show_eta = axis != "eta" and any(job["eta"] for job in jobs)
    points, differences = [], []
    for (eta, x), here in sorted(grouped(jobs, lambda r: (r["eta"], r[axis])).items()):
        for bits in resolutions:
            row, column = f"η = {eta:g}" * show_eta, bits_label(bits)
            # Continuous phases are drawn in every panel, as the reference.
            shown = (job for job in here if job["bits"] in (bits, None))
            methods = {name: by_seed(group) for name, group in grouped(shown, _series).items()}
            names = sorted(methods, key=legend_order)
            points += [tested_point(name, row, column, x, methods[name]) for name in names]
            reference = "bcd" if "bcd" in methods else names[-1] if names else ""
            for name in filter(reference.__ne__, names):
                pair = stacked_wsr(methods[name]), stacked_wsr(methods[reference])
                cells: list[Cell] = [name, reference, bits, jobs[0]["budget"], eta, x]
                differences.append([*cells, *paired_difference(*pair)])
    first = jobs[0]
    setting = [text.format(first[fact]) for fact, text in FIXED_LABELS.items() if fact != axis]
    setting.append(f"M = {first['antennas']}, K = {first['users']}")
    scenario = "" if first["paper_scene"] else ", not the paper's scenario"
    caption = f"{', '.join(setting)}{scenario}. {budget_caption(jobs)} {interval_caption(jobs)}"
    name = file_stem(part, first["budget"])
    title = f"{part}, budget {first['budget']}"
    chart = Chart(name, title, AXIS_LABELS[axis], WSR_LABEL, points, caption)
    header = ["method", "minus", "b", "budget", "eta", axis, "difference", "95 % low", "95 % high"]
    note = "In bit/s/Hz, paired on the same test channels."
    return chart, Table(f"{name}_differences", f"Differences: {title}", header, differences, note)


def _series(result: Result) -> str:
    return result.series + ("" if result["bits"] else ", continuous")
