"""How `labels`, `order` and the styles name a series: by a method, by values of keys, or both."""

from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any

from risbeam.store.params import value_text


def names_of_method(facts: Mapping[str, Any], typed: Mapping[str, Any]) -> set[str]:
    """All that a user might call a job's method."""
    method = str(facts.get("method"))
    names = {method, method.removesuffix(" (best W)"), f"method={method}", f"model={method}"}
    for key in ("checkpoint", "solution"):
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
