"""Config keys and their values, as figures name and order them."""

import re
import textwrap
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from typing import Any

from risbeam.runs.names import SYMBOLS
from risbeam.store.params import value_text

AXIS_LABELS = {
    "system.power_dbm": "transmit power (dBm)",
    "system.elements": "elements N",
    "csi.eta": "CSI error η",
    "system.antennas": "antennas M",
    "system.users": "users K",
    "system.bits": "phase bits b",
    "csi.pilots": "pilot symbols",
    "qos.min_rates": "guaranteed rate per user (bit/s/Hz)",
}
METRIC_LABELS = {
    "test/wsr": "WSR (bit/s/Hz)",
    "test/min_rate": "lowest user's rate (bit/s/Hz)",
    "test/unserved_share": "share with a user unserved",
    "test/power_mw": "power sent (mW)",
    "test/nmse": "NMSE of the estimate",
    "val/wsr_soft": "soft WSR (bit/s/Hz)",
    "val/wsr_hard": "hard WSR (bit/s/Hz)",
    "training_seconds": "training (s)",
    "seconds_per_channel": "time per channel (s)",
}
FORMULA = re.compile(r"(\$[^$]+\$)")
# The key under which a job holds the title of its method's panel.
METHOD_PANEL = "scheme"
_COORDINATE = re.compile(r"system\.(.+\.[xyz])")
_SYMBOLS = SYMBOLS | {"csi.eta": "η"}


def axis_label(key: str) -> str:
    if _COORDINATE.fullmatch(key):
        return f"{short_key(key)} (m)"
    return AXIS_LABELS.get(key) or METRIC_LABELS.get(key, key)


def short_key(key: str) -> str:
    """Its last word. A coordinate also says whose it is, as in ris.x."""
    coordinate = _COORDINATE.fullmatch(key)
    return coordinate[1] if coordinate else key.rpartition(".")[2]


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_numeric(key: str, values: Iterable[Any]) -> bool:
    """Whether the values make an axis: two numbers or more, and nothing else but null."""
    given = [value for value in values if value is not None]
    return not key.endswith("seed") and all(map(is_number, given)) and len(set(given)) > 1


def value_order(value: Any) -> tuple[Any, ...]:
    """Numbers, then lists entry by entry, then names, and null last."""
    if is_number(value):
        return 0, value
    if isinstance(value, list | tuple):
        return 1, [value_order(entry) for entry in value]
    return (3,) if value is None else (2, value_text(value))


def setting_text(key: str, value: Any, beside: Sequence[str] = ()) -> str:
    """`key = value`, with the key as short as the keys `beside` it allow."""
    text = value_text(value)
    if key == METHOD_PANEL:
        return text
    if key == "system.bits" and value is None:
        return "continuous"
    if key == "budget.max_epochs" and value == 0:
        return "untrained"
    if key == "system.power_dbm":
        return f"{text} dBm"
    if key.startswith("callbacks.") and key.endswith("._target_"):
        return f"callback {text.rpartition('.')[2]}"
    if key.startswith("imitation."):
        return f"{key.removesuffix('.method')} = {text}"
    word = short_key(key)
    ambiguous = word == "seed" or any(other.endswith(f".{word}") for other in {*beside} - {key})
    return f"{_SYMBOLS.get(key) or (key if ambiguous else word)} = {text}"


def wrapped(text: str, room: int) -> str:
    """In lines of `room` characters, with each `key = value` on one line where it fits."""
    if "$" in text and FORMULA.search(text):
        return text  # A formula is shorter than its source, and must not be cut.
    return textwrap.fill(text.replace(" = ", "\xa0=\xa0"), room).replace("\xa0", " ")


def readable(text: str, formulas: Collection[str]) -> str:
    """For a page that cannot typeset: each of `formulas` in Unicode, if it is that simple."""
    for formula in formulas:
        from matplotlib.mathtext import get_unicode_index  # Matplotlib is slow to import.

        plain = re.sub(r"\\(?:math\w+|text)\{(\w*)\}", r"\1", formula[1:-1])
        plain = re.sub(r"\\([lgn]e)\b", r"\\\1q", plain)  # It knows \leq, and not \le.
        with suppress(ValueError):
            plain = re.sub(r"\\([A-Za-z]+|.)", lambda name: chr(get_unicode_index(name[0])), plain)
            text = text.replace(formula, plain)
    return text
