"""How to read a channel file: the config keys `file.*`."""

from dataclasses import dataclass

from risbeam.errors import require


@dataclass(frozen=True)
class ReadOptions:
    """What to do where names and shapes do not settle the reading.

    `G` (AP to RIS), `Hr` (RIS to users) and `Hd` (direct) name the variables that hold each link.
    """

    sample_axis: str = "auto"
    layout: str = "auto"
    G: str | None = None
    Hr: str | None = None
    Hd: str | None = None

    def __post_init__(self) -> None:
        known_axis = self.sample_axis in ("auto", "first", "last")
        require(known_axis, "file.sample_axis", "auto, first or last", self.sample_axis)
        known_layout = self.layout in ("auto", "standard", "simris")
        require(known_layout, "file.layout", "auto, standard or simris", self.layout)
        for link in ("G", "Hr", "Hd"):
            name = getattr(self, link)
            named = name is None or (isinstance(name, str) and name != "")
            require(named, f"file.{link}", "the name of a variable", name)


DEFAULT_OPTIONS = ReadOptions()
