"""The links that a channel file may hold, and the letters that name their axes."""

from typing import NamedTuple

SAMPLES, PARTS = "L", "C"
CASCADE = "cascade"


class LinkKind(NamedTuple):
    """`axes` are those of one sample as risbeam holds it: N elements, M antennas, K users."""

    meaning: str
    axes: str
    simris_name: str
    optional: bool = False
    # Whether one matrix is taken to serve every sample without file.axes saying so.
    often_fixed: bool = False


LINKS = {
    "G": LinkKind("AP to RIS", "NM", "H", often_fixed=True),
    "Hr": LinkKind("RIS to users", "KN", "G"),
    CASCADE: LinkKind("AP through each element to users", "NKM", CASCADE),
    "Hd": LinkKind("AP to users", "KM", "D", optional=True),
}
# A file holds one of these sets.
SEPARATE, CASCADED = ("G", "Hr", "Hd"), (CASCADE, "Hd")
