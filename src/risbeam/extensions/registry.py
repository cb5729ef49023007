"""One table for each kind of thing that users can name: solvers, models, losses and so on."""

import inspect
import math
import re
import traceback
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from risbeam.errors import InputError, PluginError, RisbeamError, require
from risbeam.extensions import released
from risbeam.extensions.fingerprint import Fingerprint, current_fingerprint
from risbeam.extensions.sources import digest_of, is_library, last_change
from risbeam.keys.placement import as_lists

METRICS_KEY = "metrics"
# A release left these names free, so a user's own code or YAML of such a name comes first.
NEWER_NAMES = {
    ("method", "gradient"),
    ("system", "geometric"),
    ("model", "dqnn_plus"),
    ("model", "idqnn_plus"),
    ("model.backbone", "equivariant"),
    ("csi", "pilots"),
    ("surface", "active"),
    ("surface", "star"),
    ("study", "factors"),
}


@dataclass(frozen=True)
class CodeDigest:
    """`digest` stands for the code of `subject`, as in "method=mine", in the identity of a job.

    `released` is what releases up to 28327e6 had in its place. They did not see helpers and some
    values; `unseen_change` is when those last changed, in seconds since 1970. `unreadable` names
    what no digest covers.
    """

    subject: str
    digest: str
    released: str
    unseen_change: float
    unreadable: list[str]

    def keep(self) -> str:
        """Return `digest`, by which `digests` now finds this."""
        digests[self.digest] = launched[self.digest] = self
        return self.digest


@dataclass(frozen=True)
class Entry:
    """Registered code. `plugin` is the file or module that registered it.

    `released` and `state` are digests from that moment. A plugin's code has a `fixed` digest.
    """

    key: str
    name: str
    code: Callable[..., Any]
    released: str
    state: str
    plugin: str | None = None
    fixed: CodeDigest | None = None

    @property
    def subject(self) -> str:
        return f"{self.key}={self.name}"

    def released_digest(self) -> str:
        return digest_of(self.released, released.fingerprint(self.code, with_state=False))

    def digest(self) -> CodeDigest:
        """Of the code as it is now: a notebook may have changed what it reads."""
        if self.fixed:
            return self.fixed
        with blaming(self.subject):
            found = current_fingerprint(self.code)
        fingerprints.append(found)
        seen = released.files_of(self.code)
        change = last_change(file for file in found.helpers.values() if file.path not in seen)
        if found.reads_objects or released.state_digest(self.code) != self.state:
            change = math.inf
        digest = digest_of(self.subject, found.digest)
        return CodeDigest(self.subject, digest, self.released_digest(), change, found.unreadable)


# By the config key that chooses among them, and then by name.
entries: dict[tuple[str, str], Entry] = {}
# What the jobs of this launch use, with digests that hold until it ends.
in_use: dict[tuple[str, str], str] = {}
# All that this process has computed, and of those the ones of this launch.
digests: dict[str, CodeDigest] = {}
launched: dict[str, CodeDigest] = {}
fingerprints: list[Fingerprint] = []
# Keeps work apart from that of all other launches, where its code has no whole digest.
launch_id = uuid.uuid4().hex


def end_launch() -> None:
    """Note what the code changed as it ran, so that the next launch does not see new code."""
    global launch_id
    launch_id = uuid.uuid4().hex
    while fingerprints:
        fingerprints.pop().ignore_changes()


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
        return name in self.built_in and (self.key, name) not in entries

    def add(self, name: str, code: Callable[..., Any]) -> None:
        subject = f"a new name for {self.key}"
        require(isinstance(name, str) and name != "", subject, "text", name)
        is_free = name not in self.built_in or (self.key, name) in NEWER_NAMES
        require(is_free, subject, "unlike the built-in ones", name)
        require(callable(code), f"{self.key}={name}", "a function or a class", code)
        as_registered = released.fingerprint(code), released.state_digest(code)
        entries[self.key, name] = Entry(self.key, name, code, *as_registered)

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
        """What stands for the user's code in a job's identity; None for a built-in one."""
        place = self.key, name
        if place in entries and place not in in_use:
            in_use[place] = entries[place].digest().keep()
        return in_use.get(place)

    def mark(self, name: object) -> str | None:
        """What names the user's code in an identity; None for a built-in one."""
        return self.digest(str(name))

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
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not is_library(frame.filename):
            return f" ({Path(frame.filename).name}, line {frame.lineno})"
    return ""


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, dict):
        return _is_plain(list(value.items()))
    return type(value) in (type(None), bool, int, float, str)
