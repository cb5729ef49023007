"""The keys of `surface=table` that name a file, turned into the states themselves."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveFloat

from risbeam.errors import InputError, require, require_within_limit
from risbeam.files.faults import FileFault, blame
from risbeam.files.state_titles import ROUNDING, STATED, Sweep, Titles
from risbeam.files.touchstone import read_touchstone, touchstone_files, touchstone_sweeps
from risbeam.keys.validation import checked_settings, checked_value
from risbeam.physics.channels import MAX_SHARED
from risbeam.physics.surfaces.table import BAND_KEYS, band_of, frequencies_within

MAX_BYTES = 20_000_000
# States times frequencies. A solution carries them all, in settings of at most 1 MiB.
MAX_POINTS = 32_768
Subcarriers = Annotated[int, Field(ge=1, le=MAX_SHARED)]


@dataclass(frozen=True)
class TableFile:
    """Where a table's states come from. A run or a checkpoint holds the states themselves."""

    file: str | Path | tuple[str, ...] | None = None
    frequency_ghz: PositiveFloat | None = None
    bandwidth_mhz: PositiveFloat | None = None
    rows: dict[str, Any] = field(default_factory=dict)
    titles: dict[str, str | tuple[str, ...]] = field(default_factory=dict)
    parameter: str = "S11"

    def read(self, system: Mapping[str, Any]) -> dict[str, Any]:
        """With subcarriers in the keys `system`, a file's frequencies give a spectrum."""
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
        is_wide, ghz = system.get("subcarriers"), self.frequency_ghz
        band: dict[str, Any] = {}
        if files:
            for key, given in (("rows", self.rows), ("titles", self.titles)):
                require(not given, f"surface.{key}", "empty for Touchstone files", given)
            sweeps = touchstone_sweeps(files, self.parameter) if is_wide else []
            if any(len(sweep.ghz) > 1 for sweep in sweeps):
                *_, band = self._over_band(sweeps, system)
                ghz = band["frequency_ghz"]
            gains, phases, names = read_touchstone(files, ghz, self.parameter)
        else:
            # pandas is slow to import.
            from risbeam.files.state_sheets import read_sheet, sheet_sweeps

            titles = Titles(self.titles, self.parameter)
            with blame(f"surface.file {self.file}"):
                sweeps, names = sheet_sweeps(paths[0], self.rows, titles) if is_wide else ([], [])
                if not sweeps:
                    gains, phases, names = read_sheet(paths[0], self.rows, ghz, titles)
            if sweeps:
                gains, phases, band = self._over_band(sweeps, system)
        if all(0 <= gain <= 10 * ROUNDING for gain in gains):  # They are lossless, not linear.
            gains = [0.0] * len(gains)
        expected = "null without subcarriers, or for a file with one frequency"
        require(
            bool(band or not self.bandwidth_mhz),
            "surface.bandwidth_mhz",
            expected,
            self.bandwidth_mhz,
        )
        return {"gain_db": gains, "phase_deg": phases, "names": names, "spectrum": []} | band

    def _over_band(self, sweeps: list[Sweep], system: Mapping[str, Any]) -> tuple[Any, Any, Any]:
        """The table's `gain_db` and `phase_deg`, and its keys for the band and no more."""
        count = checked_value(Subcarriers, system["subcarriers"], "system.subcarriers")
        band = {key: getattr(self, key) for key in BAND_KEYS}
        for key, value in band_of(system).items():
            theirs = f"system.{BAND_KEYS[key]}"
            require(
                band[key] in (None, value), f"surface.{key}", f"null beside {theirs}", band[key]
            )
            band[key] = checked_value(PositiveFloat, value, theirs)
        carrier, width = band.values()
        span = np.array([max(x.ghz[0] for x in sweeps), min(x.ghz[-1] for x in sweeps)])
        subcarriers = frequencies_within(span, count, carrier, width)
        edges = (carrier + np.array([-width, width]) / 2000).clip(*span)
        ghz = np.unique(np.concatenate([edges, *(sweep.ghz.clip(*edges) for sweep in sweeps)]))
        if len(ghz) * len(sweeps) > MAX_POINTS:
            ghz = np.union1d(edges, subcarriers)
        subject = "the number of states in surface.file times the frequencies in the band"
        require_within_limit(subject, len(ghz) * len(sweeps), MAX_POINTS)
        ghz = np.append(carrier, np.unique(ghz.round(9)))
        amplitude = np.array([np.interp(ghz, x.ghz, x.amplitude) for x in sweeps]).T
        phase = np.degrees([np.interp(ghz, x.ghz, x.phase) for x in sweeps]).T
        phase -= 360 * np.round(phase[0] / 360)
        gain, phase = (20 * np.log10(amplitude.clip(1e-10))).round(6), phase.round(6)
        band["spectrum"] = np.column_stack([ghz, gain, phase])[1:].tolist()
        return gain[0].tolist(), phase[0].tolist(), band


TABLE_FILE_KEYS = asdict(TableFile())


def with_states(keys: Mapping[str, Any], system: Mapping[str, Any] = {}) -> dict[str, Any]:
    """The `surface.*` keys, with the states of any file in place of the keys that name it."""
    values = dict(keys)
    if values.get("name") != "table" and not values.get("file"):
        return values
    require(values.get("name") == "table", "surface", "table with surface.file", values.get("name"))
    # A spectrum that a solution or a checkpoint carries keeps its band.
    kept = BAND_KEYS if values.get("spectrum") and not values.get("file") else ()
    given = {key: values.pop(key) for key in TABLE_FILE_KEYS if key in values and key not in kept}
    source = checked_settings(TableFile, given, "surface")
    if source.file is None:
        require(source == TableFile(), "surface.file", "given with the keys that read it", None)
        return values
    for key in (key for key in ("gain_db", "phase_deg") if values.get(key)):
        raise InputError(f"surface.{key} and surface.file are both given; keep one of them")
    return values | source.read(system)


def describe_states(keys: Mapping[str, Any], subcarriers: int | None = None) -> list[str]:
    """A line for each state that was read from a file, given the `surface.*` keys."""
    states = zip(*(keys.get(key) or () for key in ("names", "gain_db", "phase_deg")), strict=False)
    lines = [
        f"State {number}: {gain:.2f} dB at {phase:.1f} degrees, from {name}"
        for number, (name, gain, phase) in enumerate(states)
    ]
    if keys.get("spectrum"):
        return [*lines, "These are the states at the carrier; each subcarrier has its own."]
    is_flat = bool(subcarriers and keys.get("gain_db"))
    return (
        lines + ["The table has one frequency, so its states hold on every subcarrier."] * is_flat
    )
