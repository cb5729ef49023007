"""Overrides as users type them. Each is parsed once, into a `Override`."""

import functools
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override as ParsedOverride
from hydra.core.override_parser.types import Quote, QuotedString, ValueType
from hydra.errors import HydraException

from risbeam.errors import InputError
from risbeam.keys.placement import within
from risbeam.store.databases import MLFLOW_VARIABLE, OPTUNA_VARIABLE
from risbeam.store.passwords import redact

URL_KEYS = {"tracking.mlflow_url": MLFLOW_VARIABLE, "tracking.optuna_url": OPTUNA_VARIABLE}
PATH_KEYS = (
    "store",
    "out",
    "channels",
    "checkpoint",
    "init",
    "solution",
    "surface.file",
    "measurements",
    "scene",
)
MAX_JOBS = 10_000


@dataclass(frozen=True, eq=False)
class Override:
    """`typed` is `mark` (none, +, ++ or ~), `key`, and `text` after an equals sign."""

    typed: str
    mark: str
    key: str
    text: str
    parsed: ParsedOverride

    @property
    def value(self) -> Any:
        return self.parsed.value()

    @property
    def is_sweep(self) -> bool:
        return self.parsed.is_sweep_override()

    @property
    def is_plain_list(self) -> bool:
        """A,B with no function around it."""
        bare = not self.text.startswith("choice(")
        return bare and self.parsed.value_type == ValueType.SIMPLE_CHOICE_SWEEP

    @property
    def is_for_hydra(self) -> bool:
        return self.key.startswith(("hydra.", "hydra/"))

    def with_text(self, text: str) -> "Override":
        return parse(f"{self.mark}{self.key}={text}")

    def choices(self, options: Sequence[str] | None = None) -> list["Override"]:
        """The single overrides that it sweeps over. `options` are its group's, if it is one."""
        if not self.is_sweep:
            return [self]
        if self.parsed.value_type == ValueType.GLOB_CHOICE_SWEEP:
            if options is None:
                raise InputError(f"{self.typed}: glob is for config groups, such as model")
            texts = self.value.filter(list(options))
        elif self.parsed.is_discrete_sweep():
            texts = list(islice(self.parsed.sweep_string_iterator(), MAX_JOBS + 1))
        else:
            raise InputError(f"{self.typed}: list the values to sweep; intervals are for `tune`")
        if not texts:
            raise InputError(f"{self.typed} has no values")
        if len(texts) > MAX_JOBS:
            raise InputError(f"{self.typed} has more than the limit of {MAX_JOBS:,} jobs")
        return [self.with_text(str(text)) for text in texts]


@functools.lru_cache(maxsize=4 * MAX_JOBS)
def parse(typed: str) -> Override:
    """One KEY=VALUE, as a user typed it."""
    left, equals, text = typed.partition("=")
    key, spelled = left.lstrip("+~"), typed
    if not equals and not typed.startswith("~"):
        raise InputError(f"{typed!r} is not of the form KEY=VALUE")
    if key not in PATH_KEYS and re.fullmatch(r"[1-9][0-9]*", text):
        # Hydra's parser takes a millisecond, which adds up over a long range.
        numbered = replace(parse(f"{left}=0").parsed, _value=int(text), input_line=typed)
        return Override(typed, left.removesuffix(key), key, text, numbered)
    # Hydra's grammar would trip over, or alter, many a plain file name.
    if key in PATH_KEYS and text not in ("", "null") and not re.search(r"""^['"]|,""", text):
        spelled = f"{left}={quoted(text)}"
    elif listed := re.fullmatch(r"choice\((.*,.*)\)", text):
        # Hydra's choice() refuses null, and its plain list does not.
        spelled = f"{left}={listed[1]}" if re.search(r"(?i)\bnull\b", text) else typed
    try:
        parsed = OverridesParser.create().parse_override(spelled)
    except HydraException:
        raise InputError(
            f"{left}: cannot read {text!r}; put text with unusual characters in inner quotes, "
            f"as in \"{left}='...'\""
        ) from None
    return Override(typed, left.removesuffix(key), key, text, parsed)


def read_overrides(typed: Iterable[str]) -> tuple[list[Override], dict[str, str]]:
    """The overrides, and apart from them the servers' URLs, which must not reach the disk."""
    overrides, urls = [], {}
    for override in typed:
        key, _, url = override.lstrip("+~").partition("=")
        if key in URL_KEYS and not url.strip("'\"").startswith("${"):
            urls[URL_KEYS[key]] = "" if url == "null" else url.strip("'\"")
        elif key == "tracking" or redact(override) != override:
            allowed = " or ".join(f"{key}=URL" for key in URL_KEYS)
            raise InputError(f"{redact(key)}: give a server as {allowed}")
        else:
            overrides.append(parse(override))
    return overrides, urls


def use_servers(urls: dict[str, str]) -> None:
    """Put the servers' URLs into the environment, which workers inherit."""
    os.environ.update(urls)


def last_of_each(overrides: Iterable[Override]) -> list[Override]:
    """Of two overrides with one key, the later wins."""
    return list({override.key: override for override in overrides}.values())


def without(overrides: Iterable[Override], *sections: str) -> list[Override]:
    """The overrides whose keys lie in none of `sections`."""
    return [override for override in overrides if not within(override.key, *sections)]


def as_typed(overrides: Iterable[Override]) -> list[str]:
    return [override.typed for override in overrides]


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()
