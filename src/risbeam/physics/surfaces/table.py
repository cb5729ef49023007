"""`surface=table`: any list of measured states."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np
from pydantic import PositiveFloat
from torch import Tensor

from risbeam.errors import InputError, require
from risbeam.keys.placement import Config, as_lists
from risbeam.physics.band import subcarrier_offsets
from risbeam.physics.channels import Shape
from risbeam.physics.link import Link
from risbeam.physics.part import SHARED, Sections
from risbeam.physics.response import TableResponse
from risbeam.physics.surfaces import Surface

MAX_STATES = 256
GAIN_RANGE_DB = (-200.0, 30.0)
# Its keys for the band, and those of a scenario that has a band of its own.
BAND_KEYS = {"frequency_ghz": "carrier_ghz", "bandwidth_mhz": "bandwidth_mhz"}
# Some tools keep frequencies in single precision.
FREQUENCY_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Table(Surface):
    """Each state's `gain_db`, which is 20 log10 of its amplitude, and its `phase_deg`.

    Those are at the carrier. `spectrum` has a row for each frequency, from the lowest: the GHz,
    each state's gain, and each state's phase, which runs on from `phase_deg` without a jump.
    """

    gain_db: tuple[float, ...] = ()
    phase_deg: tuple[float, ...] = ()
    # Where each state was read, for people alone.
    names: tuple[str, ...] = field(default=(), compare=False, metadata=SHARED)
    spectrum: tuple[tuple[float, ...], ...] = field(default=(), metadata=SHARED)
    frequency_ghz: PositiveFloat | None = field(default=None, metadata=SHARED)
    bandwidth_mhz: PositiveFloat | None = field(default=None, metadata=SHARED)

    @classmethod
    def completed(cls, keys: Config, config: Sections) -> Config:
        band = band_of(config.get("system", {})) if keys.get("spectrum") else {}
        return super().completed(keys, config) | band

    def __post_init__(self) -> None:
        # Without -0.0, so that equal tables have one identity.
        for key, values in self.options.items():
            object.__setattr__(self, key, tuple(float(value) + 0 for value in values))
        gain_db, phase_deg = self.options.values()
        if len(gain_db) != len(phase_deg):
            raise InputError(
                "surface.gain_db and surface.phase_deg must have one value for each state, "
                f"but they have {len(gain_db)} and {len(phase_deg)}"
            )
        if not 2 <= len(gain_db) <= MAX_STATES:
            raise InputError(
                f"surface=table needs 2 to {MAX_STATES} states in surface.gain_db and "
                f"surface.phase_deg, not {len(gain_db)}"
            )
        if min(gain_db) >= 0 and max(gain_db) > 0:
            raise InputError(
                f"surface.gain_db={gain_db} looks linear: give 20 log10 of each amplitude, "
                "which is negative for a loss (0.5 is -6 dB); if it amplifies, put that gain in Hr"
            )
        low, high = GAIN_RANGE_DB
        usable = all(low <= gain <= high for gain in gain_db)
        require(usable, "surface.gain_db", f"from {low:g} to {high:g} dB", gain_db)
        if len({(gain, phase % 360) for gain, phase in zip(gain_db, phase_deg, strict=True)}) == 1:
            raise InputError("surface=table needs states that differ, but these are all one state")
        count, frequencies = len(gain_db), [row[:1] for row in self.spectrum]
        usable = frequencies == sorted({*frequencies}) and all(
            len(row) == 1 + 2 * count and max(row[1 : 1 + count]) <= high for row in self.spectrum
        )
        expected = f"rows of a rising frequency, {count} gains up to {high:g} dB and {count} phases"
        require(usable, "surface.spectrum", expected, "other rows")

    def check(self, shape: Shape, link: Link) -> None:
        self._by_subcarrier(link.subcarriers)
        # With room for a 2 pi that was rounded up.
        if 0 < max(map(abs, self.phase_deg)) <= math.tau + 0.02:
            raise InputError(
                f"surface.phase_deg={list(self.phase_deg)} stays within 2 pi, as radians do: give "
                "degrees. If these are degrees, add 360 to each"
            )

    @functools.cached_property
    def _table(self) -> TableResponse:
        return self.response(self.own_states)

    @functools.lru_cache(maxsize=64)  # noqa: B019  Solvers keep their lanes for each response.
    def response(self, levels: int | None) -> TableResponse:
        amplitude = 10 ** (np.array(self.gain_db) / 20)
        return TableResponse(amplitude, np.radians(np.array(self.phase_deg) % 360 % 360))

    def coefficients(self, control: Tensor, link: Link, elements: int) -> Tensor:
        """(..., S N), if the subcarriers differ."""
        if not (states := self._by_subcarrier(link.subcarriers)):
            return super().coefficients(control, link, elements)
        return self.spread(self._table.reflections(control, *states).mT, elements).flatten(-2)

    def for_each_channel(self, reflection: Tensor, link: Link) -> Tensor:
        return reflection.unflatten(-1, ((self.spectrum and link.subcarriers) or 1, -1))

    def states_by_channel(self, link: Link) -> Tensor:
        if not (states := self._by_subcarrier(link.subcarriers)):
            return super().states_by_channel(link)
        return self._table.reflections(self._table.controls(), *states).mT

    def _by_subcarrier(self, subcarriers: int | None) -> tuple[np.ndarray, np.ndarray] | None:
        """Each state's amplitude, and its turn away from `phase_deg` in radians: (B, S) each."""
        if not (self.spectrum and subcarriers):
            return None
        if subcarriers not in (known := vars(self).setdefault("_known", {})):
            ghz, *columns = np.array(self.spectrum).T
            wanted = frequencies_within(ghz, subcarriers, self.frequency_ghz, self.bandwidth_mhz)
            gain, phase = np.split(np.array(columns), 2)
            parts = 10 ** (gain / 20), np.radians(phase - np.array(self.phase_deg)[:, None])
            known[subcarriers] = [np.array([np.interp(wanted, ghz, x) for x in p]) for p in parts]
        amplitude, turn = known[subcarriers]
        return amplitude, turn

    @property
    def own_states(self) -> int:
        return len(self.gain_db)

    @property
    def states_text(self) -> str:
        listed = ("/".join(f"{value:g}" for value in each) for each in self.options.values())
        return "{} dB at {}°".format(*listed)

    @property
    def wiring(self) -> tuple[object, ...]:
        return self.phase_deg, self.group, self.columns

    def config(self) -> Config:
        own = {f"surface.{key}": getattr(self, key) for key in ("names", "spectrum", *BAND_KEYS)}
        return super().config() | {key: as_lists(value) for key, value in own.items() if value}

    def own_identity(self) -> Config:
        keys = (
            "name",
            "gain_db",
            "phase_deg",
            *(("spectrum", *BAND_KEYS) if self.spectrum else ()),
        )
        return {key: getattr(self, key) for key in keys}

    def words(self) -> list[str]:
        return super().words()[1:]


def band_of(system: Sections) -> Config:
    """The `surface.*` keys that a scenario's own band settles."""
    return {key: system[theirs] for key, theirs in BAND_KEYS.items() if system.get(theirs)}


def frequencies_within(
    known: np.ndarray, subcarriers: int, carrier_ghz: float | None, bandwidth_mhz: float | None
) -> np.ndarray:
    """The subcarriers' (S,), in GHz. They must lie among a table's `known` ones, which rise."""
    covers = f"the table of states covers {known[0]:g} to {known[-1]:g} GHz"
    if not (carrier_ghz and bandwidth_mhz):
        raise InputError(
            f"{covers}; say where the {subcarriers} subcarriers lie, with their carrier "
            "surface.frequency_ghz and their total surface.bandwidth_mhz"
        )
    wanted = carrier_ghz + subcarrier_offsets(subcarriers, bandwidth_mhz / 1000).numpy()
    if not np.allclose(wanted, wanted.clip(known[0], known[-1]), FREQUENCY_TOLERANCE, 0):
        raise InputError(
            f"{covers}, but a carrier at {carrier_ghz:g} GHz and bandwidth_mhz={bandwidth_mhz:g} "
            f"put the subcarriers at {wanted.min():g} to {wanted.max():g} GHz"
        )
    return wanted
