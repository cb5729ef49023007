"""Config keys and their values, as figures name and order them."""

import re
import textwrap
from collections.abc import Iterable, Sequence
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
_SYMBOLS = SYMBOLS | {"csi.eta": "η"}


def axis_label(key: str) -> str:
    return AXIS_LABELS.get(key) or METRIC_LABELS.get(key, key)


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
    word = key.rpartition(".")[2]
    ambiguous = word == "seed" or any(other.endswith(f".{word}") for other in {*beside} - {key})
    return f"{_SYMBOLS.get(key) or (key if ambiguous else word)} = {text}"


def wrapped(text: str, room: int) -> str:
    """In lines of `room` characters, with each `key = value` on one line where it fits."""
    if "$" in text and FORMULA.search(text):
        return text  # A formula is shorter than its source, and must not be cut.
    return textwrap.fill(text.replace(" = ", "\xa0=\xa0"), room).replace("\xa0", " ")
