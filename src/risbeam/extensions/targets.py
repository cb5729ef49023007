"""Optimisers and callbacks, which a config names with `_target_`."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from risbeam.errors import InputError
from risbeam.extensions.identity import code_of
from risbeam.extensions.notebook import is_installed
from risbeam.extensions.plugins import MODULE_PREFIX, current
from risbeam.extensions.plugins import TARGET as TARGET
from risbeam.extensions.registry import Entry, blaming, entries, mark_of


def locate(target: object, key: str) -> Callable[..., Any]:
    """STEM.Class of a plugin, or any dotted path that Hydra can import."""
    if not isinstance(target, str):
        raise InputError(f"{key}.{TARGET} must name a class, as in MODULE.Class, not {target!r}")
    try:
        return _factory({TARGET: target}).func
    except InstantiationException as error:
        if not isinstance(error.__cause__, ImportError | ValueError):
            raise InputError(f"{key}.{TARGET}: {str(error).splitlines()[0]}") from error
        raise InputError(
            f"{key}.{TARGET}: cannot import {target}; a class of your own is STEM.Class, "
            "with its file in `plugins`"
        ) from error


def check_target(node: Mapping[str, Any], key: str, inputs: int = 0) -> list[str]:
    """Refuse what `inputs` arguments cannot build, and return the marks of the user's code."""
    code = locate(node.get(TARGET), key)
    options = {name: value for name, value in node.items() if not name.startswith("_")}
    try:
        inspect.signature(code).bind_partial(*[None] * inputs, **options)
    except TypeError as error:
        raise InputError(f"{key} does not suit {node[TARGET]}: {error}") from None
    return [mark for target in _targets(node) if (mark := _mark(target, key))]


def build(node: Mapping[str, Any], key: str, *inputs: Any, **more: Any) -> Any:
    with blaming(f"{key} ({node[TARGET]})"):
        return _factory(node)(*inputs, **more)


def _factory(node: Mapping[str, Any]) -> functools.partial[Any]:
    return instantiate(_with_module_names(dict(node)) | {"_partial_": True}, _convert_="all")


def _mark(target: str, key: str) -> str | None:
    """The user's own classes are registered here, to get a digest and to reach other processes."""
    code, launch = locate(target, key), current()
    plugin = next((p for p in launch.active or () if code.__module__ in launch.files[p]), "")
    if not plugin and is_installed(code):
        return None
    entries[TARGET, target] = Entry(code, plugin)
    code_of(mark := mark_of(TARGET, target))
    return mark


def _targets(node: Any) -> Iterator[str]:
    if isinstance(node, Mapping) and TARGET in node:
        yield node[TARGET]
    if isinstance(node, Mapping | list):
        for member in node.values() if isinstance(node, Mapping) else node:
            yield from _targets(member)


def _with_module_names(node: Any) -> Any:
    if isinstance(node, list):
        return [_with_module_names(member) for member in node]
    if not isinstance(node, dict):
        return node
    node = {name: _with_module_names(value) for name, value in node.items()}
    if MODULE_PREFIX + str(node.get(TARGET)).partition(".")[0] in sys.modules:
        node[TARGET] = MODULE_PREFIX + node[TARGET]
    return node
