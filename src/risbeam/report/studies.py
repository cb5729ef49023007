"""A study's result, its history, a slice for each key, its importances and its Pareto front."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from risbeam.report.captions import budget_caption, held_fixed
from risbeam.report.charts import Chart, Point, calls_for_log_axis, measured
from risbeam.report.description import Description
from risbeam.report.jobs import JOB, Jobs
from risbeam.report.results import Result
from risbeam.report.statistics import Estimate, mean_estimate, mean_over_seeds
from risbeam.report.styles import series_label, styles_for
from risbeam.report.tables import Table, setting_cells
from risbeam.report.wording import axis_label, file_stem, is_number, value_order
from risbeam.store.params import value_text
from risbeam.store.records import TrialRecord

FINISHED, PRUNED, BEST = "finished trials", "pruned, at their last epoch", "best so far"
PRETRAINING = "pre-training, which is never chosen"
FRONT, BEATEN = "Pareto front", "other trials"


def study_table(jobs: Jobs, look: Description) -> Iterator[Table]:
    """What each study chose, with the exact values, and how that did on the test channels."""
    rows, runs = [], []
    for job in (job for job in jobs[JOB] if job.outcome.chosen):
        chosen, aim = job.outcome.chosen, job["aim"]
        tests = [replace(job, run=run) for run in map(job.store.run, chosen.runs) if run] or [job]
        values = ", ".join(f"{key} = {value!r}" for key, value in chosen.params.items())
        row = {"study": job["study_name"] or job["command"], "method": series_label(job.series)}
        row |= {**setting_cells(job), "seed": ", ".join(str(t.params["seed"]) for t in tests)}
        row |= {"choice": f"trial {chosen.number}: {values}"}
        for metric in dict.fromkeys(["test/wsr", *{aim} & {*job.metrics}]):
            row[f"test {axis_label(metric)}"] = mean_estimate(measured(tests, metric))
        rows.append(row | {"stopped, as": job.outcome.stop_reason})
        runs.append([*filter(None, (job.outcome.study_run_id, job.run.run_id))])
    note = "Hard phases, ± the 95 % interval. The links are to the study, and to its chosen run."
    if rows:
        yield replace(
            Table.of(look.name, "What the study chose", rows, note), runs=runs, leads=True
        )


def study_charts(jobs: Jobs, look: Description) -> Iterator[Chart]:
    """Each has a row of panels for each objective."""
    (job,) = jobs[JOB]
    outcome, trials, aims = job.outcome, job.outcome.trials, job.outcome.objectives
    subject = series_label(job.method.removesuffix(", tuned"))
    caption = _caption(jobs, subject)

    def chart(topic: str, x_label: str, points: list[Point], note: str = "", **more: Any) -> Chart:
        styles = styles_for(point.series for point in points)
        for name, style in styles.items():
            marker, dashes = ("", "steps") if name == BEST else (style.marker, "")
            styles[name] = style._replace(marker=marker, dashes=dashes)
        title = f"{job['study_name'] or job['command']}, {subject}: {topic}"
        own = replace(look, title=title, **more)
        y_label = (points[0].row or "importance") if points else next(iter(aims))
        name = f"{look.name}_{file_stem(topic)}"
        return Chart(name, own, note or caption, x_label, y_label, points, styles)

    history = []
    for metric, direction in aims.items():
        own = [*_points(job, metric, [(trial.number, trial) for trial in trials])]
        best, so_far = max if direction == "maximize" else min, []
        for point in own:
            so_far += [point.y.value] if point.series == FINISHED else []
            if so_far and sum(each.series != PRETRAINING for each in own) > 1:
                history.append(Point(BEST, metric, "", point.x, Estimate.exact(best(so_far))))
        history += own
    yield chart("history", "trial", history)

    for key in job.searched:
        tried = [(trial.params[key], trial) for trial in trials if key in trial.params]
        tried.sort(key=lambda pair: value_order(pair[0]))
        numeric = all(is_number(value) for value, _ in tried)
        places = [(value if numeric else value_text(value), trial) for value, trial in tried]
        values = [value for value, _ in tried] if numeric else []
        is_log = calls_for_log_axis(values) or (
            job.is_log_range(key) and min(values, default=0) > 0
        )
        scale = "log" if is_log else None
        others = len(trials) - len(tried)
        note = f"{caption} Left out: {others} that did not draw this key." if others else ""
        if points := [point for metric in aims for point in _points(job, metric, places)]:
            yield chart(f"slice {key}", axis_label(key), points, note, xscale=scale)

    if shares := outcome.importances.items():
        bars = [Point("importance", "", "", axis_label(k), Estimate.exact(v)) for k, v in shares]
        note = (
            f"Optuna's PED-ANOVA importances for {next(iter(aims))}, from {len(trials)} trials. "
            "They sum to 1, and say little with fewer than about 20 trials."
        )
        yield chart("importances", "key", bars, note, kind="bars")

    for first, second in combinations(aims, 2):
        points = []
        for trial in (trial for trial in trials if {first, second} <= trial.metrics.keys()):
            place = second, "", trial.metrics[first], Estimate.exact(trial.metrics[second])
            series = FRONT if trial.number in outcome.front else BEATEN
            points.append(Point(series, *place, ringed=trial == outcome.chosen))
        yield chart("front", first, points)


def _points(job: Result, metric: str, places: Sequence[tuple[Any, TrialRecord]]) -> Iterator[Point]:
    for x, trial in places:
        if metric in trial.metrics:
            runs = filter(None, map(job.store.run, trial.runs))
            seeds = [run.metrics[metric] for run in runs if metric in run.metrics]
            seeds = seeds if len(seeds) == len(trial.runs) > 1 else [trial.metrics[metric]]
            ringed = trial == job.outcome.chosen
            series = PRETRAINING if _is_pretraining(job, trial) else FINISHED
            yield Point(series, metric, "", x, mean_over_seeds(seeds), seeds, ringed=ringed)
        elif trial.state == "pruned" and trial.curve:
            yield Point(PRUNED, metric, "", x, Estimate.exact(trial.curve[-1]))


def _is_pretraining(job: Result, trial: TrialRecord) -> bool:
    return bool(job["command"] == "calibrate" and trial.params.get("lambda") == 0)


def _caption(jobs: Jobs, subject: str) -> str:
    (job,) = jobs[JOB]
    trials, chosen = job.outcome.trials, job.outcome.chosen
    aims = " and ".join(f"{aim} {metric}" for metric, aim in job.outcome.objectives.items())
    parts = [f"{subject}: {len(trials)} trials to {aims}."]
    if job["command"] == "calibrate":
        parts = [
            f"{subject}: Algorithm 2 trains without the penalty, sets λ = 0.1 WSR_c / f_cons from "
            "that pre-training, and trains again."
        ]
        if (scanned := sum(not _is_pretraining(job, trial) for trial in trials)) > 1:
            parts.append(f"Of {scanned} multiples of that λ, one is chosen to {aims}.")
    if unseen := sum(not (t.metrics or (t.state == "pruned" and t.curve)) for t in trials):
        parts.append(f"Not drawn, for want of a value: {unseen}.")
    if chosen:
        values = (
            f"{key} = {f'{value:.4g}' if isinstance(value, float) else value_text(value)}"
            for key, value in chosen.params.items()
        )
        parts.append(f"A ring marks the chosen trial, {chosen.number}: {', '.join(values)}.")
    parts += [held_fixed(jobs, job.searched), budget_caption(jobs, job.searched)]
    if chosen and len(chosen.runs) > 1:
        parts.append(f"Means over {len(chosen.runs)} seeds, with 95 % intervals.")
    elif "seed" not in job.searched:
        parts.append(f"Seed {job.run.params.get('seed', job['seed'])}.")
    return " ".join(filter(None, parts))
