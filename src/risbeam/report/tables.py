"""Tables as CSV and LaTeX, and the cells that describe a result."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from risbeam.files.writing import csv_text
from risbeam.report.results import Result
from risbeam.report.statistics import mean_estimate
from risbeam.store.records import user_rates

Cell = str | int | float | None

_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's \\, a bracket or a star would be read as an argument.
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "\N{MINUS SIGN}": "$-$",
    "\n": " ",
    "\r": " ",
}


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""


def file_stem(*parts: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", "_".join(parts)).strip("_")[:80] or "unnamed"


def cell_text(cell: Cell) -> str:
    return "" if cell is None else f"{cell:.4g}" if isinstance(cell, float) else str(cell)


def to_csv(table: Table) -> str:
    return csv_text([table.header, *table.rows])


def to_latex(table: Table) -> str:
    """A tabular that needs no package. Names in other scripts need a Unicode engine."""

    def line(row: Sequence[Cell]) -> str:
        cells = ("".join(_LATEX.get(mark, mark) for mark in cell_text(cell)) for cell in row)
        return " & ".join(cells) + r" \\"

    opening = r"\begin{tabular}{" + "l" * len(table.header) + "}"
    body = [line(table.header), r"\hline", *map(line, table.rows)]
    return "\n".join([opening, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


INTERVAL_HEADER = ["95 % low", "95 % high"]
SETTING_HEADER = ["N", "b", "dBm", "eta", "seed"]
TESTED_HEADER = ["hard test WSR", *INTERVAL_HEADER, "rate per user", "a user unserved"]


def all_results(results: list[Result]) -> Table:
    rows = [
        [
            job.part,
            job.run.name,
            job["budget"],
            *setting_cells(job),
            *tested_cells(job),
            job.run.run_id,
        ]
        for job in results
    ]
    header = ["sweep", "run", "budget", *SETTING_HEADER, *TESTED_HEADER, "run id"]
    return Table("results", "Every result", header, rows)


def setting_cells(job: Result) -> list[Cell]:
    return [job[fact] for fact in ("elements", "bits", "power_dbm", "eta", "seed")]


def tested_cells(job: Result) -> list[Cell]:
    rates = " ".join(f"{rate:.2f}" for rate in user_rates(job.run.metrics))
    return [*mean_estimate(job.wsr[None]), rates, job.run.metrics["test/unserved_share"]]
