"""Config keys and their values, as figures name and order them."""

import re
import textwrap
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import Any

from risbeam.runs.names import SYMBOLS
from risbeam.store.params import value_text

BITS, ETA, FLOORS = "system.bits", "csi.eta", "qos.min_rates"
# The paper's axes, by key and by fact, in the order in which they claim the x axis.
PAPER_AXES = {"system.power_dbm": "power_dbm", "system.elements": "elements", ETA: "eta"}
# Each key of `train_at`, with the key that says where a network is tested.
TRAINED_AT = {f"train_at.{key.partition('.')[2]}": key for key in (*PAPER_AXES, "system.users")}
LABELS = {
    "system.power_dbm": "transmit power (dBm)",
    "system.elements": "elements N",
    "csi.eta": "CSI error η",
    "system.antennas": "antennas M",
    "system.users": "users K",
    "system.bits": "phase bits b",
    "system.subcarriers": "subcarriers S",
    "system.user_antennas": "antennas per user R",
    "system.observers": "observers E",
    "surface.block": "elements per block",
    "sensing.min_snr_db": "required sensing SNR (dB)",
    "csi.draws": "draws of the channel",
    "csi.pilots": "pilot symbols",
    "qos.min_rates": "guaranteed rate per user (bit/s/Hz)",
    "test/wsr": "WSR (bit/s/Hz)",
    "test/min_rate": "lowest user's rate (bit/s/Hz)",
    "test/unserved_share": "share with a user unserved",
    "test/one_user_share": "share decided by one_user",
    "test/power_mw": "power sent (mW)",
    "test/observer_snr_db": "weakest observer's SNR (dB)",
    "test/sensing_share": "share with the sensing SNR met",
    "test/nmse": "NMSE of the estimate",
    "val/wsr_soft": "soft WSR (bit/s/Hz)",
    "val/wsr_hard": "hard WSR (bit/s/Hz)",
    "training_seconds": "training (s)",
    "seconds_per_channel": "time per channel (s)",
}
# What a user's text may pass on to LaTeX as it is: a marked part, or mathematics.
TEX = re.compile(r"<tex>.+?</tex>", re.DOTALL)
FORMULA = re.compile(rf"({TEX.pattern}|\$[^$]+\$)", re.DOTALL)
_COORDINATE = re.compile(r"system\.(.+\.[xyz])")
_SYMBOLS = SYMBOLS | {"csi.eta": "η"}


def axis_label(key: str) -> str:
    if _COORDINATE.fullmatch(key):
        return f"{short_key(key)} (m)"
    if user := re.fullmatch(r"test/rate_user_(\d+)", key):
        return f"rate of user {user[1]} (bit/s/Hz)"
    return LABELS.get(key, key)


def short_key(key: str) -> str:
    """Its last word. A coordinate also says whose it is, as in ris.x."""
    coordinate = _COORDINATE.fullmatch(key)
    return coordinate[1] if coordinate else key.rpartition(".")[2]


def tested_key(key: str) -> str:
    """The key that says where a network is tested, for one that says where it was trained."""
    return TRAINED_AT.get(key, key.removeprefix("train_at."))


def joined(*parts: str | None, by: str = ", ") -> str:
    return by.join(filter(None, parts))


def with_details(series: str, details: Sequence[str]) -> str:
    """A series is named `method` or `method (details)`."""
    opening = f"{series[:-1]}, " if series.endswith(")") else f"{series} ("
    return f"{opening}{', '.join(details)})" if details else series


def file_stem(*parts: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", "_".join(parts)).strip("_")[:80] or "unnamed"


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def cell_of(value: Any) -> float | str:
    """A number as it is, and anything else as a user would type it."""
    return value if is_number(value) else value_text(value)


def is_numeric(key: str, cells: Iterable[float | str]) -> bool:
    """Whether they make an axis: two numbers or more, and nothing else but null."""
    given = {*cells} - {"null"}
    return not key.endswith("seed") and all(map(is_number, given)) and len(given) > 1


def value_order(value: Any) -> tuple[Any, ...]:
    """Numbers, then lists entry by entry, then names, and null last."""
    if not isinstance(cell := cell_of(value), str):
        return 0, cell
    if cell.startswith("["):
        return 1, [*map(float, re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", cell))], cell
    return (3,) if cell == "null" else (2, cell)


def setting_text(key: str, value: Any, beside: Sequence[str] = ()) -> str:
    """`key = value`, with the key as short as the keys `beside` it allow."""
    text = value_text(value)
    if key.startswith("@"):
        return text
    if key == BITS and text == "null":
        return "continuous"
    if key == "budget.max_epochs" and value == 0:
        return "untrained"
    if key in TRAINED_AT and text == "null":
        return "trained where tested"
    if key.startswith("train_at."):
        return f"trained at {setting_text(tested_key(key), value)}"
    if key == "system.power_dbm":
        return f"{text} dBm"
    if key.startswith("callbacks.") and key.endswith("._target_"):
        return f"callback {text.rpartition('.')[2]}"
    if key.startswith("imitation."):
        return f"{key.removesuffix('.method')} = {text}"
    word = short_key(key.removesuffix(".name"))
    ambiguous = word == "seed" or any(other.endswith(f".{word}") for other in {*beside} - {key})
    return f"{_SYMBOLS.get(key) or (key if ambiguous else word)} = {text}"


def drawable(text: str) -> str:
    """Without the parts that only LaTeX can set."""
    return TEX.sub("", text).strip()


def wrapped(text: str, room: int) -> str:
    """In lines of `room` characters, with each `key = value` on one line where it fits."""
    if FORMULA.search(text := drawable(text)):
        return text  # A formula is shorter than its source, and must not be cut.
    return textwrap.fill(text.replace(" = ", "\xa0=\xa0"), room).replace("\xa0", " ")


def unmarked(part: str) -> str:
    return part.removeprefix("<tex>").removesuffix("</tex>")


def readable(text: str, formulas: Collection[str]) -> str:
    """For a page that cannot typeset: each of `formulas` in Unicode, if it is that simple."""
    for formula in sorted(formulas, key=len, reverse=True):
        if TEX.fullmatch(formula):
            text = text.replace(formula, unmarked(formula))
            continue
        from matplotlib.mathtext import get_unicode_index  # Matplotlib is slow to import.

        plain = re.sub(r"\\(?:math\w+|text)\{(\w*)\}", r"\1", formula[1:-1])
        plain = re.sub(r"\\([lgn]e)\b", r"\\\1q", plain)  # It knows \leq, and not \le.
        with suppress(ValueError):
            plain = re.sub(r"\\([A-Za-z]+|.)", lambda name: chr(get_unicode_index(name[0])), plain)
            text = text.replace(formula, plain)
    return text
