"""One matrix as text: CSV and its relatives, from MATLAB, NumPy, pandas or a spreadsheet.

pandas cuts the cells. It must be told the separator and the labels, and reads no complex number.
"""

import io
import re
from codecs import BOM_UTF8
from typing import Any

import numpy as np
import pandas as pd

from risbeam.files.faults import FileFault
from risbeam.files.spellings import pair_names
from risbeam.files.variables import EMPTY, Numeric, Variable, join_parts

MAX_CELLS = 50_000_000
SIGNS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{NO-BREAK SPACE}": " "})
SPACED_SIGN = re.compile(r"(?<=\S) +([+-]) +")
# A spreadsheet's #N/A or #REF!, or its ### for a narrow column, is no comment.
SKIPPED = re.compile(r'"?sep=|```|\s*(%|#(?!N/[ABD]|NV\b|\S{2,8}[!?]|##+[,;|\t]\s*[-+\d(]))')
FAILED = re.compile(r"#(N/[ABD]|NV|[^a-z\s]{2,8}[!?]|##+)")
# A word, a date or a time. Not -61 dBm, which is a value that cannot be read.
LABEL = re.compile(r"$|[^\W\d]|\d+[-/.]\w+[-/.]\d+($|[ T])|\d+ [^\W\d]+\.? \d|\w+:\w")
COMMA_NUMBER = re.compile(r"\s*[+-]?\d+(,\d+)?(e[+-]?\d+)?\s*", re.IGNORECASE)
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
INDEX_TITLES = ("", "index", "unnamed: 0")


def declare_matrix(data: bytes) -> Variable:
    """The numbers in the text `data`, without titles, columns of text or a column of indices."""
    rows = ((n, line) for n, line in lines_of(data).items() if not SKIPPED.match(line))
    lines = {n: SPACED_SIGN.sub(r"\1", line) for n, line in rows}
    if not lines:
        return EMPTY
    cells = cells_of(lines, _separator(list(lines.values())))
    numbers = np.frompyfunc(number_in, 1, 1)(cells.to_numpy())
    is_number = np.not_equal(numbers, np.array(None))
    if not is_number[-1].any():
        raise FileFault(f"line {cells.index[-1]}, the last, holds no numbers")
    # The table starts at the first line that has numbers mostly where the last line has them.
    start = int(np.argmax(is_number[:, is_number[-1]].mean(1) >= 0.5))
    start += _is_numbered_header(cells.iloc[start:])
    if start and any(map(FAILED.fullmatch, cells.iloc[start - 1])):
        raise FileFault(f"line {cells.index[start - 1]} holds a failed formula, and no titles")
    titles, body = cells.iloc[start - 1] if start else None, cells.iloc[start:]
    kept = [c for c in body if is_number[start:, c].any() or not all(map(LABEL.match, body[c]))]
    kept = kept[_has_index(titles, body[kept]) :]
    for row, column in np.argwhere(~is_number[start:, kept]):
        place = f"line {body.index[row]}, column {kept[column] + 1}"
        raise FileFault(f"{place}: {body.iloc[row, kept[column]][:40]!r} is not a number")
    written = " ".join(body[kept].to_numpy().ravel())
    _check_marks(written)
    values = numbers[start:, kept].astype(complex)
    if not (values.imag.any() or re.search(r"\d[ij]", written)):
        values = values.real if titles is None else _join_columns(values.real, [*titles[kept]])
    skipped = ["the header"] if start else []
    skipped += [f"column {c + 1}" for c in sorted({*body} - {*kept}) if any(body[c])]
    remark = f"took {' and '.join(skipped)} for labels" if skipped else ""
    return Numeric(values.shape, values.dtype, lambda: values.__getitem__, remark=remark)


def lines_of(data: bytes) -> dict[int, str]:
    """Those that hold more than separators, by their numbers."""
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.removeprefix(BOM_UTF8).decode("cp1252", "replace")  # As Excel saves it.
    numbered = enumerate(text.translate(SIGNS).splitlines(), 1)
    return {n: line.strip(" ") for n, line in numbered if line.strip('\t ,;|"\x1a')}


def cells_of(lines: dict[int, str], separator: str, width: int = 0) -> pd.DataFrame:
    """Text, by the number of its line. Short rows are filled with "", to at least `width`."""
    rows = [" ".join(line.split()) if separator == " " else line for line in lines.values()]
    width = max(width, *(1 + row.count(separator) for row in rows))
    if width * len(rows) > MAX_CELLS:
        raise FileFault(f"over the limit of {MAX_CELLS:,} cells")
    how: Any = {"dtype": object, "na_filter": False, "skipinitialspace": True, "index_col": False}
    cells = pd.read_csv(io.StringIO("\n".join(rows)), sep=separator, names=range(width), **how)
    return cells.set_axis(list(lines)).map(str.strip)


def _separator(lines: list[str]) -> str:
    if found := next((mark for mark in ";\t|" if mark in lines[-1]), None):
        return found
    if all(map(COMMA_NUMBER.fullmatch, lines[1:] or lines)):
        commas = [line.strip() for line in lines[1:] or lines if "," in line]
        if commas and not re.search(r",0\d|,\d{7}|\d[eE]", " ".join(commas)):
            raise FileFault(f"{commas[0]} is ambiguous, as one number or two; use a decimal point")
        return ";"

    def share_of_numbers(separator: str) -> float:
        cells = (cell.strip('" ') for line in lines[-20:] for cell in line.split(separator))
        return float(np.mean([number_in(cell) is not None for cell in cells if cell]))

    return max(", ", key=share_of_numbers)


def number_in(cell: str) -> complex | None:
    text = cell.strip("'")
    if re.fullmatch(r"\(\s*[\d.,][^ijIJ]*\)", text):
        # A spreadsheet's negative number. NumPy puts only complex ones in brackets.
        text = "-" + text[1:-1].strip()
    text = text.strip("()").replace(",", ".").replace("+-", "-")
    if text.endswith(("i", "I")):
        text = text[:-1].removesuffix("*") + "j"
    try:
        # Python would take the labels j and 1_0 for numbers.
        return None if "_" in text or text in ("j", "J") else complex(text)
    except ValueError:
        return None


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _all_whole(cells: pd.DataFrame) -> bool:
    return not any(re.search(r"\d[.,eEij]\d?|[.(]\d", cell) for cell in cells.to_numpy().flat)


def _is_numbered_header(table: pd.DataFrame) -> bool:
    """pandas titles its columns 0, 1, 2, after an empty cell if it writes the index too."""
    first, rest = [cell for cell in table.iloc[0] if cell], table.iloc[1:]
    if rest.empty:
        return False
    if number_in(first[0]) is None or (not table.iloc[0, 0] and rest.iloc[0, 0]):
        numbers = first[1:] if first[0].lower() in INDEX_TITLES else first
        return _counts_up(numbers) and (first[0] == "0" or numbers != first)
    if not _counts_up(first):
        return False
    # Only NumPy and pandas put numbers in brackets, and they never write one as a bare 0.
    if "(" in "".join(rest.iloc[0]) or (len(first) > 1 and not _all_whole(rest)):
        return True
    if len(first) == 1 and (first != ["0"] or (rest == "0").any(axis=None)):
        return False
    raise FileFault(
        f"line {table.index[0]}: {' '.join(first)[:40]} is ambiguous, as titles or as values; "
        "remove the titles, or write the values with a decimal point"
    )


def _has_index(titles: pd.Series | None, body: pd.DataFrame) -> bool:
    if body.shape[1] < 2:
        return False
    first, last = body.columns[[0, -1]]
    if titles is not None and titles[last] and titles[first].lower() in INDEX_TITLES:
        return True
    alone = len(body) == 1 and titles is None and "(" not in "".join(body.iloc[0])
    return _counts_up([*body[first]]) and not alone and not _all_whole(body)


def _check_marks(written: str) -> None:
    """1,234 is a decimal comma only where another number shows that the file has them."""
    commas = [cell for cell in written.split() if "," in cell]
    if commas and ("." in written or all(map(THOUSANDS.fullmatch, commas))):
        raise FileFault(
            f"{commas[0][:40]} is ambiguous; write every number with a decimal point, and no "
            "separator of thousands"
        )


def _join_columns(values: np.ndarray, titles: list[str]) -> np.ndarray:
    """Columns titled re_1, im_1, re_2, im_2 are two complex ones."""
    if not (pairs := pair_names(titles)):
        return values
    if 2 * len(pairs) != len(titles):
        raise FileFault(
            f"the columns {pairs[0][1]} and {pairs[0][2]} are real and imaginary parts, but others "
            "are not; save a matrix, with no columns of indices"
        )
    real, imaginary = np.transpose(sorted([*map(titles.index, pair[1:])] for pair in pairs))
    return join_parts(values[:, real], values[:, imaginary])
