"""Overrides as users type them. Each is parsed once, into an `Override`."""

import functools
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Glob, Quote, QuotedString, Sweep
from hydra.core.override_parser.types import Override as ParsedOverride
from hydra.errors import HydraException

from risbeam.errors import InputError
from risbeam.keys.placement import leaves, within
from risbeam.store.databases import MLFLOW_VARIABLE, OPTUNA_VARIABLE
from risbeam.store.passwords import redact

URL_KEYS = {"tracking.mlflow_url": MLFLOW_VARIABLE, "tracking.optuna_url": OPTUNA_VARIABLE}
# Names and paths. Hydra's grammar would read 2025_03 or 1.10 as a number, and refuse a(1).mat.
TEXT_KEYS = (
    *("tracking.experiment", "study.name", "note", "fresh", "code_version", "store", "archive"),
    *("out", "channels", "checkpoint", "init", "solution", "measurements", "scene", "from_study"),
    *("surface.file", "surface.parameter", "file.G", "file.Hr", "file.Hd", "file.cascade"),
)
MAX_JOBS = 10_000
# One of A,B,C. A comma belongs to it if it is escaped, or within quotes or brackets.
ITEM = re.compile(
    r"""\s*('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|(?:\\.|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}|[^,])+)"""
)
FUNCTION = re.compile(r"(range|interval|glob|sort|shuffle|tag|str|int|float)\(.*\)")


@dataclass(frozen=True, eq=False)
class Override:
    """`typed` is `mark` (none, +, ++ or ~), `key`, and `text` after an equals sign.

    `spelled` says the same in Hydra's grammar, and `value` is what Hydra reads from that.
    """

    typed: str
    mark: str
    key: str
    text: str
    spelled: str
    value: Any

    @property
    def parsed(self) -> ParsedOverride:
        return _read(self.spelled)

    @property
    def is_sweep(self) -> bool:
        return isinstance(self.value, Sweep | Glob)

    @property
    def is_plain_list(self) -> bool:
        """A,B with no function around it."""
        simple = isinstance(self.value, ChoiceSweep) and self.value.simple_form
        return simple and not self.text.startswith("choice(")

    @property
    def is_for_hydra(self) -> bool:
        return self.key.startswith(("hydra.", "hydra/"))

    @property
    def is_mapping(self) -> bool:
        """Whether it is merged into its section, as {x:20} is."""
        return self.text.removeprefix("choice(").lstrip().startswith("{")

    @functools.cached_property
    def keys_set(self) -> set[str]:
        """Its key, or for a mapping the keys within that."""
        values = [choice.value for choice in self.choices()] if self.is_mapping else [None]
        return set.intersection(*({key for key, _ in leaves({self.key: v})} for v in values))

    def with_text(self, text: str) -> "Override":
        return parse(f"{self.mark}{self.key}={text}")

    def choices(self, options: Sequence[str] | None = None) -> list["Override"]:
        """The single overrides that it sweeps over. `options` are its group's, if it is one."""
        if not self.is_sweep:
            return [self]
        are_names = (options or self.key in TEXT_KEYS) and not self.is_mapping
        if isinstance(self.value, Glob):
            if options is None:
                raise InputError(f"{self.typed}: glob is for config groups, such as model")
            texts = self.value.filter(list(options))
        elif are_names and not FUNCTION.fullmatch(self.text):
            texts = _items(self.text)
        elif self.parsed.is_discrete_sweep():
            texts = list(islice(self.parsed.sweep_string_iterator(), MAX_JOBS + 1))
        else:
            raise InputError(f"{self.typed}: list the values to sweep; intervals are for `tune`")
        if not texts:
            raise InputError(f"{self.typed} has no values")
        if len(texts) > MAX_JOBS:
            raise InputError(f"{self.typed} has more than the limit of {MAX_JOBS:,} jobs")
        return [self.with_text(text) for text in texts]


@functools.lru_cache(maxsize=4 * MAX_JOBS)
def parse(typed: str) -> Override:
    """One KEY=VALUE, as a user typed it."""
    left, equals, text = typed.partition("=")
    key, spelled = left.lstrip("+~"), typed
    mark = left.removesuffix(key)
    if not equals and not typed.startswith("~"):
        raise InputError(f"{typed!r} is not of the form KEY=VALUE")
    if key in TEXT_KEYS and text and not FUNCTION.fullmatch(text):
        spelled = f"{left}={','.join(_as_text(key, item) for item in _items(text))}"
    elif re.fullmatch(r"[1-9][0-9]*", text):
        # Hydra's parser takes a millisecond, which adds up over a long range.
        parse(f"{left}=0")
        return Override(typed, mark, key, text, typed, int(text))
    elif re.fullmatch(r"(?i)choice\((?=.*\bnull\b).*,.*\)", text):
        # Hydra's choice() refuses null, and its plain list does not.
        spelled = f"{left}={text.removeprefix('choice(')[:-1]}"
    try:
        override = Override(typed, mark, key, text, spelled, _read(spelled).value())
    except HydraException:
        raise InputError(
            f"{left}: cannot read {text!r}; put text with unusual characters in inner quotes, "
            f"as in \"{left}='...'\""
        ) from None
    if isinstance(override.value, dict):
        require_text({key: override.value})
    return override


def require_text(config: dict[str, Any]) -> None:
    """In a YAML or a mapping, 2025_03 and 1.10 have become other numbers before we see them."""
    for key, value in leaves(config):
        if key in TEXT_KEYS and type(value) in (int, float):
            raise InputError(f"{key} is text, and was read as the number {value}; put it in quotes")


@functools.lru_cache(maxsize=MAX_JOBS)
def _read(spelled: str) -> ParsedOverride:
    return OverridesParser.create().parse_override(spelled)


def _items(text: str) -> list[str]:
    listed = re.fullmatch(r"choice\((.*)\)", text)
    return [item.strip() for item in ITEM.findall(listed[1] if listed else text)]


def _as_text(key: str, item: str) -> str:
    words = ("null", "true", "false") if key == "fresh" else ("null",)
    if item.lower() in words or item.startswith(("'", '"')):
        return item
    return quoted(re.sub(r"\\([\s,:=()\[\]{}])", r"\1", item))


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
    """Without those that a later one replaces. Applied in order, they give what all would."""
    kept: list[Override] = []
    for new in overrides:
        old = next((o for o in kept if o.key == new.key and o.keys_set <= new.keys_set), None)
        if old is None:
            kept.append(new)
            continue
        if old.mark.startswith("+") and not new.mark:
            new = parse(old.mark + new.typed)
        place = kept.index(old)
        del kept[place]
        # It keeps its place, and so the jobs their order, unless what follows would undo it.
        undone = any(within(o.key, new.key) or within(new.key, o.key) for o in kept[place:])
        kept.insert(len(kept) if undone else place, new)
    return kept


def without(overrides: Iterable[Override], *sections: str) -> list[Override]:
    """The overrides whose keys lie in none of `sections`."""
    return [override for override in overrides if not within(override.key, *sections)]


def as_typed(overrides: Iterable[Override]) -> list[str]:
    return [override.typed for override in overrides]


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()
