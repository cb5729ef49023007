"""The table that all figures are drawn from, and how its rows differ.

A row is a job. Each config key is a column, whose cells are numbers or text, and NaN where a job
does not read that key. The other columns start with @, and `JOB` holds the job's `Result`.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import pandas as pd

from risbeam.keys.placement import within
from risbeam.report.results import QUANTIZER_KEYS, Result
from risbeam.report.styles import series_label
from risbeam.report.wording import cell_of, setting_text, value_order
from risbeam.training.imitation import TEACHING_KEYS

Jobs: TypeAlias = pd.DataFrame
JOB, KEY, METHOD, VARIANT, LAUNCHED = "@job", "@key", "@method", "@variant", "@launched"
# What a caption calls a job.
LABEL = "@label"
# Digests of the problem and of the method. See launch/planning/descriptions.py.
SCENE, RECIPE = "@scene", "@recipe"
# These say how a method works. Any other key belongs to the problem, which all methods share.
METHOD_KEYS = (
    *("model", "method", "optimizer", "scheduler", "callbacks", "imitation", "budget"),
    *("init", "csi.draws", "study", "train_at", "command", "run", "design_for", "from_study"),
)


def job_table(results: Iterable[Result]) -> Jobs:
    """With the newest result of each job."""
    rows = [
        {key: cell_of(value) for key, value in job.settings.items()}
        | {JOB: job, KEY: job.key, METHOD: job.method, VARIANT: job.series, "seed": job["seed"]}
        | {LABEL: series_label(job["method"])}
        | {LAUNCHED: job.launched, SCENE: job["scene"], RECIPE: job["recipe"]}
        for job in {job.key: job for job in results}.values()
    ]
    return with_training_places(pd.DataFrame(rows, dtype=object))


def with_training_places(jobs: Jobs) -> Jobs:
    """A network has a `train_at` key in all its jobs, if any of them tested it elsewhere.

    So have all networks of its method, if they agree in it. Others were trained where tested.
    """
    for key in (key for key in jobs.columns if within(key, "train_at")):
        own = [cell_of(job.trained_at[key]) if key in job.trained_at else None for job in jobs[JOB]]
        values = pd.Series(own, jobs.index, dtype=object)
        moved = pd.Series([key in job.moved for job in jobs[JOB]], jobs.index)
        agreed = values.groupby(jobs[METHOD]).transform("nunique") == 1
        network = jobs[JOB].map(lambda job: job.model_run.key).mask(agreed, jobs[METHOD])
        shown = moved.groupby(network).transform("any")
        jobs = jobs.assign(**{key: values.where(shown & values.notna())})
    return jobs


def only(jobs: Jobs, test: Callable[[Result], Any]) -> Jobs:
    return jobs.loc[[bool(test(job)) for job in jobs[JOB]]]


def by(jobs: Jobs, keys: Iterable[str]) -> Any:
    """Grouped by those of `keys` that it has, in the order of the jobs. NaN counts as a value."""
    columns = [key for key in dict.fromkeys(keys) if key in jobs]
    return jobs.groupby(columns or pd.Series(0, jobs.index), sort=False, dropna=False)


def groups(jobs: Jobs, keys: Iterable[str]) -> list[Jobs]:
    return [same for _, same in by(jobs, keys)]


def cells(jobs: Jobs, keys: Iterable[str]) -> list[dict[str, Any]]:
    """For each job, its values of those of `keys` that it reads."""
    rows = jobs.filter(dict.fromkeys([*keys, JOB])).to_dict("records")
    return [{str(key): value for key, value in row.items() if pd.notna(value)} for row in rows]


def values_of(jobs: Jobs, key: str) -> list[Any]:
    """Distinct, and in order."""
    return sorted(jobs[key].dropna().unique(), key=value_order) if key in jobs else []


def split_by(jobs: Jobs, keys: Sequence[str]) -> dict[str, Jobs]:
    """The jobs for each set of values of `keys`, in order, under those values in words."""
    parts = [(same.iloc[0].filter(keys).dropna(), same) for same in groups(jobs, keys)]
    parts.sort(key=lambda part: [value_order(part[0].get(key)) for key in keys])
    return {", ".join(setting_text(k, at[k], keys) for k in at.index): own for at, own in parts}


def differs(jobs: Jobs, key: str, given: Sequence[str], absence_counts: bool = True) -> bool:
    """Whether `key` has several values among jobs that agree in the keys `given`."""
    # `by` takes ten times as long, and this is called for each key.
    codes = (pd.factorize(jobs[each].to_numpy())[0].tolist() for each in (*given, key))
    found = {row for row in zip(*codes, strict=True) if absence_counts or row[-1] >= 0}
    return len(found) > len({row[:-1] for row in found})


def is_of_method(key: str) -> bool:
    return within(key, *METHOD_KEYS)


def has_csi_model(job: Result) -> bool:
    """Whether it has CSI that csi.eta does not describe, such as that from pilots."""
    return "csi.name" in job.run.params


def swept_keys(jobs: Jobs, method: str = METHOD) -> list[str]:
    """The keys that tell the jobs apart, besides the seed and the column `method`."""
    results = jobs[JOB].tolist()
    skipped = {"seed"} if any(map(has_csi_model, results)) else {"seed", "csi"}
    columns = zip(jobs.columns, jobs.to_numpy().T, strict=True)
    varied = [k for k, values in columns if k[0] != "@" and k not in skipped and len({*values}) > 1]
    typed = [key for key in dict.fromkeys(k for job in results for k in job.typed) if key in varied]

    def varies(key: str, given: Sequence[str] = ()) -> bool:
        # A run may lack a key that nobody typed, and continuous phases lack a quantizer.
        is_said = key in typed or within(key, "train_at")
        optional = not is_said or within(key, *QUANTIZER_KEYS, *TEACHING_KEYS)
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
