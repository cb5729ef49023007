"""Tables, and the cells that describe a result."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from risbeam.files.writing import csv_text
from risbeam.report.results import Result
from risbeam.report.statistics import Estimate, mean_estimate
from risbeam.store.records import user_rates

Cell = str | int | float | Estimate | None
Row = Mapping[str, Cell]
MAX_DECIMALS = 6
INTERVAL_HEADER = ["95 % low", "95 % high"]
MISSED = "share with a constraint missed"


@dataclass(frozen=True)
class Table:
    """`width` is set for one that is meant for a paper, and counts the columns of an IEEE page.

    `runs` are by row. `full` has the columns for its CSV file, if a page has no room for them.
    A `folded` one starts closed on the page, and one that `leads` stands before the figures.
    Estimates are printed with any `digits` after the point. `bold` has pairs of row and column.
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
    leads: bool = False
    digits: int | None = None
    bold: Collection[tuple[int, int]] = ()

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
        columns = (_column_texts(column, self.digits) for column in zip(*self.rows, strict=True))
        return [*zip(*columns, strict=True)]

    @property
    def filled_columns(self) -> list[int]:
        columns = range(len(self.header))
        return [i for i in columns if any(row[i] not in (None, "") for row in self.rows)]


def cell_text(cell: Cell) -> str:
    if isinstance(cell, Estimate):
        return _column_texts([cell], None)[0]
    if isinstance(cell, float):
        return f"{cell:,.0f}" if 1e4 <= abs(cell) < 1e12 else f"{cell:.4g}"
    return "" if cell is None else str(cell)


def _column_texts(column: Sequence[Cell], digits: int | None) -> list[str]:
    values = [cell.value if isinstance(cell, Estimate) else cell for cell in column]
    style = _equal_decimals([value for value in values if isinstance(value, float)])

    def text(cell: Cell) -> str:
        if not isinstance(cell, Estimate):
            return format(cell, style) if isinstance(cell, float) else cell_text(cell)
        own, half = style if digits is None else f"z,.{digits}f", cell.high - cell.value
        return f"{cell.value:{own}}" + f" ± {half:{own}}" * (half > 0)

    return [*map(text, column)]


def _equal_decimals(values: Sequence[float]) -> str:
    """Enough for four digits of the largest number and two of the smallest, if they have them."""
    sizes = [abs(value) for value in values if 0 < abs(value) < math.inf]
    powers = [math.floor(math.log10(size)) for size in sizes] or [0]
    decimals = max(0, 3 - max(powers), 1 - min(powers))
    while decimals and all(round(size, decimals - 1) == size for size in sizes):
        decimals -= 1
    return f",.{decimals}f" if decimals <= MAX_DECIMALS else ".2e"


def to_csv(table: Table) -> str:
    """A column of estimates holds their values, and their intervals follow the last column."""
    table = table.full or table
    header, rows = [*table.header], [[*row] for row in table.rows]
    for place, column in enumerate(zip(*table.rows, strict=True)):
        parts = [
            cell.cells if isinstance(cell, Estimate) else [cell, None, None] for cell in column
        ]
        ends = INTERVAL_HEADER * any(low is not None for _, low, _ in parts)
        header += [f"{header[place]}, {end}" for end in ends]
        for row, (value, *interval) in zip(rows, parts, strict=True):
            row[place] = value
            row += interval[: len(ends)]
    return csv_text([header, *rows], 12 if table.width else 6)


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
    missed = {} if job.missed is None else {MISSED: job.missed}
    aim = {"objective": job.run.metrics[job["aim"]]} if job["aim"] == "test/objective" else {}
    return dict(wsr) | aim | {"rate per user": rates, "a user unserved": unserved} | missed
