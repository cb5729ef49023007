"""The keys of `surface=table` that name a file, turned into the states themselves."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from risbeam.errors import InputError, require
from risbeam.files.faults import FileFault, blame
from risbeam.files.state_titles import ROUNDING, STATED, Titles
from risbeam.files.touchstone import read_touchstone, touchstone_files
from risbeam.keys.validation import checked_settings

MAX_BYTES = 20_000_000


@dataclass(frozen=True)
class TableFile:
    """Where a table's states come from. A run or a checkpoint holds the states themselves."""

    file: str | Path | tuple[str, ...] | None = None
    frequency_ghz: float | None = None
    rows: dict[str, Any] = field(default_factory=dict)
    titles: dict[str, str | tuple[str, ...]] = field(default_factory=dict)
    parameter: str = "S11"

    def read(self) -> dict[str, list[Any]]:
        known = f"keys among state, {', '.join(STATED)}"
        require(self.titles.keys() <= {"state", *STATED}, "surface.titles", known, self.titles)
        is_known = bool(re.fullmatch("[Ss][1-9]{2}", self.parameter))
        require(is_known, "surface.parameter", "such as S11 or S21", self.parameter)
        named = self.file if isinstance(self.file, tuple) else [self.file]
        paths = [Path(str(name)).expanduser() for name in named]
        files = paths if isinstance(self.file, tuple) else touchstone_files(paths[0])
        for path in files or paths:
            with blame(f"surface.file {path}"):
                if path.stat().st_size > MAX_BYTES:
                    raise FileFault(f"holds more than the limit of {MAX_BYTES:,} bytes")
        require(bool(paths), "surface.file", "at least one file", [])
        if files:
            for key, given in (("rows", self.rows), ("titles", self.titles)):
                require(not given, f"surface.{key}", "empty for Touchstone files", given)
            gains, phases, names = read_touchstone(files, self.frequency_ghz, self.parameter)
        else:
            from risbeam.files.state_sheets import read_sheet  # pandas is slow to import.

            titles = Titles(self.titles, self.parameter)
            with blame(f"surface.file {self.file}"):
                gains, phases, names = read_sheet(paths[0], self.rows, self.frequency_ghz, titles)
        if all(0 <= gain <= 10 * ROUNDING for gain in gains):  # They are lossless, not linear.
            gains = [0.0] * len(gains)
        return {"gain_db": gains, "phase_deg": phases, "names": names}


TABLE_FILE_KEYS = asdict(TableFile())


def with_states(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The `surface.*` keys, with the states of any file in place of the keys that name it."""
    values = dict(keys)
    if values.get("name") != "table" and not values.get("file"):
        return values
    require(values.get("name") == "table", "surface", "table with surface.file", values.get("name"))
    given = {key: values.pop(key) for key in TABLE_FILE_KEYS if key in values}
    source = checked_settings(TableFile, given, "surface")
    if source.file is None:
        require(source == TableFile(), "surface.file", "given with the keys that read it", None)
        return values
    for key in (key for key in ("gain_db", "phase_deg") if values.get(key)):
        raise InputError(f"surface.{key} and surface.file are both given; keep one of them")
    return values | source.read()


def describe_states(keys: Mapping[str, Any]) -> list[str]:
    """A line for each state that was read from a file, given the `surface.*` keys."""
    states = zip(*(keys.get(key) or () for key in ("names", "gain_db", "phase_deg")), strict=False)
    return [
        f"State {number}: {gain:.2f} dB at {phase:.1f} degrees, from {name}"
        for number, (name, gain, phase) in enumerate(states)
    ]
