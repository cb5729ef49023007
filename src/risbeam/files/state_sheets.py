"""A surface's measured states, from a CSV file as a spreadsheet or an instrument saves it."""

import cmath
import math
import re
from collections.abc import Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from risbeam.files.faults import FileFault, blame
from risbeam.files.formats.cells import (
    SEPARATORS,
    Line,
    cells_of,
    filled_lines,
    is_comment,
    number_in,
)
from risbeam.physics.surface import GAIN_RANGE_DB

MAX_BYTES = 100_000
SUMMARIES = ("average", "mean", "sum", "total")
UNIT = re.compile(r"\s*(db|deg|rad|\N{DEGREE SIGN}|v|[kmg]?hz)$", re.IGNORECASE)
MAX_TURNS = 20
# In each unit of phase. Where a title has several, the first of these counts.
DEGREES = {"pi": 180.0, "mrad": 0.18 / math.pi, "rad": 180 / math.pi, "deg": 1.0}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# Words in a title: of the two quantities, of what names a state, and of conditions of measurement.
LINEAR_WORDS = {"amplitude", "amp", "magnitude", "mag", "abs"}
GAIN_WORDS = LINEAR_WORDS | {"gain", "loss", "attenuation", "s", "s11", "gamma", "reflection"}
PHASE_WORDS = {"phase", "ang", "cang", "arg"}
STATE_WORDS = {"state", "code", "bias", "voltage", "volts", "v", "level", "bit", "pin", "diode"}
CONDITION_WORDS = {
    *("frequency", "freq", "f", "temperature", "temp", "incidence", "angle", "theta", "phi"),
    *("polarisation", "polarization", "pol", "board", "run", "repeat", "trial", *HERTZ),
}
OTHER_WORDS = {
    *("error", "std", "uncertainty", "tolerance", "incidence", "note", "notes", "comment"),
    *("target", "ideal", "nominal", "design", "desired"),
}


class Column(NamedTuple):
    """`words` are those of its title, in lower case, with deg for a degree sign."""

    place: int
    title: str
    words: set[str]

    def has(self, words: set[str]) -> bool:
        return bool(words & (self.words | {word.rstrip("0123456789") for word in self.words}))


class Row(NamedTuple):
    number: int
    cells: list[str]

    def text(self, column: Column) -> str:
        return self.cells[column.place] if column.place < len(self.cells) else ""

    def value(self, column: Column) -> float | str:
        return _value_of(self.text(column))

    def number_at(self, column: Column) -> float:
        if isinstance(value := self.value(column), str):
            shown = repr(self.text(column)[:40]) if value else "an empty cell"
            raise FileFault(f"line {self.number}, {column.title}: {shown} is not a number")
        return value


def read_states(path: Path, chosen: Mapping[str, Any], ghz: float | None) -> dict[str, list[float]]:
    """`gain_db` and `phase_deg`, in the file's order.

    `chosen` has a value for some columns, each named by the start of its title, and `ghz` one for
    the frequency. Only the rows with those values are read.
    """
    with blame(f"surface.file {path}"):
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
            raise FileFault("is a workbook; save the sheet as CSV")
        if len(data) > MAX_BYTES:
            raise FileFault(f"holds more than the limit of {MAX_BYTES:,} bytes")
        lines = _with_units_in_titles(filled_lines(data, comments=True))
        start, separator, columns, pair = _header(lines)
        body = (line for line in lines[start + 1 :] if not (is_comment(line) or line[1] == "END"))
        rows = [_row(line, separator, len(columns)) for line in body]
        others = [column for column in columns if column not in pair]
        rows = _chosen_rows(rows, others, chosen, ghz)
        _refuse_several_tables(rows, others)
        return _states(rows, *pair)


def as_states(reflections: list[complex]) -> dict[str, list[float]]:
    """From reflection coefficients."""
    return {
        "gain_db": [_decibels(abs(each)) for each in reflections],
        "phase_deg": [math.degrees(cmath.phase(each)) for each in reflections],
    }


def _with_units_in_titles(lines: list[Line]) -> list[Line]:
    """A row of units, such as ",dB,deg", joins the titles above it."""
    for index, (_, line) in enumerate(lines[1:], 1):
        separator = next((mark for mark in SEPARATORS[:-1] if mark in line), None)
        if separator and _is_row_of_units(units := cells_of(line, separator)):
            number, above = lines[index - 1]
            pairs = zip_longest(cells_of(above, separator), units, fillvalue="")
            titles = separator.join(f'"{title} {unit}"' for title, unit in pairs)
            return [*lines[: index - 1], (number, titles), *lines[index + 1 :]]
    return lines


def _is_row_of_units(cells: list[str]) -> bool:
    words = {word for cell in cells for word in _words(cell)}
    return any(cells) and words <= {"db", "deg", "rad", "lin", "v", "unit", "units", *HERTZ}


def _header(lines: list[Line]) -> tuple[int, str, list[Column], tuple[Column, Column]]:
    for index, (number, line) in enumerate(lines):
        for separator in SEPARATORS:
            columns = _columns(line, separator)
            gains, phases = _candidates(columns)
            # A sentence above the table may have both words, so numbers must follow.
            if gains and phases and _numbers_follow(lines[index + 1 :], separator):
                for found, key in ((gains, "gain_db"), (phases, "phase_deg")):
                    if len(found) > 1:
                        titles = " and ".join(column.title for column in found[:2])
                        raise FileFault(
                            f"line {number}: two columns are called {key}, or mean it "
                            f"({titles}); keep one"
                        )
                return index, separator, columns, (gains[0], phases[0])
    found_text = f"it starts with {lines[0][1][:60]!r}" if lines else "it is empty"
    raise FileFault(f"needs columns titled gain_db and phase_deg, but {found_text}")


def _columns(line: str, separator: str) -> list[Column]:
    # NumPy writes its header as a comment, and simulators leave the comma of S(1,1) unquoted.
    text = re.sub(r"(?i)S\((\d),(\d)\)", r"S\1\2", line.lstrip("#% "))
    titles = cells_of(re.sub(r" +(?=[(\[])", "", text) if separator == " " else text, separator)
    return [Column(place, title, set(_words(title))) for place, title in enumerate(titles)]


def _words(title: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z]|dB)", " ", title).lower()
    spaced = spaced.replace("\N{DEGREE SIGN}", " deg ").replace("|", " abs ")
    for sign, word in {"^2": "squared", "²": "squared", "π": "pi", "%": "percent"}.items():
        spaced = spaced.replace(sign, f" {word} ")
    short = {"degree": "deg", "degrees": "deg", "radian": "rad", "radians": "rad", "linear": "lin"}
    return [short.get(word, word) for word in re.findall(r"[a-z0-9]+", spaced)]


def _candidates(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """For the gain and for the phase, or else for the real and the imaginary part."""
    usable = [column for column in columns if not column.has(OTHER_WORDS)]
    phases = [column for column in usable if column.has(PHASE_WORDS)]
    phases = phases or [c for c in usable if c.words & {"angle", "deg", "rad"}]
    gains = [c for c in usable if c not in phases and c.has(GAIN_WORDS | {"db"})]
    if not phases:
        parts = ({"re", "real"}, {"im", "imag", "imaginary"})
        gains, phases = ([c for c in usable if c.words & words] for words in parts)
        gains = [column for column in gains if column not in phases]
    # These exact titles win over any others, as they always have.
    return _best(gains, {"gain", "db"}), _best(phases, {"phase", "deg"})


def _best(columns: list[Column], exact: set[str]) -> list[Column]:
    return [column for column in columns if column.words == exact] or columns


def _numbers_follow(lines: list[Line], separator: str) -> bool:
    first = next((line[1] for line in lines if not is_comment(line)), "")
    numbers = (
        re.fullmatch(r"\W*(\d[^,;\t|]*(,\d+\S*)?|nan)", c) for c in cells_of(first, separator)
    )
    return not lines or (separator in first and any(numbers))


def _row(line: Line, separator: str, width: int) -> Row:
    number, cells = line[0], cells_of(line[1], separator)
    if len(cells) > width:
        raise FileFault(
            f"line {number} has {len(cells)} cells under {width} titles, which is "
            "ambiguous; with decimal commas, separate the cells by semicolons"
        )
    if len(cells) == 1 and isinstance(_value_of(cells[0]), str):
        raise FileFault(f"line {number} is text, not a state; remove it, or start it with #")
    if summary := next((cell for cell in cells if cell.lower().rstrip(":") in SUMMARIES), None):
        raise FileFault(f"line {number} is marked {summary}, so it may be no state; remove it")
    return Row(number, cells)


def _value_of(text: str) -> float | str:
    number = number_in(UNIT.sub("", text))
    return text.lower() if number is None or number.imag else number.real


def _chosen_rows(
    rows: list[Row], columns: list[Column], chosen: Mapping[str, Any], ghz: float | None
) -> list[Row]:
    wanted = [(_named(key, columns), _value_of(str(value))) for key, value in chosen.items()]
    if ghz is not None:
        column = next((column for column in columns if column.words & HERTZ.keys()), None)
        if column is None:
            raise FileFault("has no column with a unit of frequency in its title; use surface.rows")
        wanted.append((column, ghz * 1e9 / HERTZ[min(column.words & HERTZ.keys())]))
    for column, value in wanted:
        values = _carried_down(rows, column)
        rows = [row for row, own in zip(rows, values, strict=True) if _equal(own, value)]
        if not rows:
            raise FileFault(f"no row has {value} under {column.title}; it has {_listed(values)}")
    return rows


def _named(key: str, columns: list[Column]) -> Column:
    start = "_".join(_words(key))
    found = [column for column in columns if "_".join(_words(column.title)).startswith(start)]
    if len(found) != 1:
        titles = ", ".join(column.title for column in columns) or "none"
        raise FileFault(f"surface.rows.{key} must start the title of one other column: {titles}")
    return found[0]


def _carried_down(rows: list[Row], column: Column) -> list[float | str]:
    """A merged cell is saved in its first row only."""
    values: list[float | str] = []
    for row in rows:
        values.append(row.value(column) if row.text(column) or not values else values[-1])
    return values


def _equal(one: float | str, other: float | str) -> bool:
    numbers = isinstance(one, float) and isinstance(other, float)
    return math.isclose(float(one), float(other)) if numbers else one == other


def _listed(values: list[float | str]) -> str:
    return ", ".join(f"{v:g}" if isinstance(v, float) else v for v in [*dict.fromkeys(values)][:8])


def _refuse_several_tables(rows: list[Row], columns: list[Column]) -> None:
    """The same states at several frequencies, say, must not pass for more states."""
    values = {column.place: _carried_down(rows, column) for column in columns}
    varying = [column for column in columns if len({*values[column.place]}) > 1]
    naming = [column for column in varying if column.has(STATE_WORDS)]
    names = [*zip(*(values[column.place] for column in naming), strict=True)]
    names_repeat = len({*names}) < len(names)
    for column in sorted(varying, key=lambda column: not column.has(CONDITION_WORDS)):
        own = values[column.place]
        if column not in naming and (names_repeat or _splits_table(column, own, bool(naming))):
            word = next(iter(_words(column.title)), "TITLE")
            raise FileFault(
                f"the column {column.title} has the values {_listed(own)}, so the rows may be "
                f"the same states measured again; choose one with surface.rows.{word}=VALUE, or "
                "remove that column if all the rows are different states"
            )
    if names_repeat:
        raise FileFault(f"the column {naming[0].title} names a state twice; keep one row for each")


def _splits_table(column: Column, values: list[float | str], states_are_named: bool) -> bool:
    """Whether this column looks like a condition of the measurement, not a property of a state."""
    repeats = {values.count(value) for value in values}
    if repeats == {1}:
        # As in a sweep of one state over frequency.
        return not states_are_named and column.has({"frequency", "freq"})
    if column.has(CONDITION_WORDS):
        return True
    # Equal blocks of rows are a sign too, unless the column is one bit of a state's code.
    is_bit = {*values} <= {0, 1} or (len({*values}) == 2 and isinstance(values[0], str))
    return len(repeats) == 1 and not (states_are_named or is_bit or column.has(OTHER_WORDS))


def _states(rows: list[Row], first: Column, second: Column) -> dict[str, list[float]]:
    # As in S21 beside S11, or 5.8GHz beside 28GHz.
    marks = [{word for word in c.words if re.search(r"\d", word)} for c in (first, second)]
    if all(marks) and marks[0] != marks[1]:
        raise FileFault(f"{first.title} and {second.title} seem to be of different measurements")
    for column in (column for column in (first, second) if column.has({"z", "y", "ohm", "ohms"})):
        raise FileFault(f"{column.title} is an impedance or an admittance; give the reflection S11")
    gains, phases = ([row.number_at(column) for row in rows] for column in (first, second))
    if not second.has(PHASE_WORDS | {"angle", "deg", "rad"}):
        return as_states([*map(complex, gains, phases)])
    # A unit may stand in the cells too.
    first, second = (
        column._replace(words=column.words | {w for row in rows for w in _words(row.text(column))})
        for column in (first, second)
    )
    return {"gain_db": _in_decibels(gains, first), "phase_deg": _in_degrees(phases, second)}


def _in_decibels(gains: list[float], column: Column) -> list[float]:
    is_loss = column.has({"loss", "attenuation"})
    if "db" in column.words:
        return [-gain for gain in gains] if is_loss and min(gains, default=0) >= 0 else gains
    if is_loss or not column.has(LINEAR_WORDS | {"lin"}):
        raise _unit_missing(column, "(dB)", "the word amplitude")
    gains = [gain / 100 for gain in gains] if "percent" in column.words else gains
    if not all(0 <= gain <= 1 for gain in gains):
        raise FileFault(f"{column.title} is not from 0 to 1; if it is in dB, add (dB) to its title")
    is_power = column.has({"power", "squared"})
    return [_decibels(math.sqrt(gain) if is_power else gain) for gain in gains]


def _in_degrees(phases: list[float], column: Column) -> list[float]:
    if column.has({"lag", "delay"}):
        raise FileFault(f"the sign of {column.title} is ambiguous; give the reflection's phase")
    unit = next((unit for unit in DEGREES if unit in column.words), None)
    if unit is None and all(abs(phase) <= 2.01 * math.pi for phase in phases):
        raise _unit_missing(column, "(deg)", "(rad)")
    degrees = [phase * DEGREES[unit or "deg"] for phase in phases]
    # Instruments write 9.91E37 or -9999 for a value that they could not measure.
    for phase in (
        p for p, turned in zip(phases, degrees, strict=True) if abs(turned) > 360 * MAX_TURNS
    ):
        raise FileFault(f"{column.title} has {phase:g}, which is over {MAX_TURNS} turns")
    return degrees


def _unit_missing(column: Column, one: str, other: str) -> FileFault:
    return FileFault(
        f"needs columns titled gain_db and phase_deg, or with their units; the unit of "
        f"{column.title} is ambiguous, so add {one} or {other} to its title"
    )


def _decibels(amplitude: float) -> float:
    return max(20 * math.log10(amplitude), GAIN_RANGE_DB[0]) if amplitude else GAIN_RANGE_DB[0]
