"""`surface=table`: any list of measured states."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np

from risbeam.errors import InputError, require
from risbeam.keys.placement import Config
from risbeam.physics.channels import Shape
from risbeam.physics.link import Link
from risbeam.physics.part import SHARED
from risbeam.physics.response import Response, TableResponse
from risbeam.physics.surfaces import Surface

MAX_STATES = 256
GAIN_RANGE_DB = (-200.0, 30.0)


@dataclass(frozen=True)
class Table(Surface):
    """Each state's `gain_db`, which is 20 log10 of its amplitude, and its `phase_deg`."""

    gain_db: tuple[float, ...] = ()
    phase_deg: tuple[float, ...] = ()
    # Where each state was read, for people alone.
    names: tuple[str, ...] = field(default=(), compare=False, metadata=SHARED)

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

    def check(self, shape: Shape, link: Link) -> None:
        # With room for a 2 pi that was rounded up.
        if 0 < max(map(abs, self.phase_deg)) <= math.tau + 0.02:
            raise InputError(
                f"surface.phase_deg={list(self.phase_deg)} stays within 2 pi, as radians do: give "
                "degrees. If these are degrees, add 360 to each"
            )

    @functools.lru_cache(maxsize=64)  # noqa: B019  Solvers keep their lanes for each response.
    def response(self, levels: int | None) -> Response:
        amplitude = 10 ** (np.array(self.gain_db) / 20)
        return TableResponse(amplitude, np.radians(np.array(self.phase_deg) % 360 % 360))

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
        return super().config() | ({"surface.names": list(self.names)} if self.names else {})

    def own_identity(self) -> Config:
        return {"name": self.name, "gain_db": self.gain_db, "phase_deg": self.phase_deg}

    def words(self) -> list[str]:
        return super().words()[1:]
