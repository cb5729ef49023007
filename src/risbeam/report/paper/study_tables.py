"""The paper's two tables, and operation counts beside measured times."""

from collections.abc import Iterator
from itertools import pairwise
from operator import itemgetter

from risbeam.networks.backbones import HIDDEN_MULTIPLES
from risbeam.report.paper import published
from risbeam.report.results import Result, grouped
from risbeam.report.styles import method_order, series_label
from risbeam.report.tables import Row, Table, setting_cells, tested_cells
from risbeam.report.wording import file_stem

OPERATIONS_NOTE = (
    "Multiply-adds of the paper's network, and of one BCD iteration, by the paper's formulas. "
    "Times are the least that a batched test run took at b = 2, under whatever load the "
    "machine had; the benchmarks compare methods under equal conditions."
)
_shape = itemgetter("elements", "antennas", "users", "direct")


def study_tables(results: list[Result]) -> Iterator[Table]:
    for budget, jobs in grouped(results, itemgetter("budget")).items():
        distinct = sorted({job.key: job for job in jobs}.values(), key=_order)
        searches = [_best_c(job) for job in distinct if job["command"] == "search-c"]
        yield Table.of(file_stem("best_c", budget), f"Best c, budget {budget}", searches)
        studies = [job for job in distinct if job["command"] == "calibrate" and job.trials()[1:]]
        rows = [*{study.trials()[1].run.key: _calibration(study) for study in studies}.values()]
        yield Table.of(file_stem("lambda", budget), f"Calibration of lambda, budget {budget}", rows)
        plain = (job for job in distinct if job.matches(bits=2, eta=0) and job["command"] != "tune")
        # A solution that was made elsewhere has no time.
        timed = sorted((job for job in plain if job.run.seconds_per_channel), key=_shape)
        rows = [*map(_operations, grouped(timed, lambda job: (job.series, _shape(job))).values())]
        title = f"Operations and time, budget {budget}"
        yield Table.of(file_stem("operations", budget), title, rows, OPERATIONS_NOTE)


def _best_c(study: Result) -> Row:
    papers = published.BEST_C.get(study["bits"], {}).get(study["elements"])
    row = setting_cells(study) | {"c": study.run.metrics["quantizer/c"]}
    row["paper's c"] = papers if _as_in_paper(study) else None
    row["tried"] = " ".join(f"{trial.run.metrics['quantizer/c']:.4g}" for trial in study.trials())
    return row | tested_cells(study) | {"training": _training(study)}


def _calibration(study: Result) -> Row:
    (pretraining, idqnn, *_), row = study.trials(), setting_cells(study)
    row["f_cons"] = pretraining.run.metrics["val/f_cons"]
    row["soft WSR_c"] = pretraining.run.metrics["val/wsr_soft"]
    papers = _as_in_paper(study) and study["bits"] == 2 and published.CALIBRATION.get(row["N"])
    row |= {"lambda": idqnn.run.metrics["lambda"], "paper's": " / ".join(map(str, papers or ()))}
    return row | tested_cells(idqnn) | {"training": _training(study)}


def _operations(same: list[Result]) -> Row:
    series, (N, M, K, direct) = same[0].series, _shape(same[0])
    count, whole = 2 * K * N * M + K * M**2 + (K * N) ** 2 if series == "bcd" else None, None
    if series in published.ORIGINALS:
        layers = [times * (N + 2 * K * M) for times in (*HIDDEN_MULTIPLES, 1)]
        count = sum(fan_in * units for fan_in, units in pairwise(layers))
        whole = count + 2 * (N * (M + K) + (K * M if direct else 0)) * layers[0]
    counts = {"paper's count": count, "with the input layer": whole}
    time = 1e6 * min(job.run.seconds_per_channel for job in same)
    return {"method": series, "N": N, "M": M, "K": K, **counts, "µs per channel": time}


def _as_in_paper(job: Result) -> bool:
    return job.matches(paper_scene=True, power_dbm=5, eta=0) and job.series in published.ORIGINALS


def _training(study: Result) -> str | None:
    """The tables have no column for the network, so any but the paper's is named here."""
    if study.series in published.ORIGINALS:
        return study.training
    return f"{series_label(study.series)}: {study.training}"


def _order(job: Result) -> tuple[object, ...]:
    place = job["eta"], job["power_dbm"], job["bits"] or 0, job["elements"]
    return *place, method_order(job["method"]), job["method"], job["seed"]
