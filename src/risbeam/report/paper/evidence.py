"""Measuring the paper's claims on the results of one budget."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np

from risbeam.report.charts import WSR
from risbeam.report.paper import values as paper
from risbeam.report.paper.verdicts import Evidence
from risbeam.report.results import Result, by_seed, grouped
from risbeam.report.statistics import (
    Estimate,
    across_seeds,
    decibel_gap,
    mean_estimate,
    mean_over_seeds,
    paired_difference,
)

Facts = dict[str, Any]
Curve = dict[float, list[Result]]
# search is within about 1 % of the best known rates, so no network should pass it by more.
SEARCH_MARGIN = 1.01


def as_in_paper(method: str, bits: int | None, **changes: Any) -> Facts:
    """The jobs of a method as the paper runs it: DQNN's c searched, I-DQNN's lambda calibrated."""
    found: dict[str, Facts] = {"dqnn": {"c": None}, "idqnn": {"c": 1, "lambda": None}}
    setting = {"method": method, "bits": bits, "elements": 50, "power_dbm": 5, "eta": 0}
    return setting | found.get(method, {}) | changes


class Measurements:
    """Each method returns None where the runs that it needs are missing."""

    def __init__(self, jobs: list[Result]) -> None:
        self.jobs = [job for job in jobs if job["command"] != "tune" and not job["variant"]]

    def cost_of_c(self, c: float, bits: int, elements: int) -> tuple[float, Evidence] | None:
        """The best c tried, by validation, and the test WSR that it gains over `c`."""
        facts = as_in_paper("dqnn", bits, elements=elements)
        del facts["c"]
        jobs = _usual_recipe([job for job in self.jobs if job.matches(**facts)])
        runs = (run for job in jobs for run in job.trials() or [job])
        by_c = grouped(runs, lambda run: run.run.metrics["quantizer/c"])
        tried = {value: by_seed(same) for value, same in by_c.items()}
        if c not in tried or len(tried) < 2:
            return None
        best = max(tried, key=lambda value: _mean_metric(tried[value], "val/wsr_hard").value)
        gain = paired_difference(WSR.stacked(tried[best]), WSR.stacked(tried[c]))
        return best, Evidence(gain, [*tried[best], *tried[c]])

    def calibration(self, elements: int, trial: int, metric: str) -> Evidence | None:
        trials = self._calibration_trials(elements, trial)
        return Evidence(_mean_metric(trials, metric), trials) if trials else None

    def calibrated_wsr(self, elements: int) -> Evidence | None:
        trials = self._calibration_trials(elements, 1)
        trials = trials or self._curve("elements", as_in_paper("idqnn", 2)).get(elements, [])
        if not trials:
            return None
        search = self._seeds(as_in_paper("search", 2, elements=elements))
        best = mean_estimate(SEARCH_MARGIN * WSR.stacked(search)) if search else None
        return Evidence(mean_estimate(WSR.stacked(trials)), trials, best)

    def power_gap(self, better: Facts, worse: Facts, improve: str | None = None) -> Evidence | None:
        """In dB. `improve` names the side whose network `search` stands in for as the best case."""
        return self._compare("power_dbm", better, worse, improve, decibel_gap)

    def rate_gap(self, better: Facts, worse: Facts, improve: str | None = None) -> Evidence | None:
        """In bit/s/Hz, as the mean over those of the paper's N that both were run at."""

        def difference(sizes: list[float], first: np.ndarray, second: np.ndarray) -> Estimate:
            return paired_difference(first.mean(0)[None], second.mean(0)[None])

        return self._compare("elements", better, worse, improve, difference)

    def epochs_to_converge(self, method: str) -> Evidence | None:
        """The most epochs that a run took to come within 1 % of its best soft validation WSR."""
        runs = [job for job in self.jobs if job.matches(method=method) and job.run.history]
        runs = [job for job in runs if job.trained_in_full] or runs
        if not runs:
            return None
        curves = (np.array([epoch["val/wsr_soft"] for epoch in job.run.history]) for job in runs)
        epochs = max(int(np.argmax(curve >= 0.99 * curve.max())) + 1 for curve in curves)
        return Evidence(Estimate.exact(epochs), runs)

    def _seeds(self, facts: Facts) -> list[Result]:
        return by_seed(_usual_recipe([job for job in self.jobs if job.matches(**facts)]))

    def _calibration_trials(self, elements: int, trial: int) -> list[Result]:
        studies = self._seeds(as_in_paper("idqnn", 2, elements=elements, command="calibrate"))
        return [trials[trial] for study in studies if len(trials := study.trials()) >= 2]

    def _curve(self, axis: str, facts: Facts) -> Curve:
        fixed = {fact: value for fact, value in facts.items() if fact != axis}
        # A study's own result may come from a scan, not from the paper's rule.
        jobs = [
            j for j in self.jobs if j.matches(**fixed) and j["command"] in ("train", "evaluate")
        ]
        groups = grouped(_usual_recipe(jobs), itemgetter(axis))
        return {x: by_seed(group) for x, group in groups.items()}

    def _compare(
        self,
        axis: str,
        better: Facts,
        worse: Facts,
        improve: str | None,
        statistic: Callable[[list[float], np.ndarray, np.ndarray], Estimate | None],
    ) -> Evidence | None:
        curves = {"better": self._curve(axis, better), "worse": self._curve(axis, worse)}
        shared, lacking = _papers_points(axis, curves["better"].keys() & curves["worse"].keys())
        if not shared:
            return None

        def stacked(curve: Curve, seed: int | None = None) -> np.ndarray:
            """(points, channels): of one seed where that was run, or else the mean of all."""
            points = ([job for job in curve[x] if job["seed"] == seed] or curve[x] for x in shared)
            return np.stack([WSR.stacked(seeds).mean(0) for seeds in points])

        jobs = [job for curve in curves.values() for x in shared for job in curve[x]]
        sides = {side: stacked(curve) for side, curve in curves.items()}
        ours, best = statistic(shared, *sides.values()), None
        seeds = {job["seed"] for job in jobs}
        if ours and len(seeds) > 1:
            each = (
                statistic(shared, *(stacked(c, seed) for c in curves.values())) for seed in seeds
            )
            ours = across_seeds(ours, [estimate.value for estimate in each if estimate])
        if improve:
            network = better if improve == "better" else worse
            search = self._curve(axis, as_in_paper("search", network["bits"]))
            if search.keys() >= set(shared):
                sides[improve] = SEARCH_MARGIN * stacked(search)
                best = statistic(shared, *sides.values())
        return Evidence(ours, jobs, best, lacking)


def _papers_points(axis: str, run: set[float]) -> tuple[list[float], str]:
    """Those of the points that a claim is about, and in words the ones that it still needs."""
    if axis == "elements":
        needed, text = set(paper.SIZES), "N = {}"
        points = run & needed
    else:
        needed, text = set(paper.POWER_RANGE_DBM), "{} dBm"
        points = {power for power in run if min(needed) <= power <= max(needed)}
    return sorted(points), ", ".join(map(text.format, sorted(needed - points)))


def _usual_recipe(jobs: list[Result]) -> list[Result]:
    """The settings that most of them share, so that one odd run does not displace a sweep."""
    return max(reversed(grouped(jobs, itemgetter("recipe")).values()), key=len, default=[])


def _mean_metric(seeds: list[Result], metric: str) -> Estimate:
    return mean_over_seeds([job.run.metrics[metric] for job in seeds])
