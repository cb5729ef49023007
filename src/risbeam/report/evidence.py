"""Measuring the paper's claims on the results of one budget."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np

from risbeam.report.charts import stacked_wsr
from risbeam.report.results import Result, by_seed, grouped, newest_recipes
from risbeam.report.statistics import Estimate, decibel_gap, mean_estimate, paired_difference
from risbeam.report.verdicts import Evidence

Facts = dict[str, Any]
Curve = dict[float, list[Result]]
# search is within about 1 % of the best known rates, so no network should pass it by more.
SEARCH_MARGIN = 1.01


def as_in_paper(method: str, bits: int | None, **changes: Any) -> Facts:
    """The jobs of a method as the paper runs it: DQNN's c searched, I-DQNN's lambda calibrated."""
    found = {"dqnn": {"c": None}, "idqnn": {"c": 1, "lambda": None}}.get(method, {})
    setting = {"method": method, "bits": bits, "elements": 50, "power_dbm": 5, "eta": 0}
    return setting | found | changes


class Measurements:
    """Each method returns None where the runs that it needs are missing."""

    def __init__(self, jobs: list[Result]) -> None:
        self.jobs = [job for job in jobs if job["command"] != "tune"]

    def best_c(self, bits: int, elements: int) -> Evidence | None:
        studies = self._seeds(as_in_paper("dqnn", bits, elements=elements, command="search-c"))
        return _mean_metric(studies, "quantizer/c")

    def calibration(self, elements: int, trial: int, metric: str) -> Evidence | None:
        return _mean_metric(self._calibration_trials(elements, trial), metric)

    def calibrated_wsr(self, elements: int) -> Evidence | None:
        trials = self._calibration_trials(elements, 1)
        if not trials:
            return None
        search = self._seeds(as_in_paper("search", 2, elements=elements))
        best = mean_estimate(SEARCH_MARGIN * stacked_wsr(search)) if search else None
        return Evidence(mean_estimate(stacked_wsr(trials)), trials, best)

    def power_gap(self, better: Facts, worse: Facts, improve: str | None = None) -> Evidence | None:
        """In dB. `improve` names the side whose network `search` stands in for as the best case."""
        return self._compare("power_dbm", better, worse, improve, decibel_gap)

    def rate_gap(self, better: Facts, worse: Facts, improve: str | None = None) -> Evidence | None:
        """In bit/s/Hz, as the mean over the N that both were run at."""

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
        return by_seed(newest_recipes([job for job in self.jobs if job.matches(**facts)]))

    def _calibration_trials(self, elements: int, trial: int) -> list[Result]:
        studies = self._seeds(as_in_paper("idqnn", 2, elements=elements, command="calibrate"))
        return [trials[trial] for study in studies if len(trials := study.trials()) >= 2]

    def _curve(self, axis: str, facts: Facts) -> Curve:
        fixed = {fact: value for fact, value in facts.items() if fact != axis}
        # A study's own result may come from a scan, not from the paper's rule.
        jobs = [
            j for j in self.jobs if j.matches(**fixed) and j["command"] in ("train", "evaluate")
        ]
        groups = grouped(newest_recipes(jobs), itemgetter(axis))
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
        shared = sorted(curves["better"].keys() & curves["worse"].keys())
        if not shared:
            return None

        def stacked(curve: Curve) -> np.ndarray:
            return np.stack([stacked_wsr(curve[x]).mean(0) for x in shared])

        sides = {side: stacked(curve) for side, curve in curves.items()}
        ours, best = statistic(shared, *sides.values()), None
        if improve:
            network = better if improve == "better" else worse
            search = self._curve(axis, as_in_paper("search", network["bits"]))
            if search.keys() >= set(shared):
                best = statistic(
                    shared, *(sides | {improve: SEARCH_MARGIN * stacked(search)}).values()
                )
        jobs = [job for curve in curves.values() for x in shared for job in curve[x]]
        return ours and Evidence(ours, jobs, best)


def _mean_metric(jobs: list[Result], metric: str) -> Evidence | None:
    values = [job.run.metrics[metric] for job in jobs]
    return Evidence(Estimate.exact(float(np.mean(values))), jobs) if jobs else None
