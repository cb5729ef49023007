"""Tables and figures for a LaTeX document. Only the formulas of a user's labels are not escaped."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from risbeam.report.charts import Picture
from risbeam.report.tables import Cell, Table, cell_text
from risbeam.report.wording import FORMULA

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
    "µ": r"$\mu$",
    "°": r"$^\circ$",
    "\N{GREEK SMALL LETTER LAMDA}": r"$\lambda$",
    "\n": " ",
    "\r": " ",
}


def latex_text(text: str, formulas: Collection[str] = ()) -> str:
    """What stands between dollar signs stays as it is, if it is among `formulas`."""
    parts = FORMULA.split(text) if formulas else [text]
    return "".join(part if part in formulas else "".join(map(_escaped, part)) for part in parts)


def table_latex(table: Table) -> str:
    """It needs no package. A table that a user named is a whole float, and any other a tabular."""

    def line(row: Sequence[Cell]) -> str:
        return " & ".join(latex_text(cell_text(cell), table.formulas) for cell in row) + r" \\"

    numeric = [
        any(isinstance(row[column], int | float) for row in table.rows)
        for column in range(len(table.header))
    ]
    opening = r"\begin{tabular}{" + "".join("r" if each else "l" for each in numeric) + "}"
    body = [line(table.header), r"\hline", *map(line, table.rows)]
    lines = [opening, r"\hline", *body, r"\hline", r"\end{tabular}"]
    if table.columns is None:
        return "\n".join([*lines, ""])
    caption = _caption(table.title, f"tab:{table.name}", table.formulas)
    note = [rf"\par\smallskip {latex_text(table.note)}"] if table.note else []
    tight = r"\footnotesize\setlength{\tabcolsep}{4pt}"
    return _float("table", table.columns, [*caption, tight, *lines, *note])


def figure_latex(picture: Picture) -> str:
    """A float that shows the picture's PDF at its own size. It needs the package graphicx."""
    look = picture.look
    image = rf"\includegraphics{{{picture.name}.pdf}}"
    caption = _caption(picture.caption, f"fig:{picture.name}", look.formulas)
    return _float("figure", look.columns or 1, [image, *caption])


def _caption(text: str, label: str, formulas: Collection[str]) -> list[str]:
    return [rf"\caption{{{latex_text(text, formulas)}}}", rf"\label{{{label}}}"]


def _float(kind: str, columns: int, lines: Sequence[str]) -> str:
    name = f"{kind}*" if columns == 2 else kind
    return "\n".join([rf"\begin{{{name}}}[!t]", r"\centering", *lines, rf"\end{{{name}}}", ""])


def _escaped(mark: str) -> str:
    greek = re.fullmatch(r"GREEK SMALL LETTER (?!OMICRON)(\w+)", unicodedata.name(mark, ""))
    return _LATEX.get(mark) or (rf"$\{greek[1].lower()}$" if greek else mark)
