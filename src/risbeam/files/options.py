"""The arrays that a channel file may hold, and how to read them: the config keys `file.*`."""

from dataclasses import dataclass, field
from typing import NamedTuple

from risbeam.errors import InputError, require
from risbeam.keys.placement import at
from risbeam.keys.validation import unknown_key

# The letters of the sample axis, and of an axis that holds the real and imaginary parts.
SAMPLES, PARTS = "L", "C"
CASCADE = "cascade"
# The variables in which a file carries its settings: two numbers, and all of them as JSON's bytes.
CARRIERS = POWER, NOISE, SETTINGS = "power_dbm", "noise_dbm", "risbeam_settings"


class Role(NamedTuple):
    """What an array is for. `axes` are those of one sample: N elements, M antennas, K users."""

    meaning: str
    axes: str
    simris_name: str
    # Whether one matrix is taken to serve every sample without file.axes saying so.
    often_fixed: bool = False


ROLES = {
    "G": Role("AP to RIS", "NM", "H", often_fixed=True),
    "Hr": Role("RIS to users", "KN", "G"),
    CASCADE: Role("AP through each element to users", "NKM", CASCADE),
    "Hd": Role("AP to users", "KM", "D"),
}


@dataclass(frozen=True)
class ReadOptions:
    """What to do where names and shapes do not settle the reading.

    `G` (AP to RIS), `Hr` (RIS to users) and `Hd` (direct) name the variables that hold each link,
    and `cascade` one in place of the first two. `axes` gives a link a letter for each stored axis,
    and `conjugate` lists links to conjugate. `element_order` says whether the file numbers the
    elements along the rows or down the columns of an array that is `columns` wide.
    """

    sample_axis: str = "auto"
    layout: str = "auto"
    G: str | None = None
    Hr: str | None = None
    Hd: str | None = None
    axes: dict[str, str | None] = field(default_factory=dict, hash=False)
    conjugate: tuple[str, ...] | str = ()
    cascade: str | None = None
    element_order: str | None = None
    columns: int | None = field(default=None, metadata=at("system.columns"))

    def __post_init__(self) -> None:
        known_axis = self.sample_axis in ("auto", "first", "last")
        require(known_axis, "file.sample_axis", "auto, first or last", self.sample_axis)
        known_layout = self.layout in ("auto", "standard", "simris")
        require(known_layout, "file.layout", "auto, standard or simris", self.layout)
        known_order = self.element_order in (None, "rows", "columns")
        require(known_order, "file.element_order", "rows or columns", self.element_order)
        if self.element_order != "columns":
            object.__setattr__(self, "columns", None)
        for role in ROLES:
            name = getattr(self, role)
            named = name is None or (isinstance(name, str) and name != "")
            require(named, f"file.{role}", "the name of a variable", name)
        if self.cascade and (self.G or self.Hr):
            raise InputError("file.cascade takes the place of file.G and file.Hr; give it or them")
        for role in self.axes:
            if role not in ROLES:
                raise unknown_key(f"file.axes.{role}", (f"file.axes.{known}" for known in ROLES))
        listed = [self.conjugate] if isinstance(self.conjugate, str) else list(self.conjugate)
        expected = f"a list of links out of {', '.join(ROLES)}"
        require(set(listed) <= set(ROLES), "file.conjugate", expected, listed)
        # One spelling for each meaning, so that equal options compare equal.
        axes = {role: _checked_letters(role, self.axes.get(role)) for role in ROLES}
        object.__setattr__(self, "axes", axes)
        object.__setattr__(self, "conjugate", tuple(role for role in ROLES if role in listed))

    @property
    def down_columns(self) -> int | None:
        """The array's width if its elements run down the columns, and otherwise None."""
        if self.element_order == "columns" and self.columns is None:
            raise InputError("file.element_order=columns needs the array's width, system.columns")
        return self.columns


def _checked_letters(role: str, given: str | None) -> str | None:
    if given is None:
        return None
    letters = given.upper()
    once = letters.replace(SAMPLES, "")
    allowed = ROLES[role].axes + PARTS
    usable = letters != "" and set(once) <= set(allowed) and len(set(once)) == len(once)
    expected = f"a letter for each axis out of {', '.join(SAMPLES + allowed)}, only L repeated"
    require(usable, f"file.axes.{role}", expected, given)
    return letters


DEFAULT_OPTIONS = ReadOptions()
