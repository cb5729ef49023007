"""What jobs leave on the screen."""

import re
import shlex
import shutil
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from risbeam.cli.console import complain, print_table
from risbeam.errors import InputError
from risbeam.extensions.plugins import load_plugins
from risbeam.jobs.job import Job
from risbeam.keys.placement import leaves
from risbeam.launch.planning.plan import Launch
from risbeam.launch.running.outputs import failure_lines, job_result
from risbeam.launch.running.worker import Failure
from risbeam.physics.metrics import LARGE_SHARE, ONE_USER_SHARE
from risbeam.runs.names import shown_params
from risbeam.store.records import JobResult, Metrics, user_rates

TRIAL_COLUMNS = {"val/wsr_soft": "val. soft", "val/wsr_hard": "val. hard", "val/gap": "gap"}
OBJECTIVE_COLUMNS = {"val/objective_soft": "soft objective", "val/objective_hard": "hard objective"}
OPTIONAL_COLUMNS = {
    "test/objective": "objective",
    "test/sensing_share": "sensing SNR met",
    "test/observer_snr_db": "observer's SNR (dB)",
    "test/min_rate_share": "minimum rates met",
    "test/min_rate_share_true": "on true channels",
    ONE_USER_SHARE: "decided by one_user",
}


def print_outcome(planned: Launch, failures: dict[str, Failure]) -> None:
    _print_results([job for job in planned.distinct if job.key not in failures])
    failed = failure_lines(planned, failures)
    if planned.size > 1 and failed:
        complain(f"{len(failed)} of {planned.size} jobs failed; the same command retries them:")
    for line in failed:
        complain(line)


def print_states(planned: Launch) -> None:
    """For --dry-run, which refuses a job that could not run."""
    rows = [[_state(job), job.name] for job in planned.distinct]
    rows += [["failed", line.record.label] for line in planned.unreadable]
    print_table(["state", "job"], rows)
    counts = Counter(state for state, _ in rows)
    print(f"\n{len(rows)} jobs: {', '.join(f'{n} {state}' for state, n in counts.items())}")
    if planned.unreadable:
        raise InputError("; ".join(dict.fromkeys(line.error for line in planned.unreadable)))


def _state(job: Job) -> str:
    if job.waiting:
        return "waiting"
    load_plugins(job.workspace.plugins)
    if job.is_done or ((key := job.recall()[1]) and job.workspace.has_run(key)):
        return "done"
    state = job.store.job_state(job.key)
    return "left" if state == "done" else state  # It lacks a metric.


def _print_results(jobs: Sequence[Job]) -> None:
    finished = [(job, result) for job in jobs if (result := job_result(job))]
    results = [result for _, result in finished]
    if not results:
        return
    job, outcome = jobs[0], jobs[0].store.outcome(jobs[0].key)
    if len(results) == 1 and outcome and outcome.trials:
        _print_trials(outcome)
    own = {f"test/{name}": name for each in jobs for name in each.workspace.metrics}
    columns = OPTIONAL_COLUMNS | own
    shown = [name for name in columns if any(_tells(name, r["metrics"]) for r in results)]
    header = ["test set, hard phases", "WSR (bit/s/Hz)", "rate per user", "a user unserved"]
    rows = [[result["name"], *_test_cells(result["metrics"], shown)] for result in results]
    print_table(header + [columns[name] for name in shown], rows)
    _print_means([(job, result["metrics"]) for job, result in finished], shown)
    print()
    if len(results) == 1 and "checkpoint" in results[0]:
        print(f"Checkpoint: {results[0]['checkpoint']}")
    default = job.store.root == Path("mlruns").resolve()
    where = "" if default else " " + shlex.quote(f"store={job.store.root}")
    # After `make run` the environment is not active, and only the path that make used works.
    by_path = Path(sys.argv[0]).name == "risbeam" and not shutil.which("risbeam")
    program = shlex.quote(sys.argv[0]) if by_path else "risbeam"
    print(f"Open the runs in the MLflow UI with: {program} ui{where}", flush=True)


def _print_means(finished: Sequence[tuple[Job, Metrics]], shown: Sequence[str]) -> None:
    """One row for the jobs that differ in their seed alone, if there are any."""
    groups: dict[str, list[tuple[Job, Metrics]]] = {}
    for job, metrics in finished:
        rest = sorted(leaves(job.config | dict.fromkeys(("seed", "note", "out"))))
        groups.setdefault(repr(rest), []).append((job, metrics))
    if len(groups) == len(finished):
        return
    from risbeam.report.statistics import mean_over_seeds  # It loads SciPy.

    columns = {"test/wsr": "WSR (bit/s/Hz)"}
    columns |= {n: OPTIONAL_COLUMNS[n] for n in ("test/objective", ONE_USER_SHARE) if n in shown}

    def cell(name: str, values: list[float]) -> str:
        if not values:
            return ""
        (mean, _, high), form = mean_over_seeds(values), ".0%" if "share" in name else ".3f"
        return f"{mean:{form}} +/- {high - mean:{form}}" if len(values) > 1 else f"{mean:{form}}"

    rows = []
    for group in groups.values():
        cells = [cell(name, [m[name] for _, m in group if name in m]) for name in columns]
        rows.append([re.sub(r" seed=\d+", "", group[0][0].name), len(group), *cells])
    print_table(["mean and 95 % interval over seeds", "seeds", *columns.values()], rows)


def _tells(name: str, metrics: Metrics) -> bool:
    """Whether that metric is worth a column."""
    return name in metrics and (
        not name.endswith("/one_user_share") or metrics[name] >= LARGE_SHARE
    )


def _test_cells(metrics: Metrics, optional: Sequence[str]) -> list[str]:
    rates = " ".join(f"{rate:.2f}" for rate in user_rates(metrics))
    cells = [f"{metrics['test/wsr']:.3f}", rates, f"{metrics['test/unserved_share']:.0%}"]
    for name in optional:
        form = ".0%" if "share" in name else ".3f"
        form = form if name in OPTIONAL_COLUMNS else ".4g"
        cells.append(format(metrics[name], form) if name in metrics else "")
    return cells


def _print_trials(outcome: JobResult) -> None:
    columns = TRIAL_COLUMNS
    if OBJECTIVE_COLUMNS.keys() & outcome.objectives:
        columns = OBJECTIVE_COLUMNS | {"val/gap": "gap"}
    columns = columns | {metric: columns.get(metric, metric) for metric in outcome.objectives}
    columns["val/one_user_share"] = OPTIONAL_COLUMNS[ONE_USER_SHARE]
    names = [name for name in columns if any(_tells(name, t.metrics) for t in outcome.trials)]
    rows = []
    for trial in outcome.trials:
        scores = [f"{trial.metrics[name]:.4f}" if name in trial.metrics else "" for name in names]
        note = "on the front" if trial.number in outcome.front else ""
        note = note if trial.run else trial.state
        note = "chosen" if trial is outcome.chosen else note
        rows.append([trial.number, shown_params(trial.params), *scores, note])
    print_table(["trial", "values", *(columns[name] for name in names), ""], rows)
    if any(len(trial.runs) > 1 for trial in outcome.trials):
        print("Figures are means over study.seeds; the run named below is the first seed's.")
