"""A study's history, a slice for each parameter, and its Pareto front."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from risbeam.report.captions import budget_caption, held_fixed
from risbeam.report.charts import Chart, Point, calls_for_log_axis
from risbeam.report.results import Result
from risbeam.report.statistics import Estimate, mean_over_seeds
from risbeam.report.styles import series_label
from risbeam.report.sweeps.variation import method_of
from risbeam.report.tables import file_stem
from risbeam.report.wording import axis_label, is_number, value_order
from risbeam.store.params import value_text
from risbeam.store.records import TrialRecord
from risbeam.studies.options import DIRECTIONS, HARD_WSR

FINISHED, PRUNED, BEST = "finished trials", "pruned, at their last epoch", "best so far"
FRONT, BEATEN = "Pareto front", "other trials"


def study_charts(stem: str, job: Result) -> Iterator[Chart]:
    study = _Study(stem, job)
    yield study.history()
    yield from (chart for chart in map(study.slice, job.searched) if chart.points)
    if job.outcome.importances:
        yield study.importances()
    for pair in combinations(study.objectives, 2):
        yield study.front(*pair)


class _Study:
    def __init__(self, stem: str, job: Result) -> None:
        self.stem, self.job, self.trials = stem, job, job.outcome.trials
        # Format 1 had this objective alone.
        self.objectives = job.outcome.objectives or {HARD_WSR: DIRECTIONS[HARD_WSR]}

    def history(self) -> Chart:
        points = []
        for metric, direction in self.objectives.items():
            own = self._points(metric, [(trial.number, trial) for trial in self.trials])
            best, so_far = max if direction == "maximize" else min, []
            for point in own:
                if point.series == FINISHED:
                    so_far.append(point.y.value)
                if so_far:
                    points.append(Point(BEST, metric, "", point.x, Estimate.exact(best(so_far))))
            points += own
        return self._chart("history", "trial", points)

    def slice(self, key: str) -> Chart:
        tried = [trial for trial in self.trials if key in trial.params]
        tried.sort(key=lambda trial: value_order(trial.params[key]))
        values = [trial.params[key] for trial in tried]
        numeric = all(map(is_number, values))
        places = list(zip(values if numeric else map(value_text, values), tried, strict=True))
        points = [point for metric in self.objectives for point in self._points(metric, places)]
        log_x = numeric and calls_for_log_axis(values)
        chart = self._chart(f"slice {key}", axis_label(key), points, log_x)
        if others := len(self.trials) - len(tried):
            return replace(
                chart, caption=f"{chart.caption} Left out: {others} that did not draw this key."
            )
        return chart

    def importances(self) -> Chart:
        metric, shares = next(iter(self.objectives)), self.job.outcome.importances
        points = [
            Point("importance", "", "", axis_label(key), Estimate.exact(shares[key]))
            for key in shares
        ]
        chart = self._chart("importances", "key", points)
        caption = (
            f"Optuna's PED-ANOVA importances for {metric}, from {len(self.trials)} trials. "
            "They sum to 1, and say little with fewer than about 20 trials."
        )
        return replace(
            chart, y_label="importance", caption=caption, bars=True, row_labels_are_y_labels=False
        )

    def front(self, first: str, second: str) -> Chart:
        points = [
            Point(
                FRONT if trial.number in self.job.outcome.front else BEATEN,
                second,
                "",
                trial.metrics[first],
                Estimate.exact(trial.metrics[second]),
                ringed=trial == self.job.outcome.chosen,
            )
            for trial in self.trials
            if {first, second} <= trial.metrics.keys()
        ]
        return self._chart("front", first, points)

    def _points(self, metric: str, places: Sequence[tuple[Any, TrialRecord]]) -> list[Point]:
        points = []
        for x, trial in places:
            if metric in trial.metrics:
                ringed, seeds = trial == self.job.outcome.chosen, len(trial.runs) or 1
                y = self._estimate(trial, metric)
                points.append(Point(FINISHED, metric, "", x, y, seeds=seeds, ringed=ringed))
            elif trial.state == "pruned" and trial.curve:
                points.append(Point(PRUNED, metric, "", x, Estimate.exact(trial.curve[-1])))
        return points

    def _estimate(self, trial: TrialRecord, metric: str) -> Estimate:
        runs = filter(None, map(self.job.store.run, trial.runs))
        values = [run.metrics[metric] for run in runs if metric in run.metrics]
        whole = len(values) == len(trial.runs) > 1
        return mean_over_seeds(values) if whole else Estimate.exact(trial.metrics[metric])

    def _chart(self, kind: str, x_label: str, points: list[Point], log_x: bool = False) -> Chart:
        subject = series_label(method_of(self.job).removesuffix(", tuned"))
        return Chart(
            f"{self.stem}_{file_stem(kind)}",
            f"{self.job['study_name'] or self.job['command']}, {subject}: {kind}",
            x_label,
            next(iter(self.objectives)) if len({p.row for p in points}) != 1 else points[0].row,
            points,
            self._caption(subject),
            row_labels_are_y_labels=True,
            log_x=log_x,
            joins={BEST: "steps", FINISHED: "none", PRUNED: "none", FRONT: "none", BEATEN: "none"},
        )

    def _caption(self, subject: str) -> str:
        job, chosen = self.job, self.job.outcome.chosen
        aims = " and ".join(f"{aim} {metric}" for metric, aim in self.objectives.items())
        parts = [f"{subject}: {len(self.trials)} trials to {aims}."]
        if unseen := sum(
            not (trial.metrics or (trial.state == "pruned" and trial.curve))
            for trial in self.trials
        ):
            parts.append(f"Not drawn, for want of a value: {unseen}.")
        if chosen:
            values = (
                f"{key} = {f'{value:.4g}' if isinstance(value, float) else value_text(value)}"
                for key, value in chosen.params.items()
            )
            parts.append(f"A ring marks the chosen trial, {chosen.number}: {', '.join(values)}.")
        parts += [held_fixed([job], job.searched), budget_caption([job], job.searched)]
        if chosen and len(chosen.runs) > 1:
            parts.append(f"Means over {len(chosen.runs)} seeds, with 95 % intervals.")
        elif "seed" not in job.searched:
            parts.append(f"Seed {job.run.params.get('seed', job['seed'])}.")
        return " ".join(filter(None, parts))
