"""The paper's two tables, and operation counts beside measured times."""

from collections.abc import Iterator
from itertools import pairwise
from operator import itemgetter

from risbeam.networks.backbones import HIDDEN_MULTIPLES
from risbeam.report.paper import published
from risbeam.report.results import Result, grouped
from risbeam.report.styles import method_order, series_label
from risbeam.report.tables import (
    SETTING_HEADER,
    TESTED_HEADER,
    Cell,
    Table,
    setting_cells,
    tested_cells,
)
from risbeam.report.wording import file_stem


def study_tables(results: list[Result]) -> Iterator[Table]:
    for budget, jobs in grouped(results, itemgetter("budget")).items():
        distinct = sorted({job.key: job for job in jobs}.values(), key=_order)
        by_command = grouped(distinct, itemgetter("command"))
        yield _best_c(budget, by_command.get("search-c", []))
        yield _lambdas(budget, by_command.get("calibrate", []))
        yield _operations(budget, distinct)


def _best_c(budget: str, studies: list[Result]) -> Table:
    rows = []
    for study in studies:
        tried = " ".join(f"{trial.run.metrics['quantizer/c']:.4g}" for trial in study.trials())
        papers = published.BEST_C.get(study["bits"], {}).get(study["elements"])
        found = [study.run.metrics["quantizer/c"], papers if _as_in_paper(study) else None, tried]
        rows.append([*setting_cells(study), *found, *tested_cells(study), _training(study)])
    header = [*SETTING_HEADER, "c", "paper's c", "tried", *TESTED_HEADER, "training"]
    return Table(file_stem("best_c", budget), f"Best c, budget {budget}", header, rows)


def _lambdas(budget: str, studies: list[Result]) -> Table:
    rows: dict[str, list[Cell]] = {}
    for study in studies:
        if len(trials := study.trials()) < 2:
            continue
        pretraining, idqnn = trials[0].run.metrics, trials[1]
        ours = pretraining["val/f_cons"], pretraining["val/wsr_soft"], idqnn.run.metrics["lambda"]
        papers = published.CALIBRATION.get(study["elements"])
        comparable = papers and _as_in_paper(study) and study["bits"] == 2
        shown = " / ".join(map(str, papers or ())) if comparable else None
        tested = *tested_cells(idqnn), _training(study)
        rows[idqnn.run.key] = [*setting_cells(study), *ours, shown, *tested]
    calibrated = "f_cons", "soft WSR_c", "lambda", "paper's"
    header = [*SETTING_HEADER, *calibrated, *TESTED_HEADER, "training"]
    title = f"Calibration of lambda, budget {budget}"
    return Table(file_stem("lambda", budget), title, header, list(rows.values()))


def _operations(budget: str, jobs: list[Result]) -> Table:
    plain = (job for job in jobs if job.matches(bits=2, eta=0) and job["command"] != "tune")
    # A solution that was made elsewhere has no time.
    plain = (job for job in plain if job.run.seconds_per_channel)
    rows: list[list[Cell]] = []
    shape = itemgetter("elements", "antennas", "users", "direct")
    for same in grouped(sorted(plain, key=shape), lambda job: (job.series, shape(job))).values():
        series, (N, M, K, direct) = same[0].series, shape(same[0])
        seconds = min(job.run.seconds_per_channel for job in same)
        rows.append([series, N, M, K, *_operation_counts(series, N, M, K, direct), 1e6 * seconds])
    header = ["method", "N", "M", "K", "paper's count", "with the input layer", "µs per channel"]
    note = (
        "Multiply-adds of the paper's network, and of one BCD iteration, by the paper's formulas. "
        "Times are the least that a batched test run took at b = 2, under whatever load the "
        "machine had; the benchmarks compare methods under equal conditions."
    )
    title = f"Operations and time, budget {budget}"
    return Table(file_stem("operations", budget), title, header, rows, note)


def _operation_counts(series: str, N: int, M: int, K: int, direct: bool) -> tuple[Cell, Cell]:
    """The paper's own count, and for its network the count with the input layer."""
    if series in ("dqnn", "idqnn"):
        inputs, H = 2 * (N * (M + K) + (K * M if direct else 0)), N + 2 * K * M
        layers = [times * H for times in (*HIDDEN_MULTIPLES, 1)]
        inner = sum(fan_in * units for fan_in, units in pairwise(layers))
        return inner, inner + inputs * layers[0]
    return (2 * K * N * M + K * M**2 + (K * N) ** 2 if series == "bcd" else None), None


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
