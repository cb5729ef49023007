"""What a launch leaves on the screen and in `out=FILE.json`."""

import json
import shlex
import shutil
import sys
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from risbeam.cli.console import complain, print_table
from risbeam.files.atomic import write_text
from risbeam.launch.planning import Task
from risbeam.runs.names import shown_params
from risbeam.store.folder import Store
from risbeam.store.records import Metrics, Outcome, RunRecord, user_rates


def print_states(tasks: Sequence[Task]) -> None:
    states = [task.store.job_state(task.planned.key) for task in tasks]
    print_table(
        ["state", "job"], [[s, t.planned.label] for s, t in zip(states, tasks, strict=True)]
    )
    counts = ", ".join(f"{count} {state}" for state, count in Counter(states).items())
    print(f"\n{len(tasks)} jobs: {counts}")


def conclude(
    planned: Sequence[Task], distinct: Sequence[Task], failures: Mapping[str, str]
) -> None:
    finished = [
        (task, outcome)
        for task in distinct
        if task.planned.key not in failures and (outcome := task.store.outcome(task.planned.key))
    ]
    if finished:
        _print_results(finished)
    failed = [task for task in distinct if task.planned.key in failures]
    if len(distinct) > 1 and failed:
        complain(f"{len(failed)} of {len(distinct)} jobs failed; the same command retries them:")
    for task in failed:
        complain(f"{task.planned.label}: {failures[task.planned.key]}")
    _write_files(planned)


def _print_results(finished: Sequence[tuple[Task, Outcome]]) -> None:
    task, outcome = finished[0]
    if len(finished) == 1 and outcome.trials:
        _print_trials(outcome)
    runs = [_run(task.store, outcome.run) for task, outcome in finished]
    floors = any("test/min_rate_share" in run.metrics for run in runs)
    header = ["test set, hard phases", "WSR (bit/s/Hz)", "rate per user", "a user unserved"]
    rows = [[run.name, *_test_cells(run.metrics, floors)] for run in runs]
    print_table(header + ["minimum rates met"] * floors, rows)
    print()
    if len(finished) == 1 and (checkpoint := _checkpoint(task.store, outcome)):
        print(f"Checkpoint: {checkpoint}")
    default = task.store.root == Path("mlruns").resolve()
    where = "" if default else " " + shlex.quote(f"store={task.store.root}")
    # After `make run` the environment is not active, and only the path that make used works.
    by_path = Path(sys.argv[0]).name == "risbeam" and not shutil.which("risbeam")
    program = shlex.quote(sys.argv[0]) if by_path else "risbeam"
    print(f"Open the runs in the MLflow UI with: {program} ui{where}", flush=True)


def _test_cells(metrics: Metrics, floors: bool) -> list[str]:
    rates = " ".join(f"{rate:.2f}" for rate in user_rates(metrics))
    cells = [f"{metrics['test/wsr']:.3f}", rates, f"{metrics['test/unserved_share']:.0%}"]
    met = metrics.get("test/min_rate_share")
    return cells + ["" if met is None else f"{met:.0%}"] * floors


def _print_trials(outcome: Outcome) -> None:
    rows = []
    # Trials that drew the same values share a run.
    chosen = next((trial for trial in outcome.trials if trial.run == outcome.run), None)
    for trial in outcome.trials:
        names = ("val/wsr_soft", "val/wsr_hard", "val/gap")
        scores = [f"{trial.metrics[name]:.4f}" if trial.metrics else "" for name in names]
        note = "chosen" if trial is chosen else "" if trial.run else trial.state
        rows.append([trial.number, shown_params(trial.params), *scores, note])
    print_table(["trial", "values", "val. soft", "val. hard", "gap", ""], rows)


def _write_files(tasks: Sequence[Task]) -> None:
    """Jobs that name one file share it, as a list."""
    files: dict[Path, dict[str, Task]] = defaultdict(dict)
    for task in tasks:
        if task.out:
            files[task.out][task.planned.key] = task
    for path, sharing in files.items():
        outcomes = ((task.store, task.store.outcome(key)) for key, task in sharing.items())
        results = [_as_json(store, outcome) for store, outcome in outcomes if outcome]
        if results:
            write_text(
                path, json.dumps(results if len(sharing) > 1 else results[0], indent=2) + "\n"
            )


def _as_json(store: Store, outcome: Outcome) -> dict[str, Any]:
    run = _run(store, outcome.run)
    result: dict[str, Any] = {"name": run.name, "run_id": run.run_id, "metrics": run.metrics}
    if checkpoint := _checkpoint(store, outcome):
        result["checkpoint"] = str(checkpoint)
    if outcome.study_run_id:
        result["study_run_id"] = outcome.study_run_id
        result["trials"] = [
            {"number": t.number, "state": t.state, "params": t.params, "metrics": t.metrics}
            for t in outcome.trials
        ]
    return result


def _checkpoint(store: Store, outcome: Outcome) -> Path | None:
    return store.checkpoint(_run(store, outcome.model_run or outcome.run))


def _run(store: Store, key: str) -> RunRecord:
    run = store.run(key)
    assert run is not None, "a job is done only while its runs exist"
    return run
