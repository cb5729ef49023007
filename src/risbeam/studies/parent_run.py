"""What a study's run shows in MLflow when the study stops."""

from risbeam.files.atomic import atomic_path, write_text
from risbeam.files.writing import csv_text
from risbeam.runs.mlflow_runs import TRIAL_TAG, final_metrics
from risbeam.runs.names import as_params, shown_params
from risbeam.runs.workspace import Workspace
from risbeam.store.models import CHOSEN_TAG
from risbeam.store.records import JobResult, Metrics, RunRecord, TrialRecord
from risbeam.store.tracking import DESCRIPTION_TAG, TrackedRun
from risbeam.studies.plan import Plan

STOP_TAG, WINNER_TAG = "risbeam.stop_reason", "risbeam.winner"


def with_winner_alone(
    parent: TrackedRun, plan: Plan, result: JobResult, winner: RunRecord
) -> TrackedRun:
    """The study's run, without the parameters and metrics that an earlier winner left in it."""
    params = {k: v for k, v in as_params(plan.config()).items() if k.startswith("study.")}
    params |= {k: v for k, v in winner.params.items() if not (k == "seed" and plan.settings.seeds)}
    metrics = {name for step in study_steps(result).values() for name in step}
    if parent.tags.get(CHOSEN_TAG) == winner.run_id:
        metrics |= {*winner.metrics}  # Also those that were asked for after its trial.
    return parent.with_params(params, metrics)


def show_result(
    parent: TrackedRun, plan: Plan, result: JobResult, weights_run_id: str, workspace: Workspace
) -> None:
    """The run `weights_run_id` holds the model of the chosen trial."""
    key, chosen = parent.key, result.chosen
    assert chosen is not None
    winner = None
    for child in workspace.tracker.children(parent.id):
        won = child.tags.get(TRIAL_TAG) == f"{key}/{chosen.number}" and child.finished
        child.update_tags({WINNER_TAG: "true" if won else None})
        winner = child if won else winner
    parent.log(study_steps(result))
    write_text(parent.artifacts / "trials.csv", _trials_table(result))
    _save_history(plan, result, parent)
    parent.upload_artifacts()
    link = workspace.tracker.link(f"trial {chosen.number}", winner.id if winner else weights_run_id)
    values = shown_params(chosen.params).replace("`", "'")
    description = (
        f"It stopped as {result.stop_reason}. {plan.rule(result)} {link}, with `{values}`."
    )
    parent.update_tags(
        {CHOSEN_TAG: weights_run_id, STOP_TAG: result.stop_reason, DESCRIPTION_TAG: description}
    )
    parent.end()


def study_steps(result: JobResult) -> dict[int, Metrics]:
    """A step for each trial, and a last one with the winner's metrics for MLflow's table."""
    assert result.chosen is not None
    steps = {
        trial.number: {f"trial/{name}": value for name, value in trial.metrics.items()}
        for trial in result.trials
    }
    shares = {f"importance/{key}": share for key, share in result.importances.items()}
    return steps | {result.trials[-1].number + 1: final_metrics([], result.chosen.metrics) | shares}


def _trials_table(result: JobResult) -> str:
    keys = sorted({key for trial in result.trials for key in trial.params})
    metrics = sorted({name for trial in result.trials for name in trial.metrics})
    metrics = list(dict.fromkeys([*result.objectives, *metrics]))
    rows = [
        [
            *(trial.number, trial.state, "yes" if trial is result.chosen else ""),
            *(trial.params.get(key) for key in keys),
            *(trial.metrics.get(name) for name in metrics),
        ]
        for trial in result.trials
    ]
    return csv_text([["trial", "state", "winner", *keys, *metrics], *rows])


def _save_history(plan: Plan, result: JobResult, parent: TrackedRun) -> None:
    from matplotlib.figure import Figure  # It is slow to import.
    from matplotlib.ticker import MaxNLocator

    assert result.chosen is not None
    roles: dict[str, list[TrialRecord]] = {}
    for trial in (trial for trial in result.trials if trial.run):
        roles.setdefault(plan.role(trial.params), []).append(trial)
    figure = Figure(figsize=(5, 0.8 + 2.2 * len(result.objectives)), layout="constrained")
    panels = figure.subplots(len(result.objectives), squeeze=False, sharex=True)[:, 0]
    for panel, metric in zip(panels, result.objectives, strict=True):
        for (role, trials), marker in zip(roles.items(), "os", strict=False):
            points = [(trial.number, trial.metrics[metric]) for trial in trials]
            panel.plot(*zip(*points, strict=True), marker, label=role)
        best = result.chosen.number, result.chosen.metrics[metric]
        panel.plot(*best, "o", markersize=12, fillstyle="none", color="black", label="chosen")
        panel.set_ylabel(metric)
        panel.margins(0.1)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panels[-1].set_xlabel("trial")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    with atomic_path(parent.artifacts / "history.png") as scratch:
        figure.savefig(scratch, format="png", dpi=120)
