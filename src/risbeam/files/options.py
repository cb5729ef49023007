"""How to read a channel file: the config keys `file.*`."""

from dataclasses import dataclass, field

from risbeam.errors import InputError, require
from risbeam.files.links import LINKS, PARTS, SAMPLES
from risbeam.keys.validation import unknown_key


@dataclass(frozen=True)
class ReadOptions:
    """What to do where names and shapes do not settle the reading.

    `G` (AP to RIS), `Hr` (RIS to users) and `Hd` (direct) name the variables that hold each link,
    and `cascade` one in place of the first two. `axes` gives a link a letter for each stored axis,
    and `conjugate` lists links to conjugate.
    """

    sample_axis: str = "auto"
    layout: str = "auto"
    G: str | None = None
    Hr: str | None = None
    Hd: str | None = None
    axes: dict[str, str | None] = field(default_factory=dict, hash=False)
    conjugate: tuple[str, ...] | str = ()
    cascade: str | None = None

    def __post_init__(self) -> None:
        known_axis = self.sample_axis in ("auto", "first", "last")
        require(known_axis, "file.sample_axis", "auto, first or last", self.sample_axis)
        known_layout = self.layout in ("auto", "standard", "simris")
        require(known_layout, "file.layout", "auto, standard or simris", self.layout)
        for link in LINKS:
            name = getattr(self, link)
            named = name is None or (isinstance(name, str) and name != "")
            require(named, f"file.{link}", "the name of a variable", name)
        if self.cascade and (self.G or self.Hr):
            raise InputError("file.cascade takes the place of file.G and file.Hr; give it or them")
        for link in self.axes:
            if link not in LINKS:
                raise unknown_key(f"file.axes.{link}", (f"file.axes.{known}" for known in LINKS))
        listed = [self.conjugate] if isinstance(self.conjugate, str) else list(self.conjugate)
        expected = f"a list of links out of {', '.join(LINKS)}"
        require(set(listed) <= set(LINKS), "file.conjugate", expected, listed)
        # One spelling for each meaning, so that equal options compare equal.
        axes = {link: _checked_letters(link, self.axes.get(link)) for link in LINKS}
        object.__setattr__(self, "axes", axes)
        object.__setattr__(self, "conjugate", tuple(link for link in LINKS if link in listed))


def _checked_letters(link: str, given: str | None) -> str | None:
    if given is None:
        return None
    letters = given.upper()
    once = letters.replace(SAMPLES, "")
    allowed = LINKS[link].axes + PARTS
    usable = letters != "" and set(once) <= set(allowed) and len(set(once)) == len(once)
    expected = f"a letter for each axis out of {', '.join(SAMPLES + allowed)}, only L repeated"
    require(usable, f"file.axes.{link}", expected, given)
    return letters


DEFAULT_OPTIONS = ReadOptions()
