"""How `labels`, `order` and the styles name a series: by a method, by values of keys, or both."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import PurePath
from typing import Any

from risbeam.errors import InputError
from risbeam.report.styles import series_label
from risbeam.store.params import value_text

FILE_KEYS = ("checkpoint", "solution")
MAX_LISTED = 40


def names_of_method(facts: Mapping[str, Any], typed: Mapping[str, Any]) -> set[str]:
    """All that a user might call a job's method."""
    method = str(facts.get("method"))
    names = {method, method.removesuffix(" (best W)"), f"method={method}", f"model={method}"}
    names.add(series_label(method))
    for key in FILE_KEYS:
        if path := typed.get(key):
            names |= {key, path, f"{key}={path}", PurePath(path).name, PurePath(path).stem}
    return names


def words_of(key: str, value: Any) -> set[str]:
    """system.bits=2, bits=2 and 2. A whole number may also be written as 2.0."""
    texts = {value_text(value), str(value)}
    starts = f"{key}=", f"{key.rpartition('.')[2]}=", ""
    return {start + text for start in starts for text in texts}


def best_selector(selectors: Iterable[str], words: set[str]) -> str | None:
    """Of those that fit a series with these `words`, the first with the most words."""
    fitting = (each for each in selectors if each in words or {*each.split()} <= words)
    return max(fitting, key=lambda each: 1 if each in words else len(each.split()), default=None)


def wanted_texts(wanted: Any) -> set[str]:
    """The values that an entry of `where` admits. A list may itself be one, as weights are."""
    texts = set()
    for value in (wanted, *as_list(wanted)):
        texts.add(value_text(value))
        with suppress(ValueError):
            if isinstance(value, str):  # YAML reads 1e-3 as text.
                texts.add(value_text(float(value)))
    return texts


def require_values(key: str, wanted: Any, seen: Collection[str]) -> None:
    """Each name must be among `seen`. One number is enough, since a small budget runs fewer."""
    for name in as_list(wanted):
        if isinstance(name, str) and name[:1].isalpha() and name not in seen:
            raise InputError(f"where: no job has {key}={name}{hint(name, seen)}")
    if wanted_texts(wanted).isdisjoint(seen):
        raise InputError(f"where: no job has {key}={value_text(wanted)}{_listed(seen)}")


def hint(name: str, known: Collection[str], choices: Collection[str] = ()) -> str:
    """The end of a message: the nearest of `known`, or else all `choices`, by default `known`."""
    ending = sorted(each for each in known if each.endswith((f".{name}", f"/{name}")))
    ending.sort(key=lambda each: not each.startswith(("system.", "test/")))
    # A name's own spelling wins over the legend's.
    lowered = {each.lower(): each for each in sorted(known)}
    near = ending or [lowered[each] for each in difflib.get_close_matches(name.lower(), lowered, 1)]
    return f"; did you mean {near[0]}?" if near else _listed(choices or known)


def as_list(value: Any) -> list[Any]:
    return [*value] if isinstance(value, list | tuple) else [value]


def _listed(choices: Collection[str]) -> str:
    more = ", ..." if len(choices) > MAX_LISTED else ""
    return f"; choose from {', '.join(sorted(choices)[:MAX_LISTED])}{more}"
