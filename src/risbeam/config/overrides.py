"""Overrides as users type them: parsing, expanding, and lifting out what Hydra must not see."""

import functools
import os
import re
from collections.abc import Sequence
from datetime import datetime
from itertools import product

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString, ValueType
from hydra.errors import HydraException

from risbeam.errors import InputError
from risbeam.store.databases import MLFLOW_VARIABLE, OPTUNA_VARIABLE
from risbeam.store.passwords import redact

URL_KEYS = {"tracking.mlflow_url": MLFLOW_VARIABLE, "tracking.optuna_url": OPTUNA_VARIABLE}
PATH_KEYS = ("store", "out", "channels", "checkpoint")
MAX_JOBS = 10_000
_SEARCHED = (ValueType.CHOICE_SWEEP, ValueType.RANGE_SWEEP, ValueType.INTERVAL_SWEEP)


def key_of_word(word: str) -> str:
    return word.partition("=")[0].lstrip("+~")


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def lift_urls(words: Sequence[str]) -> list[str]:
    """Move server URLs to the environment, since launchers write overrides to disk."""
    kept = []
    for word in words:
        variable, url = URL_KEYS.get(key_of_word(word)), word.partition("=")[2].strip("'\"")
        if variable and not url.startswith("${"):
            os.environ[variable] = "" if url == "null" else url
        elif key_of_word(word) == "tracking" or redact(word) != word:
            # Such a word would be written to disk as it stands.
            allowed = " or ".join(f"{key}=URL" for key in URL_KEYS)
            raise InputError(f"{redact(key_of_word(word))}: give a server as {allowed}")
        else:
            kept.append(word)
    return kept


def name_fresh_label(words: Sequence[str]) -> tuple[list[str], str | None]:
    """Turn `fresh=true` into a label that was never used, and return that label too."""
    if not any(word.lower() == "fresh=true" for word in words):
        return list(words), None
    label = f"{datetime.now():run-%Y%m%d-%H%M%S}-{os.getpid()}"
    return [f"fresh={label}" if w.lower() == "fresh=true" else w for w in words], label


@functools.cache
def parse(word: str) -> Override:
    key, equals, value = word.partition("=")
    # Hydra's grammar would trip over, or alter, many a plain file name.
    if key in PATH_KEYS and value not in ("", "null") and not re.search(r"""^['"]|,""", value):
        word = f"{key}={quoted(value)}"
    if not equals and not word.startswith("~"):
        raise InputError(f"{word!r} is not of the form KEY=VALUE")
    try:
        return OverridesParser.create().parse_override(word)
    except HydraException:
        raise InputError(
            f"{key}: cannot read {value!r}; put text with unusual characters in inner quotes, "
            f"as in \"{key}='...'\""
        ) from None


def choices(word: str) -> list[str]:
    """The single overrides that `word` sweeps over."""
    override = parse(word)
    if not override.is_sweep_override():
        return [override.input_line or word]
    if not override.is_discrete_sweep() or override.value_type == ValueType.GLOB_CHOICE_SWEEP:
        raise InputError(f"{word}: list the values to sweep; intervals are for `risbeam tune`")
    key, values = override.get_key_element(), override.sweep_string_iterator()
    found = [f"{key}={value}" for value, _ in zip(values, range(MAX_JOBS + 1), strict=False)]
    if not found:
        raise InputError(f"{word} has no values")
    return found


def expand(command: str, words: Sequence[str], multirun: bool) -> list[list[str]]:
    """One list of overrides per job. Of two words with one key, the later wins."""
    words = list({key_of_word(word): word for word in words}.values())
    if command == "tune":
        words = _collect_search_space(words, multirun)
    axes = [choices(word) for word in words]
    jobs = 1
    for word, axis in zip(words, axes, strict=True):
        if len(axis) > 1 and not multirun:
            raise InputError(
                f"{word} has several values: add -m to sweep, or write [a,b] for a list"
            )
        jobs *= len(axis)
    if jobs > MAX_JOBS:
        raise InputError(f"this sweep has more than the limit of {MAX_JOBS:,} jobs")
    return [list(job) for job in product(*axes)]


def _collect_search_space(words: Sequence[str], multirun: bool) -> list[str]:
    """Ranges go to `study.space`. With -m, a plain A,B still sweeps whole studies."""
    kinds = _SEARCHED if multirun else (*_SEARCHED, ValueType.SIMPLE_CHOICE_SWEEP)
    space = [word for word in words if parse(word).value_type in kinds]
    if not space:
        return list(words)
    rest = [word for word in words if word not in space]
    if "study.space" in map(key_of_word, rest):
        raise InputError(f"{space[0]}: give ranges either as overrides or in study.space")
    return [*rest, f"study.space=[{','.join(map(quoted, space))}]"]
