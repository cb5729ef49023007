"""Config keys and their values, as figures name and order them."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from risbeam.runs.names import SYMBOLS

AXIS_LABELS = {
    "system.power_dbm": "transmit power (dBm)",
    "system.elements": "elements N",
    "csi.eta": "CSI error η",
    "system.antennas": "antennas M",
    "system.users": "users K",
    "system.bits": "phase bits b",
    "qos.min_rates": "guaranteed rate per user (bit/s/Hz)",
}
_SYMBOLS = SYMBOLS | {"csi.eta": "η"}


def axis_label(key: str) -> str:
    return AXIS_LABELS.get(key, key)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_numeric(key: str, values: Iterable[Any]) -> bool:
    """Whether the values make an axis: two numbers or more, and nothing else but null."""
    given = [value for value in values if value is not None]
    return not key.endswith("seed") and all(map(is_number, given)) and len(set(given)) > 1


def value_text(value: Any) -> str:
    """As a user would type it."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(value_text, value))}]"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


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
    return textwrap.fill(text.replace(" = ", "\xa0=\xa0"), room).replace("\xa0", " ")
