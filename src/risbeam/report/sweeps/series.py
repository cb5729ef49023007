"""Naming the series of a figure, so that only like jobs share a name."""

from collections.abc import Sequence
from pathlib import PurePath

from risbeam.keys.placement import within
from risbeam.report.job_settings import QUANTIZER_KEYS
from risbeam.report.results import Result, grouped
from risbeam.report.styles import method_order
from risbeam.report.sweeps.variation import method_of, place, swept_keys
from risbeam.report.wording import setting_text, value_order
from risbeam.store.params import value_text

# A choice such as adamw speaks for itself.
_SELF_NAMING = ("optimizer", "command", "run", "objective")


def named_series(
    jobs: Sequence[Result], keys: Sequence[str], axes: Sequence[str], by_variant: bool = False
) -> dict[str, list[Result]]:
    """In the legend's order. `keys` tell series apart, and `axes` the points of one.

    `by_variant` names every setting of a method that is not its default.
    """

    def method(job: Result) -> str:
        return job.series if by_variant and job["command"] != "tune" else method_of(job)

    def order(job: Result) -> tuple[object, ...]:
        values = [value_order(job.settings.get(key)) for key in keys]
        return method_order(method(job)), method_of(job), values

    names = {}
    for name, own in grouped(jobs, method).items():
        varied = swept_keys(own, method)
        telling = [key for key in keys if key in varied or not (by_variant and _in_variant(key))]
        for job in own:
            details = _checkpoint_file(own[-1])
            details += [_detail(job, key, keys) for key in telling if key in job.settings]
            for axis in axes:
                if axis not in job.settings and any(axis in other.settings for other in own):
                    details.append(f"no {axis}")
            names[job.key] = with_details(name, details)
    return grouped(sorted(jobs, key=order), lambda job: names[job.key])


def with_details(series: str, details: Sequence[str]) -> str:
    if not details:
        return series
    opening = f"{series[:-1]}, " if series.endswith(")") else f"{series} ("
    return f"{opening}{', '.join(details)})"


def split_by(jobs: Sequence[Result], keys: Sequence[str]) -> dict[str, list[Result]]:
    """The jobs for each set of values of `keys`, in order, under those values in words."""
    ordered = sorted(jobs, key=lambda job: [value_order(job.settings.get(key)) for key in keys])
    parts = {}
    for same in grouped(ordered, lambda job: place(job, keys)).values():
        settings = same[0].settings
        words = (setting_text(key, settings[key], keys) for key in keys if key in settings)
        parts[", ".join(words)] = same
    return parts


def _checkpoint_file(job: Result) -> list[str]:
    """A checkpoint's method is named after its digest, which tells a user nothing."""
    path = job.typed.get("checkpoint") or job.run.params.get("checkpoint")
    unnamed = path and method_of(job).startswith("checkpoint ")
    return ["/".join(PurePath(path or "").parts[-2:])] if unnamed else []


def _in_variant(key: str) -> bool:
    own = (
        "model",
        "method",
        "optimizer",
        "scheduler",
        "init",
        "callbacks",
        "imitation",
        "design_for",
    )
    return within(key, *own) and key not in QUANTIZER_KEYS


def _detail(job: Result, key: str, keys: Sequence[str]) -> str:
    value = job.settings[key]
    return value_text(value) if key in _SELF_NAMING else setting_text(key, value, keys)
