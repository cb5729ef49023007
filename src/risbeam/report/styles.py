"""One look per method. Marker and dashes tell them apart without colour."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle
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
    "dqnn_plus": Style("DQNN+", "#332288", "P", "-"),
    "idqnn_plus": Style("I-DQNN+", "#EE3377", "X", "-"),
    "unfolded": Style("unfolded", "#009E73", "D", "-"),
    "search": Style("search", "#000000", "+", (0, (5, 1))),
    "ao": Style("AO", "#CC79A7", "^", "--"),
    "bcd": Style("BCD", "#7F5F00", "v", "-."),
    "plain_ao": Style("plain AO", "#882255", "<", "--"),
    "plain_bcd": Style("plain BCD", "#E69F00", ">", "-."),
    "random": Style("random", "#777777", "s", ":"),
    CONTINUOUS: Style("continuous BCD", "#3A9AD9", "*", (0, (3, 1, 1, 1, 1, 1))),
    "c = 1": Style("c = 1", "#332288", "", "-."),
    "c = 3": Style("c = 3", "#882255", "", "--"),
    "c = 10": Style("c = 10", "#117733", "", "-"),
    "hard": Style("hard", "#000000", "", ":"),
}
# Their counts share no factor, so a look comes round again only after hundreds of series.
_MARKERS = "osD^v<>phP*Xd"
# From the palettes of Okabe and Ito and of Paul Tol, for readers with colour blindness.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#332288"),
    *("#E69F00", "#882255", "#56B4E9", "#000000"),
)
_DASHES = ("-", "--", "-.", ":")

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
    "ps.fonttype": 42,
    "mathtext.fontset": "stix",
    "text.usetex": False,
}


def series_label(series: str) -> str:
    """A series is named `method` or `method (details)`."""
    method, opening, details = series.partition(" (")
    return (STYLES[method].label if method in STYLES else method) + opening + details


def method_order(series: str) -> int:
    method = series.partition(" (")[0]
    return list(STYLES).index(method) if method in STYLES else len(STYLES)


def styles_for(series: Iterable[str]) -> dict[str, Style]:
    """A different look for each. Series of one method share their dashes."""
    names = sorted(dict.fromkeys(series), key=method_order)
    styles = {name: STYLES[name] for name in names if name in STYLES}
    colours = _unused_first(_COLOURS, [style.colour for style in styles.values()])
    markers = _unused_first(_MARKERS, [style.marker for style in styles.values()])
    methods = list(dict.fromkeys(name.partition(" (")[0] for name in names))
    for number, name in enumerate([name for name in names if name not in styles]):
        turn = methods.index(name.partition(" (")[0]) if len(methods) > 1 else number
        dashes = _DASHES[turn % len(_DASHES)]
        styles[name] = Style(series_label(name), next(colours), next(markers), dashes)
    return {name: styles[name] for name in names}


def _unused_first(choices: Sequence[str], taken: Sequence[str]) -> Iterator[str]:
    return cycle(sorted(choices, key=taken.__contains__))
