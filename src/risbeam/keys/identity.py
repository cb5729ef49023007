"""What a section of the config adds to the identity under which work is stored.

Identity is a stored format. A dataclass lists in `format_1_fields` those that the first release
hashed even at their defaults; that list never changes. Any other field counts only away from its
default, so adding a key never makes a released store redo its work. A field declared with
`compare=False` never counts.
"""

from dataclasses import MISSING, Field, fields, is_dataclass
from typing import Any


def identity_of(section: Any) -> dict[str, Any]:
    """The fields of the dataclass `section` that count, as plain values."""
    return {name: _plain(getattr(section, name)) for name in _released(section)} | added(section)


def added(section: Any) -> dict[str, Any]:
    """Of those, the ones that came after format 1."""
    later = (f for f in fields(section) if f.compare and f.name not in _released(section))
    values = ((field, getattr(section, field.name)) for field in later)
    return {field.name: _plain(value) for field, value in values if value != _default(field)}


def _released(section: Any) -> list[str]:
    return getattr(section, "format_1_fields", "").split()


def _default(field: Field[Any]) -> Any:
    return field.default if field.default_factory is MISSING else field.default_factory()


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return identity_of(value) if is_dataclass(value) else value
