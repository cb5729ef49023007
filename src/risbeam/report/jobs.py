"""The table that all figures are drawn from, which of its rows count, and how they differ.

A row is a job. Each config key is a column, whose cells are numbers or text, and NaN where a job
does not read that key. The other columns start with @, and `JOB` holds the job's `Result`.
"""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import pandas as pd

from risbeam.keys.placement import within
from risbeam.report.results import QUANTIZER_KEYS, Result, up_to_date
from risbeam.report.wording import BITS, PAPER_AXES, cell_of, setting_text, value_order
from risbeam.training.imitation import TEACHING_KEYS

Jobs: TypeAlias = pd.DataFrame
JOB, KEY, METHOD, VARIANT, LAUNCHED = "@job", "@key", "@method", "@variant", "@launched"
# Digests of the problem and of the method. See launch/planning/descriptions.py.
SCENE, RECIPE = "@scene", "@recipe"
# These say how a method works. Any other key belongs to the problem, which all methods share.
METHOD_KEYS = (
    *("model", "method", "optimizer", "scheduler", "callbacks", "imitation", "budget"),
    *("init", "csi.draws", "study", "train_at", "command", "run", "design_for"),
)


def job_table(results: Iterable[Result]) -> Jobs:
    """With the newest result of each job."""
    rows = [
        {key: cell_of(value) for key, value in job.settings.items()}
        | {JOB: job, KEY: job.key, METHOD: job.method, VARIANT: job.series, "seed": job["seed"]}
        | {LAUNCHED: job.launched, SCENE: job["scene"], RECIPE: job["recipe"]}
        for job in {job.key: job for job in results}.values()
    ]
    return pd.DataFrame(rows, columns=None if rows else [JOB], dtype=object)


def current_jobs(results: Iterable[Result]) -> Jobs:
    """Without those that a later launch did anew: under `fresh`, or with other code."""
    if (jobs := job_table(up_to_date(results))).empty:
        return jobs
    keys = swept_keys(jobs)
    own = [*filter(is_of_method, keys)]
    shared = [key for key in keys if key not in (*own, *PAPER_AXES, BITS)]  # As in its digest.
    jobs = newest(newest(jobs, [METHOD, *own], RECIPE), [METHOD, *shared], SCENE)
    jobs = newest(jobs, [METHOD, "seed", *keys], KEY)
    # Twins within one launch differ in something that no key shows, so their runs name them.
    twins = jobs[JOB][group_numbers(jobs, [METHOD, "seed", *keys]).duplicated(keep=False)]
    names = twins.map(lambda job: f"{job.run.name}, {job.run.run_id[:6]}")
    return jobs.assign(run=names) if len(twins) else jobs


def newest(jobs: Jobs, keys: Sequence[str], version: str) -> Jobs:
    """Among jobs that agree in `keys`, those with a `version` that their last launch had."""
    launched = jobs[LAUNCHED].astype(float)
    is_last = launched == launched.groupby(group_numbers(jobs, keys)).transform("max")
    return jobs[is_last.groupby(group_numbers(jobs, [*keys, version])).transform("any")]


def group_numbers(jobs: Jobs, keys: Sequence[str]) -> pd.Series:
    """Equal for the jobs that agree in `keys`, and counted from 0 in the order of the jobs."""
    # `groupby` with several keys takes ten times as long, and this is called for each key.
    columns = (jobs[key].to_numpy() for key in keys if key in jobs)
    rows = zip([0] * len(jobs), *(pd.factorize(each)[0].tolist() for each in columns), strict=True)
    numbers: dict[tuple[int, ...], int] = {}
    return pd.Series([numbers.setdefault(row, len(numbers)) for row in rows], jobs.index, int)


def groups(jobs: Jobs, keys: Sequence[str]) -> list[Jobs]:
    return [same for _, same in jobs.groupby(group_numbers(jobs, keys))]


def cells(jobs: Jobs, keys: Sequence[str]) -> list[dict[str, Any]]:
    """For each job, its values of those of `keys` that it reads."""
    table = jobs.reindex(columns=list(dict.fromkeys(keys)))
    rows = (zip(table.columns, row, strict=True) for row in table.to_numpy(object))
    return [{key: value for key, value in row if value == value} for row in rows]


def values_of(jobs: Jobs, key: str) -> list[Any]:
    """Distinct, and in order."""
    return sorted(jobs[key].dropna().unique(), key=value_order) if key in jobs else []


def split_by(jobs: Jobs, keys: Sequence[str]) -> dict[str, Jobs]:
    """The jobs for each set of values of `keys`, in order, under those values in words."""
    parts = [(cells(same[:1], keys)[0], same) for same in groups(jobs, keys)]
    parts.sort(key=lambda part: [value_order(part[0].get(key)) for key in keys])
    return {", ".join(setting_text(*item, keys) for item in at.items()): own for at, own in parts}


def differs(jobs: Jobs, key: str, given: Sequence[str], absence_counts: bool = True) -> bool:
    """Whether `key` has several values among jobs that agree in the keys `given`."""
    pairs = zip(group_numbers(jobs, given), pd.factorize(jobs[key].to_numpy())[0], strict=True)
    found = {(group, value) for group, value in pairs if absence_counts or value >= 0}
    return len(found) > len({group for group, _ in found})


def is_of_method(key: str) -> bool:
    return within(key, *METHOD_KEYS)


def has_csi_model(results: Iterable[Result]) -> bool:
    """Whether any has CSI that csi.eta does not describe, such as that from pilots."""
    return any("csi.name" in job.run.params for job in results)


def swept_keys(jobs: Jobs, method: str = METHOD) -> list[str]:
    """The keys that tell the jobs apart, besides the seed and the column `method`."""
    results = jobs[JOB].tolist()
    skipped = {"seed"} if has_csi_model(results) else {"seed", "csi"}
    columns = zip(jobs.columns, jobs.to_numpy().T, strict=True)
    varied = [k for k, values in columns if k[0] != "@" and k not in skipped and len({*values}) > 1]
    typed = [key for key in dict.fromkeys(k for job in results for k in job.typed) if key in varied]

    def varies(key: str, given: Sequence[str] = ()) -> bool:
        # A run may lack a key that nobody typed, and continuous phases lack a quantizer.
        optional = key not in typed or within(key, *QUANTIZER_KEYS, *TEACHING_KEYS)
        # Each method has defaults of its own, so only its own jobs can vary its keys.
        return differs(jobs, key, [*given, method] if is_of_method(key) else given, not optional)

    def is_group(key: str) -> bool:
        values = (job.settings[key] for job in results if key in job.settings)
        return "." not in key and key != "command" and {*map(type, values)} == {str}

    def shapes_a_run(key: str) -> bool:
        """Unlike a study's settings, and keys of the user's own that others refer to."""
        recorded = any(key in job.run.params for job in results)
        return recorded or is_group(key) or (is_of_method(key) and not within(key, "study"))

    swept = [key for key in typed if shapes_a_run(key) and varies(key)]
    swept += [key for key in typed if not shapes_a_run(key) and varies(key, swept)]
    # A key that nobody typed may follow from a group, or come from an edited config.
    for key in sorted((key for key in varied if key not in typed), key=lambda key: "." in key):
        if varies(key, [*filter(is_group, swept)]):
            swept.append(key)
    return swept
