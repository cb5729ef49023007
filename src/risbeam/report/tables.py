"""Tables, and the cells that describe a result."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from risbeam.files.writing import csv_text
from risbeam.report.results import Result
from risbeam.report.statistics import mean_estimate
from risbeam.store.records import user_rates

Cell = str | int | float | None
Row = Mapping[str, Cell]
MAX_DECIMALS = 6
INTERVAL_HEADER = ["95 % low", "95 % high"]


@dataclass(frozen=True)
class Table:
    """`width` is set for one that is meant for a paper, and counts the columns of an IEEE page.

    `runs` are by row. `full` has the columns for its CSV file, if a page has no room for them.
    A `folded` one starts closed on the page.
    """

    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    width: int | None = None
    formulas: Collection[str] = ()
    runs: Sequence[Sequence[str]] = ()
    full: "Table | None" = None
    folded: bool = False

    @classmethod
    def of(cls, name: str, title: str, rows: Sequence[Row], note: str = "") -> Self:
        """From rows that name their columns."""
        header = [*dict.fromkeys(column for row in rows for column in row)]
        return cls(name, title, header, [[*map(row.get, header)] for row in rows], note)

    @property
    def texts(self) -> list[Sequence[str]]:
        """Its rows, as they are printed."""
        if self.width is None:
            return [[*map(cell_text, row)] for row in self.rows]
        return [*zip(*map(_with_equal_decimals, zip(*self.rows, strict=True)), strict=True)]

    @property
    def filled_columns(self) -> list[int]:
        columns = range(len(self.header))
        return [i for i in columns if any(row[i] not in (None, "") for row in self.rows)]


def cell_text(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:,.0f}" if 1e4 <= abs(cell) < 1e12 else f"{cell:.4g}"
    return "" if cell is None else str(cell)


def _with_equal_decimals(column: Sequence[Cell]) -> list[str]:
    """Enough for four digits of the largest number and two of the smallest, if they have them."""
    sizes = [abs(cell) for cell in column if isinstance(cell, float) and 0 < abs(cell) < math.inf]
    powers = [math.floor(math.log10(size)) for size in sizes] or [0]
    decimals = max(0, 3 - max(powers), 1 - min(powers))
    while decimals and all(round(size, decimals - 1) == size for size in sizes):
        decimals -= 1
    style = f",.{decimals}f" if decimals <= MAX_DECIMALS else ".2e"
    return [format(cell, style) if isinstance(cell, float) else cell_text(cell) for cell in column]


def to_csv(table: Table) -> str:
    table = table.full or table
    return csv_text([table.header, *table.rows], 12 if table.width else 6)


def all_results(results: Sequence[Result]) -> Table:
    rows = [
        {"sweep": job.part, "run": job.run.name, "budget": job["budget"], **setting_cells(job)}
        | {**tested_cells(job), "run id": job.run.run_id}
        for job in results
    ]
    runs = [[job.run.run_id] for job in results]
    return replace(Table.of("results", "Every result", rows), runs=runs, folded=True)


def setting_cells(job: Result) -> dict[str, Any]:
    facts = {"N": "elements", "b": "bits", "dBm": "power_dbm", "eta": "eta", "seed": "seed"}
    return {column: job[fact] for column, fact in facts.items()}


def tested_cells(job: Result) -> dict[str, Any]:
    wsr = zip(("hard test WSR", *INTERVAL_HEADER), mean_estimate(job.wsr[None]), strict=True)
    rates = " ".join(f"{rate:.2f}" for rate in user_rates(job.run.metrics))
    unserved = job.run.metrics["test/unserved_share"]
    return dict(wsr) | {"rate per user": rates, "a user unserved": unserved}
