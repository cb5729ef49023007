"""Tables, as CSV and LaTeX. Text stays text in both."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass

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
    def safe(cell: Cell) -> Cell:
        if isinstance(cell, float):
            return f"{cell:.6g}"
        # A spreadsheet would run such text as a formula.
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    rows = (table.header, *table.rows)
    csv.writer(text, lineterminator="\n").writerows(map(safe, row) for row in rows)
    return text.getvalue()


def to_latex(table: Table) -> str:
    """A tabular that needs no package. Names in other scripts need a Unicode engine."""

    def line(row: Sequence[Cell]) -> str:
        cells = ("".join(_LATEX.get(mark, mark) for mark in cell_text(cell)) for cell in row)
        return " & ".join(cells) + r" \\"

    opening = r"\begin{tabular}{" + "l" * len(table.header) + "}"
    body = [line(table.header), r"\hline", *map(line, table.rows)]
    return "\n".join([opening, r"\hline", *body, r"\hline", r"\end{tabular}", ""])
