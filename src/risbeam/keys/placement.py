"""Where in the config each dataclass field lives."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import yaml

Config = dict[str, Any]
# The compiled ones are ten times as fast.
YamlLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
YamlDumper: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


def at(key: str) -> dict[str, str]:
    """Metadata for a field whose key is not SECTION.FIELD: `field(metadata=at("csi.eta"))`."""
    return {"key": key}


def field_keys(kind: Any, section: str | None = None) -> dict[str, str]:
    """The key of each field. Without a `section`, only of those that were placed with `at`."""
    keys = {f.name: f.metadata.get("key", section and f"{section}.{f.name}") for f in fields(kind)}
    return {name: key for name, key in keys.items() if key}


def flat_config(values: Any, section: str | None = None) -> Config:
    """A dataclass as plain values under the keys that users type."""
    flat: Config = {}
    for name, key in field_keys(values, section).items():
        value = getattr(values, name)
        flat |= flat_config(value, key) if is_dataclass(value) else dict(leaves({key: value}))
    return flat


def leaves(node: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys and values. A mapping that is empty, or not keyed by plain names, is a value."""
    for key, value in node.items():
        if (
            isinstance(value, dict)
            and value
            and all(type(k) is str and "." not in k for k in value)
        ):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", as_lists(value)


def nested(flat: Config) -> Config:
    """From {"a.b": 1} to {"a": {"b": 1}}."""
    tree: Config = {}
    for key, value in flat.items():
        *sections, name = key.split(".")
        node = tree
        for section in sections:
            node = node.setdefault(section, {})
        node[name] = value
    return tree


def within(key: str, *sections: str) -> bool:
    """Whether `key` is one of `sections`, or lies inside one."""
    return key in sections or ("." in key and within(key.rpartition(".")[0], *sections))


def as_lists(value: Any) -> Any:
    return [as_lists(item) for item in value] if isinstance(value, tuple) else value
