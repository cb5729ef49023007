"""From plain values, typed by a user or read from a file, to checked dataclasses."""

import difflib
import functools
import typing
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from risbeam.errors import InputError
from risbeam.keys.placement import field_keys

Section = TypeVar("Section")
# What Lightning's users call these keys, in whichever section.
HABITS = {
    **dict.fromkeys(("lr", "learning_rate"), "budget.learning_rate"),
    **dict.fromkeys(("epochs", "max_epochs"), "budget.max_epochs"),
    **dict.fromkeys(("accelerator", "devices", "gpus"), "device"),
    "batch_size": "budget.batch_size",
    "gradient_clip_val": "budget.gradient_clip",
    "precision": "budget.mixed_precision",
    "scheduler": "budget.schedule",
}


def checked_settings(kind: type[Section], values: Mapping[str, Any], prefix: str) -> Section:
    """Build the dataclass `kind`; a fault is reported against the key `prefix.FIELD`."""
    hints, keys = field_types(typing.cast(Any, kind)), field_keys(kind, prefix)
    for name in values:
        if name not in hints:
            raise unknown_key(f"{prefix}.{name}", (f"{prefix}.{known}" for known in hints))
    return kind(**{n: checked_value(hints[n], v, keys[n]) for n, v in values.items()})


def checked_value(hint: Any, value: Any, key: str) -> Any:
    """`value` as the type `hint`, or an InputError that names `key`."""
    if isinstance(hint, type) and is_dataclass(hint):
        if isinstance(value, hint):
            return value
        return checked_settings(hint, checked_value(dict[str, Any], value, key), key)
    # pydantic would read true as 1.
    if isinstance(value, bool) and bool not in (hint, *typing.get_args(hint)):
        choices = typing.get_args(hint) if typing.get_origin(hint) is typing.Literal else ()
        listed = f": it should be {' or '.join(map(repr, choices))}" if choices else ""
        raise InputError(f"{key} cannot be {str(value).lower()}{listed}")
    try:
        return _adapter(hint).validate_python(value)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].replace("Input ", "it ").replace("valid tuple", "list")
        raise InputError(f"{key} cannot be {value!r}: {cause}") from None


def unknown_key(key: str, known: Iterable[str]) -> InputError:
    return InputError(f"{key} is not a setting{did_you_mean(key, known)}")


def did_you_mean(key: str, known: Iterable[str]) -> str:
    """The end of a message that suggests the nearest known key; empty if none is near."""
    known, name = list(known), key.rpartition(".")[2]
    close = [HABITS[name]] if name in HABITS else []
    close += difflib.get_close_matches(key, known, n=1, cutoff=0.75)
    close += [other for other in known if other.endswith(f".{name}")]
    return f"; did you mean {close[0]}?" if close and close[0] != key else ""


@functools.cache
def field_types(kind: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(kind, include_extras=True)
    return {field.name: hints[field.name] for field in fields(kind)}


@functools.cache
def _adapter(hint: Any) -> TypeAdapter[Any]:
    return TypeAdapter(hint, config=ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True))
