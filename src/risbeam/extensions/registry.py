"""One table for each kind of thing that users can name: solvers, models, losses and so on."""

import inspect
import re
import sysconfig
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from risbeam.errors import InputError, PluginError, RisbeamError, require
from risbeam.extensions.fingerprint import digest_of, fingerprint
from risbeam.keys.placement import as_lists


@dataclass(frozen=True)
class Entry:
    """`digest` stands for `code` as it was registered; `plugin` is the file or module that did."""

    key: str
    name: str
    code: Callable[..., Any]
    digest: str
    plugin: str | None = None


# By the config key that chooses among them, and then by name.
entries: dict[tuple[str, str], Entry] = {}
# What the jobs of this launch use, with digests that hold until it ends.
in_use: dict[tuple[str, str], str] = {}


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

    def add(self, name: str, code: Callable[..., Any]) -> None:
        subject = f"a new name for {self.key}"
        require(isinstance(name, str) and name != "", subject, "text", name)
        require(name not in self.built_in, subject, "unlike the built-in ones", name)
        require(callable(code), f"{self.key}={name}", "a function or a class", code)
        entries[self.key, name] = Entry(self.key, name, code, fingerprint(code))

    def get(self, name: str) -> Callable[..., Any]:
        if (self.key, name) in entries:
            return entries[self.key, name].code
        known = f"one of {', '.join(self.names())}, or registered by a file in `plugins`"
        require(name in self.built_in, self.key, known, name)
        module, _, attribute = self.built_in[name].partition(":")
        return getattr(import_module(module), attribute)

    def defaults(self, name: str) -> dict[str, Any]:
        return {p.name: p.default for p in self._options(name) if p.default is not p.empty}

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
        if any(option.kind is option.VAR_KEYWORD for option in accepted):
            return
        known = [option.name for option in accepted]
        for key in options:
            if key not in known:
                has = ", ".join(known) or "none"
                raise InputError(
                    f"{self.section}.{key} is not a setting of {name}, which has {has}"
                )

    def digest(self, name: str) -> str | None:
        """None for a built-in one. A notebook may have changed what the code refers to."""
        place = self.key, name
        if place in entries and place not in in_use:
            entry = entries[place]
            in_use[place] = digest_of(entry.digest, fingerprint(entry.code, with_state=False))
        return in_use.get(place)

    def plugin(self, name: str) -> str | None:
        entry = entries.get((self.key, name))
        return entry.plugin if entry else None

    def _options(self, name: str) -> list[inspect.Parameter]:
        parameters = list(inspect.signature(self.get(name)).parameters.values())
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
        cause = f"{type(error).__name__}: {error}{_place_of(error)}"
        raise PluginError(f"{subject} failed: {cause}") from error


def _place_of(error: Exception) -> str:
    """The innermost line that is neither ours nor a library's."""
    ours = str(Path(__file__).parents[1])
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not (
            frame.filename.startswith((ours, sysconfig.get_path("stdlib")))
            or "-packages" in frame.filename
        ):
            return f" ({Path(frame.filename).name}, line {frame.lineno})"
    return ""


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, dict):
        return _is_plain(list(value.items()))
    return type(value) in (type(None), bool, int, float, str)
