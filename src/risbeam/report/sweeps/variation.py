"""Which jobs of a sweep count, and the keys in which they differ."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

from risbeam.keys.placement import within
from risbeam.report.job_settings import CSI_BY_ETA, METHOD_KEYS, QUANTIZER_KEYS
from risbeam.report.results import Result, grouped
from risbeam.report.wording import value_order
from risbeam.store.params import value_text
from risbeam.training.imitation import TEACHING_KEYS


def method_of(job: Result) -> str:
    if job["command"] != "tune":
        return str(job["method"])
    return "tuned" if {"model", "method"} & {*job.searched} else f"{job['method']}, tuned"


def is_of_method(key: str) -> bool:
    return within(key, *METHOD_KEYS)


def place(job: Result, keys: Sequence[str]) -> tuple[str | None, ...]:
    """Its values of `keys` as text, with None for a key that it does not read."""
    return tuple(value_text(job.settings[key]) if key in job.settings else None for key in keys)


def values_of(jobs: Sequence[Result], key: str) -> list[Any]:
    """Distinct, and in order."""
    values = (job.settings[key] for job in jobs if key in job.settings)
    return sorted({value_text(value): value for value in values}.values(), key=value_order)


def has_csi_model(jobs: Sequence[Result]) -> bool:
    """Whether any has CSI that csi.eta does not describe, such as that from pilots."""
    return any(job.settings["csi"] not in CSI_BY_ETA for job in jobs)


def current_jobs(jobs: Sequence[Result]) -> list[Result]:
    """Without those that a later launch did anew: under `fresh`, or with a plugin changed."""
    keys = swept_keys(jobs)
    own = [key for key in keys if is_of_method(key)]
    # The digest of a scene leaves these out.
    free = ("system.elements", "system.power_dbm", "system.bits", "csi.eta")
    shared = [key for key in keys if key not in own and key not in free]
    jobs = newest(jobs, lambda job: (method_of(job), place(job, own)), lambda job: job["recipe"])
    jobs = newest(jobs, lambda job: (method_of(job), place(job, shared)), lambda job: job["scene"])
    jobs = newest(jobs, _identify(keys), lambda job: job.key)
    # Twins within one launch differ in something that no key shows, so their runs name them.
    twins = {j.key for same in grouped(jobs, _identify(keys)).values() if same[1:] for j in same}
    return [
        replace(job, typed=job.typed | {"run": f"{job.run.name}, {job.run.run_id[:6]}"})
        if job.key in twins
        else job
        for job in jobs
    ]


def swept_keys(jobs: Sequence[Result], methods: Callable[[Result], str] = method_of) -> list[str]:
    """The keys that tell the jobs apart, besides the seed and the method."""
    typed = list(dict.fromkeys(key for job in jobs for key in job.typed))
    recorded = dict.fromkeys(key for job in jobs for key in job.settings)
    direct = [key for key in typed if _shapes_a_run(key, jobs)]

    def varies(key: str, given: Sequence[str] = ()) -> bool:
        if key == "csi" and not has_csi_model(jobs):
            return False
        # Each method has defaults of its own, so only its own jobs can vary its keys.
        alike = grouped(jobs, lambda job: (is_of_method(key) and methods(job), place(job, given)))
        # Runs of format 1 lack the later keys, and continuous phases lack a quantizer.
        optional = key not in typed or within(key, *QUANTIZER_KEYS, *TEACHING_KEYS)
        absence = {(None,)} if optional else set()
        return any(len({place(j, [key]) for j in same} - absence) > 1 for same in alike.values())

    swept = [key for key in direct if varies(key)]
    swept += [key for key in typed if key not in direct and varies(key, swept)]
    # A key that nobody typed may follow from a group, or come from an edited config or format 1.
    for key in sorted((key for key in recorded if key not in typed), key=lambda key: "." in key):
        if varies(key, [group for group in swept if _is_group(group, jobs)]):
            swept.append(key)
    return swept


def _shapes_a_run(key: str, jobs: Sequence[Result]) -> bool:
    """Unlike a study's settings, and keys of the user's own that others refer to."""
    recorded = any(key in job.run.params for job in jobs)
    return recorded or _is_group(key, jobs) or (is_of_method(key) and not within(key, "study"))


def _is_group(key: str, jobs: Sequence[Result]) -> bool:
    named = all(isinstance(value, str) for value in values_of(jobs, key))
    return named and "." not in key and key != "command"


def _identify(keys: Sequence[str]) -> Callable[[Result], Hashable]:
    return lambda job: (method_of(job), job["seed"], place(job, keys))


def newest(
    jobs: Sequence[Result], kind: Callable[[Result], Hashable], version: Callable[[Result], str]
) -> list[Result]:
    """Of each kind, the jobs in a version that its last launch had."""
    kept = set()
    for name, same in grouped(jobs, kind).items():
        last = max(job.launched for job in same)
        kept |= {(name, version(job)) for job in same if job.launched == last}
    return [job for job in jobs if (kind(job), version(job)) in kept]
