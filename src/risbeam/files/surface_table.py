"""A surface's measured states, from a CSV file as a spreadsheet saves it."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from risbeam.errors import InputError, require
from risbeam.files.faults import FileFault, blame
from risbeam.files.formats.cells import (
    SEPARATORS,
    Line,
    cells_of,
    filled_lines,
    is_comment,
    number_in,
)
from risbeam.keys.validation import checked_settings, checked_value
from risbeam.physics.surface import SURFACES, Surface

COLUMNS = ("gain_db", "phase_deg")
SHARED_KEYS = ("name", "group", "columns")
SUMMARIES = ("average", "mean", "sum", "total")
MAX_BYTES = 100_000
UNIT = re.compile(r"\s*(db|deg|\N{DEGREE SIGN})$", re.IGNORECASE)


def surface_from(keys: Mapping[str, Any], columns: Any = None) -> Surface:
    """From the `surface.*` keys and `system.columns`."""
    values = {"columns": checked_value(int | None, columns, "system.columns"), **keys}
    if (name := values.get("name")) in SURFACES.names():
        own = {key: values.pop(key) for key in list(values) if key not in SHARED_KEYS}
        SURFACES.check_options(name, own)
        values["options"] = SURFACES.complete(name, own)
    path = checked_value(str | Path | None, values.pop("file", None), "surface.file")
    if path is None:
        return checked_settings(Surface, values, "surface")
    require(values.get("name") == "table", "surface", "table with surface.file", values.get("name"))
    if typed := next((key for key in COLUMNS if values.get(key)), None):
        raise InputError(f"surface.{typed} and surface.file are both given; keep one of them")
    states = read_states(Path(path).expanduser())
    try:
        return checked_settings(Surface, values | states, "surface")
    except InputError as error:
        raise InputError(f"surface.file {path}: {error}") from None


def read_states(path: Path) -> dict[str, list[float]]:
    """The two columns, in the file's order. Other columns and any lines above are skipped."""
    with blame(f"surface.file {path}"):
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
            raise FileFault("is a workbook; save the sheet as CSV")
        if len(data) > MAX_BYTES:
            raise FileFault(f"holds more than the limit of {MAX_BYTES:,} bytes")
        lines = filled_lines(data, comments=True)
        start, separator, titles = _header(lines)
        rows = [line for line in lines[start + 1 :] if not is_comment(line)]
        return {key: [_value(row, separator, titles, key) for row in rows] for key in COLUMNS}


def _header(lines: list[Line]) -> tuple[int, str, list[str]]:
    for index, (number, line) in enumerate(lines):
        for separator in SEPARATORS:
            # NumPy writes its header as a comment.
            titles = [_plain(title) for title in cells_of(line.lstrip("#% "), separator)]
            if set(COLUMNS) <= set(titles):
                if twice := next((key for key in COLUMNS if titles.count(key) > 1), None):
                    raise FileFault(f"line {number}: two columns are called {twice}; keep one")
                return index, separator, titles
    found = f"it starts with {lines[0][1][:60]!r}" if lines else "it is empty"
    raise FileFault(f"needs columns titled {' and '.join(COLUMNS)}, but {found}")


def _plain(title: str) -> str:
    """Gain (dB) is gain_db."""
    words = re.findall(r"[a-z0-9]+", title.lower().replace("\N{DEGREE SIGN}", " deg"))
    return re.sub("degrees?$", "deg", "_".join(words))


def _value(line: Line, separator: str, titles: list[str], key: str) -> float:
    number, cells, column = line[0], cells_of(line[1], separator), titles.index(key)
    if len(cells) > len(titles):
        raise FileFault(
            f"line {number} has {len(cells)} cells under {len(titles)} titles, which is "
            "ambiguous; with decimal commas, separate the cells by semicolons"
        )
    if summary := next((cell for cell in cells if cell.lower().rstrip(":") in SUMMARIES), None):
        raise FileFault(f"line {number} is marked {summary}, so it may be no state; remove it")
    cell = cells[column] if column < len(cells) else ""
    value = number_in(UNIT.sub("", cell))
    if value is None or value.imag:
        shown = repr(cell[:40]) if cell else "an empty cell"
        raise FileFault(f"line {number}, {key}: {shown} is not a number")
    return value.real
