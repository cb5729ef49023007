"""One matrix as text: CSV and its relatives, from MATLAB, NumPy, pandas or a spreadsheet.

numpy.loadtxt and pandas must be told the separator, the decimal mark and the labels, and read
neither MATLAB's 1+2i nor a complex number with decimal commas.
"""

import re
from dataclasses import replace

import numpy as np

from risbeam.files.faults import FileFault
from risbeam.files.formats.cells import SEPARATORS, SPACES, Line, cells_of, filled_lines, number_in
from risbeam.files.spellings import pair_names
from risbeam.files.variables import EMPTY, Numeric, Variable, from_memory, join_parts

COMMA_NUMBER = re.compile(r"\s*[+-]?\d+(,\d+)?(e[+-]?\d+)?\s*", re.IGNORECASE)
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
INDEX_TITLES = ("", "index", "unnamed: 0")
SAMPLED_LINES = 20


def declare_matrix(data: bytes) -> Variable:
    """The numbers in the text `data`, without any titles or column of indices."""
    lines = filled_lines(data)
    if not lines:
        return EMPTY
    separator = _separator(lines)
    start = next((i for i, line in enumerate(lines) if _numbers_in(line, separator)), None)
    if start is None:
        raise FileFault("no line holds numbers")
    header = cells_of(lines[start - 1][1], separator) if start else None
    body = lines[start:]
    if _is_numbered_header(body, separator):
        header, body = cells_of(body[0][1], separator), body[1:]
    columns = _filled_columns(body, separator)
    skipped = [] if header is None else ["the header"]
    if _has_index(header, body, separator, columns):
        skipped.append("the first column")
        columns = columns[1:]
    values = _parse(body, separator, columns)
    if header is not None:
        values = _join_columns(values, header[-len(columns) :])
    matrix = from_memory(values)
    if skipped and isinstance(matrix, Numeric):
        return replace(matrix, remark=f"took {' and '.join(skipped)} for labels")
    return matrix


def _numbers_in(line: Line, separator: str) -> int:
    """How many cells are numbers, or 0 for a title, in which words outnumber them."""
    cells = [cell for cell in cells_of(line[1], separator) if cell]
    count = sum(number_in(cell) is not None for cell in cells)
    return count if 2 * count >= len(cells) else 0


def _separator(lines: list[Line]) -> str:
    last = lines[-SAMPLED_LINES:]
    for separator in SEPARATORS[:3]:
        if separator in last[-1][1].strip(" "):
            return separator
    if all(COMMA_NUMBER.fullmatch(line) for _, line in lines[1:] or lines):
        return _one_column_or_two(lines)

    def misfits(separator: str) -> int:
        cells = (cell for _, line in last for cell in cells_of(line, separator))
        return sum(number_in(cell) is None for cell in cells if cell)

    # Cut at its commas, "1,5 2,5" leaves "5 2"; cut at its spaces, "1, 2" leaves "1,".
    spaced = not any(re.search(r',\s|\s,|,"|",|,$', line) for _, line in last)
    several = len(cells_of(last[-1][1], SPACES)) > 1
    return SPACES if spaced and several and misfits(SPACES) < misfits(",") else ","


def _one_column_or_two(lines: list[Line]) -> str:
    """Lines such as 1,5 are one number with a decimal comma, or two whole numbers."""
    with_comma = [(number, line.strip()) for number, line in lines[1:] or lines if "," in line]
    if not with_comma or any(re.search(r",0\d|,\d{7}|\d[eE]", line) for _, line in with_comma):
        return ";"
    number, line = with_comma[0]
    raise FileFault(
        f"line {number}: {line} is ambiguous, as one number or two; write it with a decimal point"
    )


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _all_whole(lines: list[Line]) -> bool:
    return not any(re.search(r"[.(ij]|\d[eE]|\d,\d+[;\t\"]", line) for _, line in lines)


def _is_numbered_header(body: list[Line], separator: str) -> bool:
    """pandas titles its columns 0, 1, 2, after an empty cell if it writes the index too."""
    first, rest = cells_of(body[0][1], separator), body[1:]
    if not rest:
        return False
    if number_in(first[0]) is None:
        return _counts_up(first[1:])
    if not _counts_up(first):
        return False
    # Only NumPy and pandas put numbers in brackets, and they never write one as a bare 0.
    if "(" in rest[0][1] or (len(first) > 1 and not _all_whole(rest)):
        return True
    if len(first) == 1 and (first != ["0"] or any(line.strip() == "0" for _, line in rest)):
        return False
    raise FileFault(
        f"line {body[0][0]}: {' '.join(first)[:40]} is ambiguous, as titles or as values; "
        "remove the titles, or write the values with a decimal point"
    )


def _filled_columns(body: list[Line], separator: str) -> range:
    """A table need not start in a spreadsheet's first column."""
    rows = [cells_of(line, separator) for _, line in body[:SAMPLED_LINES]]
    start = min(next((i for i, cell in enumerate(row) if cell), 0) for row in rows)
    return range(start, len(rows[0]))


def _has_index(header: list[str] | None, body: list[Line], separator: str, columns: range) -> bool:
    if len(columns) < 2:
        return False
    if header and len(header) == columns.stop and header[columns[0]].lower() in INDEX_TITLES:
        return True
    labels = ["".join(cells_of(line, separator)[columns[0] :][:1]) for _, line in body]
    if all(label and number_in(label) is None for label in labels):
        return True
    alone = len(body) == 1 and header is None and "(" not in body[0][1]
    return _counts_up(labels) and not alone and not _all_whole(body)


def _parse(body: list[Line], separator: str, columns: range) -> np.ndarray:
    rows = []
    marks: dict[str, str] = {}
    for number, line in body:
        cells = cells_of(line, separator)
        if len(cells) != columns.stop or any(cells[: max(0, columns.start - 1)]):
            raise FileFault(
                f"line {number} has {len(cells)} cells, but line {body[0][0]} has {columns.stop}"
            )
        cells = cells[columns.start :]
        row = [number_in(cell) for cell in cells]
        if None in row:
            column = row.index(None)
            shown = repr(cells[column][:40]) if cells[column] else "an empty cell"
            place = f"line {number}, column {columns[column] + 1}"
            raise FileFault(f"{place}: {shown} is not a number")
        _note_marks(cells, number, marks)
        rows.append(np.array(row))
    if "," in marks and "." in marks:
        raise FileFault(f"the decimal mark is ambiguous: {marks[',']}, but {marks['.']}")
    if "thousands" in marks and "," not in marks:
        raise FileFault(
            f"{marks['thousands']}, which is ambiguous; write numbers with a decimal point and "
            "no separator of thousands"
        )
    values = np.array(rows)
    written_complex = any(re.search(r"\d[ij]", line) for _, line in body)
    return values if written_complex or values.imag.any() else values.real


def _note_marks(cells: list[str], line: int, marks: dict[str, str]) -> None:
    """Keep the first example of each decimal mark, and of a comma that may group thousands."""
    for cell in cells:
        if "," in cell or "." in cell:
            mark = "." if "." in cell else "thousands" if THOUSANDS.fullmatch(cell) else ","
            if mark not in marks:
                marks[mark] = f"line {line} has {cell[:40]}"


def _join_columns(values: np.ndarray, titles: list[str]) -> np.ndarray:
    """Columns titled re_1, im_1, re_2, im_2 are two complex ones."""
    pairs = pair_names(titles) if len(titles) == values.shape[1] else []
    if not pairs or np.iscomplexobj(values):
        return values
    if 2 * len(pairs) != len(titles):
        raise FileFault(
            f"the columns {pairs[0][1]} and {pairs[0][2]} are real and imaginary parts, but others "
            "are not; save a matrix, with no columns of indices"
        )
    column = {title: index for index, title in enumerate(titles)}
    real, imaginary = zip(*sorted((column[a], column[b]) for _, a, b in pairs), strict=True)
    return join_parts(values[:, real], values[:, imaginary])
