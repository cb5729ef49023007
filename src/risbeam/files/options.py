"""The arrays that a file may hold, and how to read its channels: the config keys `file.*`."""

from dataclasses import dataclass, field
from typing import Literal

from risbeam.errors import InputError, require
from risbeam.keys.placement import at
from risbeam.keys.validation import unknown_key

# The letters of the sample axis, and of an axis that holds the real and imaginary parts.
SAMPLES, PARTS = "L", "C"
# Of subcarriers or draws, of the taps that stand for subcarriers, and of a user's antennas.
SHARED, TAPS, RECEIVERS = "S", "T", "R"
LINKS = {
    "G": "AP to RIS",
    "Hr": "RIS to users",
    "cascade": "AP through each element to users",
    "Hd": "AP to users",
}
SETTING = ("level", "phase", "amplitude", "phase_through", "amplitude_through")
RECEIVED = ("received", "power", "power_dbm")
# In a solution: 1 for each sample from which its network had learned.
LEARNED = "learned_from_sample"
# In a solution for draws of the fading: a digest of the last draw from which it was made.
LAST_DRAW = "last_draw_digest"
# The axes of one sample of each: N elements, M antennas, K rows, which K and R give together.
AXES = {"G": "NM", "Hr": "KN", "cascade": "NKM", "Hd": "KM", "W": "MK", LEARNED: "", LAST_DRAW: ""}
# A connected surface's matrices, whose blocks lie along S.
AXES["scattering"] = "IJ"
AXES |= dict.fromkeys(SETTING, "N") | dict.fromkeys(RECEIVED, "KM")
# The variables in which a file carries its settings: two numbers, and all of them as JSON's bytes.
CARRIERS = POWER, NOISE, SETTINGS = "power_dbm", "noise_dbm", "risbeam_settings"


@dataclass(frozen=True)
class ReadOptions:
    """What to do where names and shapes do not settle the reading.

    `G` (AP to RIS), `Hr` (RIS to users) and `Hd` (direct) name the variables that hold each link,
    and `cascade` one in place of the first two. `axes` gives a link a letter for each stored axis,
    and `conjugate` lists links to conjugate. `element_order` says whether the file numbers the
    elements along the rows or down the columns of an array that is `columns` wide. Taps
    become that many `subcarriers`.
    """

    sample_axis: Literal["auto", "first", "last"] = "auto"
    layout: Literal["auto", "standard", "simris"] = "auto"
    G: str | None = None
    Hr: str | None = None
    Hd: str | None = None
    axes: dict[str, str | None] = field(default_factory=dict, hash=False)
    conjugate: tuple[str, ...] | str = ()
    cascade: str | None = None
    element_order: Literal["rows", "columns"] | None = None
    columns: int | None = field(default=None, metadata=at("system.columns"))
    subcarriers: int | None = field(default=None, metadata=at("system.subcarriers"))

    def __post_init__(self) -> None:
        for role in LINKS:
            require(getattr(self, role) != "", f"file.{role}", "the name of a variable", "")
        if self.cascade and (self.G or self.Hr):
            raise InputError("file.cascade takes the place of file.G and file.Hr; give it or them")
        for role in self.axes.keys() - LINKS:
            raise unknown_key(f"file.axes.{role}", (f"file.axes.{known}" for known in LINKS))
        positive = self.subcarriers is None or self.subcarriers >= 1
        require(positive, "system.subcarriers", "1 or more, or null", self.subcarriers)
        listed = [self.conjugate] if isinstance(self.conjugate, str) else list(self.conjugate)
        require({*listed} <= {*LINKS}, "file.conjugate", f"links out of {', '.join(LINKS)}", listed)
        # One spelling for each meaning, so that equal options compare equal.
        vars(self).update(
            axes={role: _checked_letters(role, self.axes.get(role)) for role in LINKS},
            conjugate=tuple(role for role in LINKS if role in listed),
            columns=self.columns if self.element_order == "columns" else None,
        )

    @property
    def down_columns(self) -> int | None:
        """The array's width if its elements run down the columns, and otherwise None."""
        if self.element_order == "columns" and not self.columns:
            raise InputError("file.element_order=columns needs the array's width, system.columns")
        return self.columns


def letter_order(role: str) -> str:
    """Every letter that an array may have, from the slowest as it is read."""
    return SAMPLES + SHARED + TAPS + AXES[role].replace("K", "K" + RECEIVERS) + PARTS


def _checked_letters(role: str, given: str | None) -> str | None:
    if given is None:
        return None
    once, allowed = given.upper().replace(SAMPLES, ""), letter_order(role)
    usable = given != "" and set(once) <= set(allowed) and len(set(once)) == len(once)
    usable &= not {SHARED, TAPS} <= set(once)
    expected = f"a letter for each axis out of {', '.join(allowed)}, only L repeated, and S or T"
    require(usable, f"file.axes.{role}", expected, given)
    return given.upper()


DEFAULT_OPTIONS = ReadOptions()
