"""A surface's states from a CSV file, as a spreadsheet, a simulator or an instrument saves it.

After rows are chosen, only one parameter may tell the states apart. Any other that varies is
refused, because the same states at two angles, say, must not pass for more states.
"""

import csv
import io
import re
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from risbeam.files.faults import FileFault
from risbeam.files.state_titles import HERTZ, Titles, is_parameter, titled, words

# A failed formula, such as #DIV/0! or #####, stands before the numbers of a row.
COMMENT = re.compile(r"(?!#(N/?[ABDV]|\S*?[!?]|#{2,})[,;|\t]\s*[-+\d(])[#%]")
SUMMARY = re.compile(r"(?i)(^|[,;|\t])\W*(mean|average|sum|total)\W*[,;|\t]")
UNIT = r"\s*(db|deg|rad|°|v|[kmg]?hz|[a-z][fhm])$"
# These change the measurement and not the element, even if no two rows share a value.
CONDITION = re.compile(r"^(?!.*\bres).*\b([kmg]?hz|freq\w*|theta|incidence|temp\w*|imp)\b")


def read_sheet(
    path: Path, rows: Mapping[str, Any], ghz: float | None, titles: Titles
) -> tuple[list[float], list[float], list[str]]:
    """Gains in dB, phases in degrees, and names, in the file's order."""
    table = _table(path, titles)
    roles = titles.roles([*table])
    # A merged cell is saved in its first row only.
    others = table.drop(columns=[*roles.values()]).ffill().fillna("")
    others = _chosen(others.apply(_values) if others.size else others, rows, ghz)
    naming = titles.of_states([*others])
    if not naming or others.duplicated(naming).any():
        naming = _naming(others)
    cells = table.loc[others.index]
    named = others[naming].iterrows()
    names = [", ".join(f"{k} = {v}" for k, v in row.items()) or f"line {n}" for n, row in named]
    # A unit may stand in the cells too.
    measured = {
        role: (words(" ".join([title, *cells[title].dropna()])), _measured(cells[title]))
        for role, title in roles.items()
    }
    return *titles.polar(roles, measured), names


def _table(path: Path, titles: Titles) -> pd.DataFrame:
    """Cells as text, by line. A comment's `name=value` is a column for the rows beneath it."""
    data = path.read_bytes()
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise FileFault("is a workbook; save the sheet as CSV")
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252")  # As Excel saves it.
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    numbered = enumerate((line.strip(" \xa0") for line in text.splitlines()), 1)
    lines = {n: line for n, line in numbered if line.strip('\t ,;|"\x1a') not in ("", "END")}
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
    # Spare columns show a row that is too long, which pandas would cut or shift.
    width = max(len(columns), *(line.count(separator) + 1 for line in body.values()))
    source = io.StringIO("\n".join(body.values()))
    options = {"dtype": str, "skipinitialspace": True, "keep_default_na": False, "na_values": ""}
    table = pd.read_csv(source, sep=separator, names=range(width), **options).set_axis([*body])
    for number in table.index[table.iloc[:, len(columns) :].notna().any(axis=1)]:
        raise FileFault(
            f"line {number} has more cells than the {len(columns)} titles, which is ambiguous; "
            "with decimal commas, separate the cells by semicolons"
        )
    table = table.iloc[:, : len(columns)]
    if not re.search(r"\d", next(iter(body.values()))):  # A row of units.
        columns = [f"{a} {b}" for a, b in zip(columns, table.iloc[0].fillna(""), strict=True)]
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
    raise FileFault(f"needs columns titled gain_db and phase_deg, or {titles.advice}")


def _cells(line: str, separator: str) -> list[str]:
    """Of a line of titles. NumPy writes it as a comment, and a unit belongs to its title."""
    text = re.sub(r" +(?=[(\[])", "", line) if separator == " " else line
    # Simulators leave the comma of S(1,1) unquoted.
    text = re.sub(r"\bS\(?(\d),(\d)\)?", r"S\1\2", text).lstrip("#% ").rstrip(separator)
    return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])


def _numbers(cells: pd.Series) -> pd.Series:
    """NaN for text. A spreadsheet writes a negative number in brackets."""
    text = (
        cells.str.strip(" '\xa0")
        .str.lower()
        .str.replace(UNIT, "", regex=True)
        .str.replace(",", ".")
    )
    text = text.str.replace(r"^\(-?(.*)\)$", r"-\1", regex=True)
    # pandas' own conversion can be off in the last digit.
    return text.where(pd.to_numeric(text, errors="coerce").notna()).astype(float)


def _measured(cells: pd.Series) -> np.ndarray:
    numbers = _numbers(cells)
    for number, cell in cells[numbers.isna()].items():
        shown = repr(cell[:40]) if isinstance(cell, str) else "an empty cell"
        raise FileFault(f"line {number}, {cells.name}: {shown} is not a number")
    return np.asarray(numbers)


def _values(cells: pd.Series) -> pd.Series:
    """In one spelling, with the seven digits that single precision keeps."""
    distinct = pd.Series(cells.unique(), dtype=str)
    numbers = _numbers(distinct)
    spelled = numbers.map("{:.7g}".format).where(numbers.notna(), distinct.str.strip().str.lower())
    return cells.map(dict(zip(distinct, spelled, strict=True)))


def _chosen(table: pd.DataFrame, rows: Mapping[str, Any], ghz: float | None) -> pd.DataFrame:
    wanted = {titled(key, [*table], f"surface.rows.{key}"): value for key, value in rows.items()}
    if ghz is not None:
        units = {t: u for t in table for u in HERTZ.keys() & words(t).split() if _is_condition(t)}
        if not units:
            raise FileFault("has no column with a unit of frequency in its title; use surface.rows")
        title, unit = next(iter(units.items()))
        wanted[title] = ghz * 1e9 / HERTZ[unit]
    for title, value in wanted.items():
        kept = table[table[title] == _values(pd.Series([str(value)]))[0]]
        if len(kept) == 0:
            raise FileFault(f"no row has {value} under {title}; it has {_listed(table[title])}")
        table = kept
    return table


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
