"""Tables and figures for a LaTeX document. All is escaped but a user's formulas and <tex> parts."""

import re
import textwrap
import unicodedata
from collections.abc import Collection, Sequence

from risbeam.report.charts import Chart
from risbeam.report.statistics import Estimate
from risbeam.report.tables import Table
from risbeam.report.wording import FORMULA, TEX, is_number, joined, unmarked

# Characters on a line of a table's header.
HEADER_ROOM = 11
_ESCAPES = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "\r": " "},
    # After a row's \\, a bracket or a star would be read as an argument.
    **{"[": "{[}", "*": "{*}"},
}
_GREEK = {
    mark: "\\" + (letter.title() if mark.isupper() else letter.lower()).replace("amda", "ambda")
    for mark in map(chr, range(ord("\N{GREEK CAPITAL LETTER ALPHA}"), ord("ω") + 1))
    for letter in re.findall(r"LETTER (\w+)$", unicodedata.name(mark, ""))
}
# What pdflatex knows only by a command, in mathematics.
_SYMBOLS = _GREEK | {
    **{"±": r"\pm", "≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "∞": r"\infty"},
    **{"∈": r"\in", "∝": r"\propto", "√": r"\surd", "→": r"\to", "·": r"\cdot", "µ": r"\mu"},
    **{"°": r"{}^\circ", "²": "{}^2", "³": "{}^3"},
    "\N{MINUS SIGN}": "-",
    "\N{MULTIPLICATION SIGN}": r"\times",
    "\N{GREEK SMALL LETTER OMICRON}": "o",
    "\N{GREEK SMALL LETTER FINAL SIGMA}": r"\varsigma",
    "\N{GREEK PHI SYMBOL}": r"\phi",
    # These capitals look like Latin ones, and have no command.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)),  # noqa: RUF001
}
_IN_TEXT = str.maketrans(_ESCAPES | {mark: f"${name}$" for mark, name in _SYMBOLS.items()})
_IN_FORMULA = str.maketrans({mark: f"{{{name}}}" for mark, name in _SYMBOLS.items()})


def latex_text(text: str, formulas: Collection[str] = ()) -> str:
    """Mathematics and the parts in <tex> stay LaTeX, if they are among `formulas`."""

    def written(part: str) -> str:
        if part not in formulas:
            return part.translate(_IN_TEXT)
        if TEX.fullmatch(part):
            return unmarked(part)
        return re.sub(r"(?<!\\)[&#%]", r"\\\g<0>", part).translate(_IN_FORMULA)

    return "".join(map(written, FORMULA.split(text)))


def table_latex(table: Table) -> str:
    """One with a `width` is a whole float, which needs graphicx. Any other is a bare tabular."""
    cells = (pair for row in table.rows for pair in enumerate(row))
    numeric = {i for i, cell in cells if is_number(cell) or isinstance(cell, Estimate)}
    sides = ["r" if column in numeric else "l" for column in range(len(table.header))]
    header = [_heading(text, side, table) for text, side in zip(table.header, sides, strict=True)]
    rows = [[latex_text(text, table.formulas) for text in row] for row in table.texts]
    for row, column in table.bold:
        rows[row][column] = rf"\textbf{{\boldmath {rows[row][column]}}}"
    first, *rest = (" & ".join(row) + r" \\" for row in (header, *rows))
    opening = rf"\begin{{tabular}}{{{''.join(sides)}}}"
    lines = [opening, r"\hline", first, r"\hline", *rest, r"\hline", r"\end{tabular}"]
    if table.width is None:
        return "\n".join([*lines, ""])
    caption = _caption(table.title, f"tab:{table.name}", table.formulas)
    note = [rf"\par\smallskip {latex_text(table.note, table.formulas)}"] if table.note else []
    tight = r"\footnotesize\setlength{\tabcolsep}{3pt}"
    return _float("table", table.width, [*caption, tight, *_fitted(lines, table), *note])


def _heading(text: str, side: str, table: Table) -> str:
    """In a table of one column, a long heading takes several lines."""
    lines = textwrap.wrap(text, HEADER_ROOM, break_long_words=False)
    if table.width != 1 or len(lines) < 2 or FORMULA.search(text):
        return latex_text(text, table.formulas)
    stack = r"\\".join(map(latex_text, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stack}\end{{tabular}}"


def _fitted(tabular: Sequence[str], table: Table) -> list[str]:
    """Only LaTeX knows how wide a table is, so it shrinks one that is too wide, and warns."""
    advice = "try width: 2 under figures" if table.width == 1 else "give it fewer columns"
    warning = rf"\PackageWarning{{risbeam}}{{Table {table.name} was shrunk to fit; {advice}}}"
    shrunk = r"\resizebox{\linewidth}{!}{\usebox0}"
    choice = rf"\ifdim\wd0>\linewidth{warning}{shrunk}\else\usebox0\fi"
    return [r"\sbox0{%", *tabular[:-1], tabular[-1] + "}", choice]


def figure_latex(picture: Chart) -> str:
    """A float that shows the picture's PDF at its own size. It needs the package graphicx."""
    look = picture.look
    image = rf"\includegraphics{{{picture.name}.pdf}}"
    # The picture cannot hold LaTeX, so the caption repeats the labels that have some.
    labels = (*(style.label for style in picture.styles.values()), picture.x_label, picture.y_label)
    marked = "; ".join(dict.fromkeys(filter(TEX.search, labels)))
    text = joined(picture.caption, marked and f"{marked}.", by=" ")
    caption = _caption(text, f"fig:{picture.name}", look.formulas)
    return _float("figure", look.width, [image, *caption])


def _caption(text: str, label: str, formulas: Collection[str]) -> list[str]:
    return [rf"\caption{{{latex_text(text, formulas)}}}", rf"\label{{{label}}}"]


def _float(kind: str, width: int, lines: Sequence[str]) -> str:
    name = f"{kind}*" if width == 2 else kind
    return "\n".join([rf"\begin{{{name}}}[!t]", r"\centering", *lines, rf"\end{{{name}}}", ""])
