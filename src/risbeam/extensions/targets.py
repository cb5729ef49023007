"""Optimisers and callbacks, which a config names with `_target_`."""

import inspect
import sys
from collections.abc import Callable, Mapping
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
    try:
        return instantiate({TARGET: _in_full(target)}, _partial_=True).func
    except InstantiationException as error:
        raise InputError(
            f"{key}.{TARGET}: cannot import {target} ({str(error).splitlines()[0]}); write "
            "MODULE.Class, or STEM.Class for a class of your own, with its file in `plugins`"
        ) from error


def check_target(node: Mapping[str, Any], key: str, inputs: int = 0) -> list[str]:
    """Refuse what `inputs` arguments cannot build, and return the marks of the user's code."""
    signature = inspect.signature(locate(node.get(TARGET), key))
    options = {name: value for name, value in node.items() if not name.startswith("_")}
    try:
        signature.bind_partial(*[None] * inputs, **options)
    except TypeError as error:
        raise InputError(f"{key} does not suit {node[TARGET]}: {error}") from None
    targets: list[str] = []
    _with_targets(dict(node), targets.append)
    return [mark for target in targets if (mark := _mark(target, key))]


def build(node: Mapping[str, Any], key: str, *inputs: Any, **more: Any) -> Any:
    with blaming(f"{key} ({node[TARGET]})"):
        factory = instantiate(_with_targets(dict(node), _in_full), _partial_=True, _convert_="all")
        return factory(*inputs, **more)


def _mark(target: str, key: str) -> str | None:
    """The user's own classes are registered here, to get a digest and to reach other processes."""
    code, launch = locate(target, key), current()
    plugin = next((p for p in launch.active or () if code.__module__ in launch.files[p]), "")
    if not plugin and is_installed(code):
        return None
    entries[TARGET, target] = Entry(code, plugin)
    code_of(mark := mark_of(TARGET, target))
    return mark


def _in_full(target: object) -> str:
    in_plugin = MODULE_PREFIX + str(target).partition(".")[0] in sys.modules
    return f"{MODULE_PREFIX if in_plugin else ''}{target}"


def _with_targets(node: Any, change: Callable[[str], object]) -> Any:
    if isinstance(node, dict):
        return {k: change(v) if k == TARGET else _with_targets(v, change) for k, v in node.items()}
    return [_with_targets(each, change) for each in node] if isinstance(node, list) else node
