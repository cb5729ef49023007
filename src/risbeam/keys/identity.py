"""What a section of the config adds to the identity under which work is stored.

Identity is a stored format. A dataclass lists in `format_1_fields` those that the first release
hashed even at their defaults; that list never changes. Any other field counts only away from its
default, so adding a key never makes a released store redo its work. A field declared with
`compare=False` never counts.
"""

import functools
import hashlib
import json
from dataclasses import MISSING, fields
from typing import Any


def key_of(identity: dict[str, Any]) -> str:
    """The name under which work with these settings is stored."""
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:20]


def identity_of(section: Any) -> dict[str, Any]:
    """The fields of the dataclass `section` that count, as plain values."""
    released = _released(type(section))
    return {name: _plain(getattr(section, name)) for name in released} | added(section)


def added(section: Any) -> dict[str, Any]:
    """Of those, the ones that came after format 1."""
    kind: Any = type(section)
    values = ((name, getattr(section, name), usual) for name, usual in _later(kind))
    return {name: _plain(value) for name, value, usual in values if value != usual}


def _released(kind: Any) -> list[str]:
    return getattr(kind, "format_1_fields", "").split()


@functools.cache
def _later(kind: Any) -> list[tuple[str, Any]]:
    """The names of the other fields that count, each with its default."""
    return [
        (field.name, field.default if field.default_factory is MISSING else field.default_factory())
        for field in fields(kind)
        if field.compare and field.name not in _released(kind)
    ]


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return identity_of(value) if hasattr(value, "__dataclass_fields__") else value
