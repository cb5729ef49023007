"""Paired tests of two methods: which of their runs may be paired, and how."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from risbeam.errors import InputError
from risbeam.keys.placement import flat_config, within
from risbeam.physics.link import SYSTEM_KEYS
from risbeam.physics.scenarios.paper import Scenario
from risbeam.report.charts import measured
from risbeam.report.results import Result
from risbeam.report.statistics import Comparison, paired_test
from risbeam.report.wording import FLOORS
from risbeam.store.params import value_text

_CHANNEL_KEYS = ("system", "channels_sha256", "file", "split", "data.seed", "data.test_samples")
_LINK_KEYS = [f"system.{key}" for key in SYSTEM_KEYS]
# A run from before a key existed had its default.
_USUAL = flat_config(Scenario(), "system")


def compared(first: Sequence[Result], second: Sequence[Result], metric: str) -> Comparison:
    """`first` minus `second`. Each has a run for each seed, or is a solver's one run."""
    ours, theirs = by_seed(first), by_seed(second)
    if is_fixed(first) or is_fixed(second) or len(first) == len(second) == 1:
        pairs = [(a, b) for a in first for b in second]
    elif ours.keys() == theirs.keys():
        pairs = [(ours[seed], theirs[seed]) for seed in ours]
    else:
        seeds = (value_text(sorted(job.params["seed"] for job in own)) for own in (first, second))
        raise InputError(
            "runs are paired by seed and data.seed, but one side has the seeds "
            f"{' and the other '.join(seeds)}; give both the same"
        )
    for a, b in pairs:
        if cause := mismatch(a, b, metric):
            raise InputError(f"runs {a.run.run_id} and {b.run.run_id} cannot be paired: {cause}")
    return paired_test(*both_measured([a for a, _ in pairs], [b for _, b in pairs], metric))


def both_measured(first: list[Result], second: list[Result], metric: str) -> list[np.ndarray]:
    """Together, so that neither has values by channel if the other has only a mean."""
    return np.split(measured(first + second, metric), [len(first)])


def is_fixed(runs: Sequence[Result]) -> bool:
    """Whether it is one run of a solver. One network cannot stand for other seeds than its own."""
    return len(runs) == 1 and not {"model.name", "checkpoint"} & {*runs[0].params}


def by_seed(runs: Sequence[Result]) -> dict[tuple[int, int], Result]:
    seeds = {(job.params["seed"], job.params.get("data.seed", 0)): job for job in runs}
    if len(seeds) < len(runs):
        raise InputError("two runs of one side have the same seed; give one run for each seed")
    return seeds


def mismatch(a: Result, b: Result, metric: str) -> str | None:
    """Why `metric` is not the same quantity on the same test channels in both, if it is not."""
    for subject, keys in (("test channels", _channels), ("objective", _objective)):
        ours, theirs = keys(a, metric), keys(b, metric)
        for key in sorted(ours | theirs):
            if (one := value_text(ours.get(key))) != (other := value_text(theirs.get(key))):
                return f"they differ in their {subject}, as {key} is {one} and {other}"
    if metric not in a.metrics.keys() & b.metrics.keys():
        return f"they do not both have the metric {metric}"
    if a["code"] and b["code"]:
        parts = ("system=", "objective=") if metric == "test/objective" else ("system=",)
        for name in a["code"].keys() & b["code"].keys():
            if name.startswith(parts) and a["code"][name] != b["code"][name]:
                return f"the code of {name} changed between them"
    return None


def _channels(job: Result, metric: str) -> dict[str, Any]:
    keys = (_USUAL | job.tested_params).items()
    return {k: v for k, v in keys if within(k, *_CHANNEL_KEYS) and k not in _LINK_KEYS}


def _objective(job: Result, metric: str) -> dict[str, Any]:
    keys = ["system.weights"] * (metric in ("test/wsr", "test/objective"))
    if metric == "test/objective":
        name = job.params["objective"]  # Its keys are under its name, or the first word of it.
        keys += ["objective", FLOORS, name, name.partition("_")[0]]
    return {key: value for key, value in job.tested_params.items() if within(key, *keys)}
