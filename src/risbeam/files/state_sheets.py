"""A surface's states from a CSV file, as a spreadsheet, a simulator or an instrument saves it.

After rows are chosen, only one parameter may tell the states apart. Any other that varies is
refused, because the same states at two angles, say, must not pass for more states.
"""

import csv
import math
import re
from collections.abc import Mapping
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from risbeam.files.faults import FileFault
from risbeam.files.formats.text import cells_of, lines_of, number_in
from risbeam.files.state_titles import ADVICE, HERTZ, Sweep, Titles, is_parameter, titled, words

# A failed formula, such as #DIV/0! or #####, stands before the numbers of a row.
COMMENT = re.compile(r"(?!#(N/?[ABDV]|\S*?[!?]|#{2,})[,;|\t]\s*[-+\d(])[#%]")
SUMMARY = re.compile(r"(?i)(^|[,;|\t])\W*(mean|average|sum|total)\W*[,;|\t]")
UNIT = r"\s*(db|deg|rad|°|v|[kmg]?hz|[a-z][fhm])$"
# These change the measurement and not the element, even if no two rows share a value.
FREQUENCY = re.compile(r"^(?!.*\bres).*\b([kmg]?hz|freq\w*)\b")
CONDITION = re.compile(r"^(?!.*\bres).*\b([kmg]?hz|freq\w*|theta|incidence|temp\w*|imp)\b")


def read_sheet(
    path: Path, rows: Mapping[str, Any], ghz: float | None, titles: Titles
) -> tuple[list[float], list[float], list[str]]:
    """Gains in dB, phases in degrees, and names, in the file's order."""
    others, gains, phases = _states(path, rows, ghz, titles)
    return gains, phases, _names(others, titles)[1]


def sheet_sweeps(
    path: Path, rows: Mapping[str, Any], titles: Titles
) -> tuple[list[Sweep], list[str]]:
    """Each state over frequency, and its name. There are none if the table has one frequency."""
    others, gains, phases = _states(path, rows, None, titles)
    title, hertz = _frequency_column(others)
    for key in (key for key in rows if FREQUENCY.search(words(titled(key, [*others], key)))):
        raise FileFault(f"each subcarrier has its own frequency; leave surface.rows.{key} out")
    for bare in (t for t in others if not title and FREQUENCY.search(words(t))):
        if others[bare].nunique() > 1:
            raise FileFault(f"{bare} needs its unit in the title, as in {bare} (GHz)")
    if title is None or others[title].nunique() == 1:
        return [], []
    ghz = _measured(others[title]) * hertz / 1e9
    reflection = 10 ** (np.array(gains) / 20) * np.exp(1j * np.radians(phases))
    # A state has several rows, so a column that differs in all rows only counts them.
    others = others[[t for t in others if t != title and not others[t].is_unique]]
    is_even = pd.Series(ghz).value_counts().eq(max(2, (ghz == ghz[0]).sum())).all()
    naming, names = _names(others[ghz == ghz[0]] if is_even else others.drop_duplicates(), titles)
    # Without a column that names them, the states have one order at every frequency.
    order = pd.Series(ghz).groupby(ghz).cumcount()
    state = np.asarray(others.groupby(naming, sort=False).ngroup() if naming else order)
    if pd.MultiIndex.from_arrays([state, ghz]).has_duplicates:
        raise FileFault(f"lists a state twice under one {title}; choose with surface.rows")
    if state.max() + 1 != len(names) or not (naming or is_even):
        raise FileFault(f"must list the same states under each {title}")
    return [Sweep.of(ghz[state == n], reflection[state == n]) for n in range(len(names))], names


def _states(
    path: Path, rows: Mapping[str, Any], ghz: float | None, titles: Titles
) -> tuple[pd.DataFrame, list[float], list[float]]:
    """Of the rows that are chosen: their other columns, gains in dB, and phases in degrees."""
    table = _table(path, titles)
    roles = titles.roles([*table])
    # A merged cell is saved in its first row only.
    others = table.drop(columns=[*roles.values()])
    others = _chosen(others.mask(others == "").ffill().fillna("").map(cache(_spelled)), rows, ghz)
    cells = table.loc[others.index]
    # A unit may stand in the cells too.
    measured = {
        role: (words(" ".join([title, *cells[title]])), _measured(cells[title]))
        for role, title in roles.items()
    }
    return others, *titles.polar(roles, measured)


def _names(others: pd.DataFrame, titles: Titles) -> tuple[list[str], list[str]]:
    """The columns that tell the states apart, and each state's name."""
    naming = titles.of_states([*others])
    if not naming or others.duplicated(naming).any():
        naming = _naming(others)
    named = others[naming].iterrows()
    return naming, [", ".join(f"{k} = {v}" for k, v in x.items()) or f"line {n}" for n, x in named]


def _table(path: Path, titles: Titles) -> pd.DataFrame:
    """Cells as text, by line. A comment's `name=value` is a column for the rows beneath it."""
    data = path.read_bytes()
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise FileFault("is a workbook; save the sheet as CSV")
    lines = {n: line for n, line in lines_of(data).items() if line.strip('\t ,;|"') != "END"}
    comments = {n: line for n, line in lines.items() if COMMENT.match(line)}
    start, separator, columns = _header(lines, comments, titles)
    for number, line in comments.items():
        if number > start and titles.fit(other := _cells(line, separator)) and other != columns:
            raise FileFault(f"line {number} has other titles than line {start}; keep one table")
    body = {n: line for n, line in lines.items() if n > start and n not in comments}
    if not body:
        raise FileFault("has no states under its titles")
    for number, line in body.items():
        if SUMMARY.search(line):
            raise FileFault(f"line {number} seems to be a summary, and no state; remove it")
        if line.count('"') % 2:
            raise FileFault(f"line {number} ends inside quotes; keep each cell on one line")
    table = cells_of(body, separator, len(columns))
    for number in table.index[table.iloc[:, len(columns) :].ne("").any(axis=1)]:
        raise FileFault(
            f"line {number} has more cells than the {len(columns)} titles, which is ambiguous; "
            "with decimal commas, separate the cells by semicolons"
        )
    table = table.iloc[:, : len(columns)]
    if not re.search(r"\d", next(iter(body.values()))):  # A row of units.
        columns = [f"{a} {b}" for a, b in zip(columns, table.iloc[0], strict=True)]
        table = table.iloc[1:]
    table.columns = [title.strip() or f"column {n}" for n, title in enumerate(columns, 1)]
    for title in table.columns[table.columns.duplicated()]:
        raise FileFault(f"two columns are called {title}; rename one")
    pairs = {n: dict(re.findall(r"(\w+) *= *([^;,{}\s]+)", line)) for n, line in comments.items()}
    stated = pd.DataFrame([*pairs.values()], index=[*pairs]).reindex([*lines]).ffill()
    return table.join(stated.drop(columns=table.columns, errors="ignore"))


def _header(
    lines: dict[int, str], comments: dict[int, str], titles: Titles
) -> tuple[int, str, list[str]]:
    """The line, the separator and the titles. A sentence above them may have the same words."""
    rows = (n for n in lines if n not in comments)
    numeric = [*islice((n for n in rows if re.search(r"(^|[\s;,|])\W*\d", lines[n])), 200)]
    for number in [*lines][:200]:
        below = next((lines[n] for n in numeric if n > number), "")
        for separator in [mark for mark in ";\t|," if mark in below or not below] or " ":
            if titles.fit(columns := _cells(lines[number], separator)):
                return number, separator, columns
    raise FileFault(f"needs columns titled gain_db and phase_deg, or {ADVICE}")


def _cells(line: str, separator: str) -> list[str]:
    """Of a line of titles. NumPy writes it as a comment, and a unit belongs to its title."""
    text = re.sub(r" +(?=[(\[])", "", line) if separator == " " else line
    # Simulators leave the comma of S(1,1) unquoted.
    text = re.sub(r"\bS\(?(\d),(\d)\)?", r"S\1\2", text).lstrip("#% ").rstrip(separator)
    return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])


def _number(cell: str) -> float:
    """NaN for text. A unit may follow it."""
    value = number_in(re.sub(UNIT, "", cell.strip("' ").lower()))
    return math.nan if value is None or value.imag else value.real


def _measured(cells: pd.Series) -> np.ndarray:
    numbers = cells.map(_number).astype(float)
    for number, cell in cells[numbers.isna()].items():
        shown = repr(cell[:40]) if cell else "an empty cell"
        raise FileFault(f"line {number}, {cells.name}: {shown} is not a number")
    return np.asarray(numbers)


def _spelled(cell: str) -> str:
    """In one way, with the seven digits that single precision keeps."""
    return cell.strip().lower() if math.isnan(value := _number(cell)) else f"{value:.7g}"


def _chosen(table: pd.DataFrame, rows: Mapping[str, Any], ghz: float | None) -> pd.DataFrame:
    wanted = {titled(key, [*table], f"surface.rows.{key}"): value for key, value in rows.items()}
    if ghz is not None:
        title, hertz = _frequency_column(table)
        if title is None:
            raise FileFault("has no column with a unit of frequency in its title; use surface.rows")
        wanted[title] = ghz * 1e9 / hertz
    for title, value in wanted.items():
        kept = table[table[title] == _spelled(str(value))]
        if len(kept) == 0:
            raise FileFault(f"no row has {value} under {title}; it has {_listed(table[title])}")
        table = kept
    return table


def _frequency_column(table: pd.DataFrame) -> tuple[str | None, float]:
    """Its title, and its unit in Hz."""
    units = ((t, HERTZ[u]) for t in table for u in HERTZ.keys() & words(t).split())
    return next(((title, unit) for title, unit in units if _is_condition(title)), (None, 1.0))


def _naming(table: pd.DataFrame) -> list[str]:
    """The columns that tell the states apart. Those that differ in every row say the same."""
    varying = [title for title in table if is_parameter(title) and table[title].nunique() > 1]
    # D1 and D2, each 0 or 1, are the digits of one code.
    digits = [t for t in varying if t[-1].isdigit() and {*table[t]} <= {"0", "1", "on", "off"}]
    code = digits if digits and not table.duplicated(digits).any() else []
    naming = [t for t in varying if t in code or (table[t].is_unique and not _is_condition(t))]
    if others := [title for title in varying if title not in naming]:
        listed = (
            f"{title} is {_listed(table[title])} (surface.rows.{_key(title, table)}=VALUE)"
            for title in sorted(others, key=_is_condition, reverse=True)
        )
        raise FileFault(
            f"only one parameter may tell the states apart, but {'; '.join(listed)}. Choose one "
            "value of each other parameter. If all rows are different states, name their columns "
            "in surface.titles.state=[TITLE,...]"
        )
    return naming


def _is_condition(title: str) -> bool:
    return bool(CONDITION.search(words(title)))


def _key(title: str, table: pd.DataFrame) -> str:
    """Its first word, if no other title starts with that."""
    first = words(title).split()[:1]
    is_alone = sum(words(other).split()[:1] == first for other in table) == 1
    return "_".join(first if is_alone else words(title).split())


def _listed(values: pd.Series) -> str:
    distinct = [*values.unique()]
    return ", ".join(distinct if len(distinct) <= 8 else [*distinct[:3], "...", distinct[-1]])
