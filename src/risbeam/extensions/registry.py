"""One table for each kind of thing that users can name: solvers, models, losses and so on."""

import functools
import inspect
import re
import sysconfig
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from risbeam.errors import InputError, PluginError, RisbeamError, require
from risbeam.keys.placement import as_lists

METRICS_KEY = "metrics"
MARK = "<user's code>\t"
PACKAGE, STDLIB = f"{Path(__file__).parents[1]}/", f"{sysconfig.get_path('stdlib')}/"
_INSTALLED = re.compile("/(site|dist)-packages/")
# Planning asks often. A user's code may change, or have no hash.
_fixed_signature = functools.cache(inspect.signature)


class Entry(NamedTuple):
    """Registered code. `plugin` is the file or module that registered it; "" for a notebook."""

    code: Callable[..., Any]
    plugin: str = ""


# By the config key that chooses among them, and then by name.
Entries = dict[tuple[str, str], Entry]
entries: Entries = {}


@contextmanager
def noting_new(plugin: str = "") -> Iterator[Entries]:
    """What is registered within it belongs to `plugin`, and is in the result at its end."""
    before, new = dict(entries), Entries()
    try:
        yield new
    finally:
        new.update({k: Entry(e.code, plugin) for k, e in entries.items() if before.get(k) is not e})
        entries.update(new)


def mark_of(key: str, name: str) -> str:
    """Names an entry in an identity. `identity.as_stored` puts its digest in that place."""
    return MARK + "\t".join((key, name, entries[key, name].plugin))


class Registry:
    """`built_in` maps names to MODULE:NAME, imported when first used, since some load Numba.

    The code takes `inputs` arguments from risbeam, and then its options from `section`.
    """

    def __init__(self, key: str, section: str, inputs: int, built_in: Mapping[str, str]) -> None:
        self.key = key
        self.section = section
        self.inputs = inputs
        self.built_in = built_in

    def names(self) -> list[str]:
        return sorted({*self.built_in, *self.registered()})

    def registered(self) -> list[str]:
        return [name for key, name in entries if key == self.key]

    def is_built_in(self, name: object) -> bool:
        return name in self.built_in

    def add(self, name: str, code: Callable[..., Any]) -> None:
        subject = f"a new name for {self.key}"
        require(isinstance(name, str) and name != "", subject, "text", name)
        require(name not in self.built_in, subject, "unlike the built-in ones", name)
        require(callable(code), f"{self.key}={name}", "a function or a class", code)
        entries[self.key, name] = Entry(code)

    def get(self, name: str) -> Callable[..., Any]:
        if (self.key, name) in entries:
            return entries[self.key, name].code
        known = f"one of {', '.join(self.names())}, or registered by a file in `plugins`"
        require(name in self.built_in, self.key, known, name)
        module, _, attribute = self.built_in[name].partition(":")
        return getattr(import_module(module), attribute)

    def defaults(self, name: str) -> dict[str, Any]:
        return {p.name: p.default for p in self._options(name) if p.default is not p.empty}

    def takes(self, name: str, option: str) -> bool:
        return any(parameter.name == option for parameter in self._options(name))

    def config(self, name: str) -> dict[str, Any]:
        """Its options as a YAML would list them. Those with no default must be given."""
        listed = (p for p in self._options(name) if p.kind is not p.VAR_KEYWORD)
        values = {p.name: "???" if p.default is p.empty else p.default for p in listed}
        return {key: as_lists(value) for key, value in values.items() if _is_plain(value)}

    def complete(self, name: str, options: Mapping[str, Any]) -> dict[str, Any]:
        """`options` over its plain defaults, so that spelling one out changes nothing."""
        whole = self.config(name) | dict(options)
        for key, value in whole.items():
            if value == "???":
                raise InputError(f"{self.section}.{key} is missing: {name} has no default for it")
            # 1 and 1.0 are one setting.
            if type(value) is int and type(self.defaults(name).get(key)) is float:
                whole[key] = float(value)
        return whole

    def check_options(self, name: str, options: Mapping[str, Any]) -> None:
        accepted = self._options(name)
        known = [option.name for option in accepted]
        if all(option.kind is not option.VAR_KEYWORD for option in accepted):
            has = f"{name}, which has {', '.join(known) or 'none'}"
            for key in (key for key in options if key not in known):
                raise InputError(f"{self.section}.{key} is not a setting of {has}")

    def mark(self, name: object) -> str | None:
        """What names the user's code in an identity; None for a built-in one."""
        return mark_of(self.key, str(name)) if (self.key, str(name)) in entries else None

    def _options(self, name: str) -> list[inspect.Parameter]:
        signature: Any = _fixed_signature if self.is_built_in(name) else inspect.signature
        parameters = list(signature(self.get(name)).parameters.values())
        return [p for p in parameters[self.inputs :] if p.kind is not p.VAR_POSITIONAL]


def require_file_name(name: str, key: str) -> None:
    """For a choice of a config group, which Hydra looks up as a file."""
    require(is_file_name(name), f"a new name for {key}", "letters, digits, _ and -", name)


def is_file_name(name: object) -> bool:
    return isinstance(name, str) and re.fullmatch(r"\w[\w-]*", name) is not None


@contextmanager
def blaming(subject: str) -> Iterator[None]:
    """Name the user's code in whatever it raises."""
    try:
        yield
    except (RisbeamError, FloatingPointError, MemoryError):
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not is_library(frame.filename)]
        place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
        raise PluginError(f"{subject} failed: {type(error).__name__}: {error}{place}") from error


@functools.cache
def is_library(path: str) -> bool:
    """Whether this file belongs to Python, to an installed package or to risbeam."""
    return path.startswith((PACKAGE, STDLIB, "<frozen ")) or bool(_INSTALLED.search(path))


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, dict):
        return _is_plain(list(value.items()))
    return type(value) in (type(None), bool, int, float, str)
