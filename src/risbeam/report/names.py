"""The names in a description: what a series answers to, and refusing a name that means nothing."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import PurePath
from typing import Any

from risbeam.report.description import METHOD_CHOICES, Description, as_list, require_known
from risbeam.report.results import Result
from risbeam.report.styles import series_label
from risbeam.store.params import value_text
from risbeam.store.records import COSTS, PlannedJob

FILE_KEYS = ("checkpoint", "solution")
# In `where`, these choose methods by name.
METHOD_FILTERS = (*METHOD_CHOICES, *FILE_KEYS)


def names_of_method(facts: Mapping[str, Any], typed: Mapping[str, Any]) -> set[str]:
    """All that a user might call a job's method."""
    method = str(facts.get("method"))
    names = {method, method.removesuffix(" (best W)"), f"method={method}", f"model={method}"}
    for key in FILE_KEYS:
        if path := typed.get(key):
            names |= {key, path, f"{key}={path}", PurePath(path).name, PurePath(path).stem}
    return names | {series_label(method)}


def words_of(key: str, value: Any) -> set[str]:
    """system.bits=2, bits=2 and 2. A whole number may also be written as 2.0."""
    starts = f"{key}=", f"{key.rpartition('.')[2]}=", ""
    return {start + text for start in starts for text in (value_text(value), str(value))}


def best_selector(selectors: Iterable[str], words: set[str]) -> str | None:
    """Of those that fit a series with these `words`, the first with the most words."""
    fitting = (each for each in selectors if each in words or {*each.split()} <= words)
    return max(fitting, key=lambda each: 1 if each in words else len(each.split()), default=None)


def wanted_texts(wanted: Any) -> set[str]:
    """The values that an entry of `where` admits. A list may itself be one, as weights are."""
    texts = {*map(value_text, (wanted, *as_list(wanted)))}
    for text in [*texts]:
        with suppress(ValueError):  # YAML reads 1e-3 as text.
            texts.add(value_text(float(text)))
    return texts


def require_values(key: str, wanted: Any, seen: Collection[str]) -> None:
    """Each name must be among `seen`. One number is enough, since a small budget runs fewer."""
    names = [name for name in as_list(wanted) if isinstance(name, str) and name[:1].isalpha()]
    for value in [*names, wanted] if wanted_texts(wanted).isdisjoint(seen) else names:
        require_known(value_text(value), seen, f"where: no job has {key}=")


def check_names(
    look: Description, jobs: Sequence[PlannedJob], keys: set[str], metrics: set[str]
) -> None:
    """`keys` and `metrics` are those that the sweep's `jobs` have."""
    typed = {key for job in jobs for key in job.keys}
    keys = keys | typed | {*METHOD_CHOICES, "seed"}
    for key in (*look.placed_keys, *look.where):
        require_known(key, keys | metrics if key == look.x else keys, "there is no key ")
    for metric in look.y:
        require_known(metric, metrics, "there is no metric ")
    methods = {name for job in jobs for name in names_of_method(job.facts, job.keys)}
    for key, wanted in look.where.items():
        # The values of a key that nobody typed are known only once the jobs have run.
        values = [job.keys.get(key) for job in jobs]
        if key in METHOD_FILTERS:
            require_values(key, wanted, methods)
        elif "." in key and not look.trials and {*map(type, values)} <= {int, float, str, bool}:
            require_values(key, wanted, {*map(value_text, values)})
    known = methods.union(*(words_of(*item) for job in jobs for item in job.keys.items()))
    plain = {str(job.facts.get("method")) for job in jobs}
    styled = (*look.order, *look.labels, *look.colors, *look.markers, *look.linestyles)
    for selector in (*styled, *([look.differences] if isinstance(look.differences, str) else ())):
        for word in selector.split() if selector not in known else ():
            if word.partition("=")[0] not in keys - typed - {*METHOD_CHOICES}:
                require_known(word, known, "there is no series ", plain)


def check_against_results(
    look: Description, planned: Sequence[PlannedJob], results: Sequence[Result]
) -> None:
    """Refuse a name that the sweep does not have. Jobs that are not done may bring more."""
    keys = {key for job in results for key in (*job.settings, *job.params)}
    logged = ((*job.metrics, *(job.model_run.history or [{}])[-1]) for job in results)
    metrics = {*COSTS}.union(*logged)
    if any(job.missing for job in results):
        keys, metrics = keys | {*look.placed_keys, *look.where}, metrics | {*look.y}
    check_names(look, planned, keys, metrics)
