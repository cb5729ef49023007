"""From plain values, typed by a user or read from a file, to checked dataclasses."""

import difflib
import functools
import typing
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter, ValidationError

from risbeam.errors import InputError

Section = TypeVar("Section")


def checked_settings(kind: type[Section], values: Mapping[str, Any], prefix: str) -> Section:
    """Build the dataclass `kind`; a fault is reported against the key `prefix.FIELD`."""
    hints = field_types(kind)
    for name in values:
        if name not in hints:
            raise unknown_key(f"{prefix}.{name}", (f"{prefix}.{known}" for known in hints))
    return kind(**{n: checked_value(hints[n], v, f"{prefix}.{n}") for n, v in values.items()})


def checked_value(hint: Any, value: Any, key: str) -> Any:
    # pydantic would read true as 1.
    if isinstance(value, bool) and bool not in (hint, *typing.get_args(hint)):
        raise InputError(f"{key} cannot be {str(value).lower()}")
    try:
        return _adapter(hint).validate_python(value)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].replace("Input ", "it ").replace("valid tuple", "list")
        raise InputError(f"{key} cannot be {value!r}: {cause}") from None


def unknown_key(key: str, known: Iterable[str]) -> InputError:
    close = difflib.get_close_matches(key, list(known), n=1, cutoff=0.75)
    return InputError(f"{key} is not a setting" + (f"; did you mean {close[0]}?" if close else ""))


def field_types(kind: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    return {field.name: hints[field.name] for field in fields(kind)}


@functools.cache
def _adapter(hint: Any) -> TypeAdapter[Any]:
    return TypeAdapter(hint, config=ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True))
