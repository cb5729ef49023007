"""One look per method. Marker and dashes tell them apart without colour."""

import zlib
from typing import Any, NamedTuple

CONTINUOUS = "bcd, continuous"


class Style(NamedTuple):
    label: str
    colour: str
    marker: str
    dashes: Any


STYLES = {
    "dqnn": Style("DQNN", "#0072B2", "o", "-"),
    "idqnn": Style("I-DQNN", "#D55E00", "x", "-"),
    "unfolded": Style("unfolded", "#009E73", "D", "-"),
    "search": Style("search", "#000000", "+", (0, (5, 1))),
    "ao": Style("AO (Scheme 1)", "#CC79A7", "^", "--"),
    "bcd": Style("BCD (Scheme 2)", "#7F5F00", "v", "-."),
    "random": Style("random (Scheme 3)", "#777777", "s", ":"),
    CONTINUOUS: Style("continuous BCD (Scheme 4)", "#3A9AD9", "*", (0, (3, 1, 1, 1, 1, 1))),
    "c = 1": Style("c = 1", "#332288", "", "-."),
    "c = 3": Style("c = 3", "#882255", "", "--"),
    "c = 10": Style("c = 10", "#117733", "", "-"),
    "hard": Style("hard", "#000000", "", ":"),
}
_SPARE_MARKERS = "<>phdP12"
_SPARE_COLOURS = ("#332288", "#882255", "#117733", "#999933", "#444444")
_SPARE_DASHES = ("-", "--", "-.")

RC_PARAMS: dict[Any, Any] = {
    "font.family": "STIXGeneral",
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "lines.linewidth": 0.9,
    "lines.markersize": 3.8,
    "lines.markeredgewidth": 0.7,
    "axes.linewidth": 0.5,
    "axes.grid": True,
    "grid.color": "0.88",
    "grid.linewidth": 0.4,
    # Labels may hold names that users typed.
    "text.parse_math": False,
    # IEEE's checks refuse Type 3 fonts.
    "pdf.fonttype": 42,
}


def style_of(series: str) -> Style:
    """A name that has no style gets one from its spelling, the same in every figure."""
    if series in STYLES:
        return STYLES[series]
    code = zlib.crc32(series.encode())
    colour, marker = _SPARE_COLOURS[code % 5], _SPARE_MARKERS[code % 8]
    return Style(series, colour, marker, _SPARE_DASHES[code % 3])


def legend_order(series: str) -> tuple[int, str]:
    return (list(STYLES).index(series) if series in STYLES else len(STYLES), series)
