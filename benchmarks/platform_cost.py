"""What the platform adds to the work itself: python -m benchmarks.platform_cost [PART ...]."""

import argparse
import logging
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from benchmarks import bare
from benchmarks.processes import checked_out, run_risbeam
from benchmarks.timing import best_seconds, print_table
from risbeam import results
from risbeam.store.databases import set_mlflow_defaults
from risbeam.store.folder import Store

RELEASE = "28327e6"
TINY = ("evaluate", "-m", "method=random", "data.test_samples=10")
# Each part gives rows: what was measured, its seconds, what it is compared with, and those seconds.
Rows = Iterator[tuple[str, float, str, float]]


def job(folder: Path) -> Rows:
    """From the moments at which the jobs of one sweep began, so that start-up does not count."""
    seconds, peaks, reports = {}, {}, {}
    for jobs in (200, 2000):
        store = Store(folder / str(jobs))
        words = "system.power_dbm=0,5,10,15", f"seed=range({jobs // 4})", f"store={store.root}"
        peaks[jobs] = run_risbeam(*TINY, *words).peak_bytes
        reports[jobs] = run_risbeam("report", words[-1], f"out={folder}/report{jobs}").seconds
        starts = sorted(store.job(key).started for key in store.record_keys("jobs"))
        seconds[jobs] = (starts[-1] - starts[1]) / (jobs - 2)
        yield f"a job of {jobs}", seconds[jobs], "a bare MLflow run", bare.mlflow_run_seconds(200)
    yield "a job of 2000", seconds[2000], "a job of 200", seconds[200]
    first, last = (starts[201] - starts[1]) / 200, (starts[-1] - starts[-201]) / 200
    yield "the last 200 jobs of 2000", last, "the first 200", first
    yield "a report of 2000 runs", reports[2000], "200 runs", reports[200]
    yield "memory of 2000 jobs, in GB", peaks[2000] / 1e9, "200 jobs", peaks[200] / 1e9


def planning(folder: Path) -> Rows:
    def per_job(jobs: int, source: Path | None = None) -> float:
        def plan(count: int) -> object:
            words = f"seed=range({count})", f"store={folder}", "--dry-run"
            return run_risbeam(*TINY, *words, source=source)

        return (best_seconds(lambda: plan(jobs + 1), 1) - best_seconds(lambda: plan(1), 2)) / jobs

    with checked_out(RELEASE) as source:
        yield "planning a job", per_job(3000), RELEASE, per_job(500, source)


def reading(folder: Path) -> Rows:
    small, large = (store_of_copies(folder / str(runs), runs) for runs in (1000, 10_000))
    readers: dict[str, Callable[[Store], object]] = {
        "status": lambda store: run_risbeam("status", f"store={store.root}"),
        "results()": lambda store: results(store.root),
    }
    for name, read in readers.items():
        seconds = [best_seconds(lambda: read(store), 1) for store in (large, small)]  # noqa: B023
        yield f"{name}, 10,000 runs", seconds[0], "1,000 runs", seconds[1]


def store_of_copies(root: Path, runs: int) -> Store:
    """The records of one real job under many keys, as if a sweep over the seed had run."""
    run_risbeam(*TINY, "seed=0", f"store={root}")
    store = Store(root)
    (manifest,), (run,) = store.manifests(), store.runs()
    record, planned = store.job(manifest.jobs[0].key), []
    for seed in range(runs):
        key = f"{seed:020x}"
        store.save_run(replace(run, key=key, params=run.params | {"seed": str(seed)}))
        store.save_job(key, replace(record, outcome=replace(record.outcome, run=key)))
        planned.append(replace(manifest.jobs[0], key=key))
    store.save_manifest(replace(manifest, jobs=planned))
    return store


def trial(folder: Path) -> Rows:
    sizes = [f"data.{split}_samples=128" for split in ("validation", "test")]
    words = "budget=smoke", "budget.train_samples=128", "budget.batch_size=64", "system.elements=4"
    space = "model.c=interval(1,60)", "study.max_trials=31"
    run_risbeam("tune", *space, *words, *sizes, f"store={folder}")
    ends = sorted(path.stat().st_mtime for path in folder.glob("records/runs/*"))
    yield (
        "a trial",
        (ends[-1] - ends[0]) / 30,
        "a bare script",
        bare.trial_seconds(30, 4, 128, 64, 2),
    )


def sharing(folder: Path) -> Rows:
    def train(name: str, source: Path | None = None) -> float:
        words = "system.elements=20", "budget.max_epochs=3", f"store={folder / name}"
        return run_risbeam("train", *words, source=source).seconds

    alone = train("alone")
    with ThreadPoolExecutor() as terminals:
        yield "two trainings at once", max(terminals.map(train, "ab")), "one", alone
    with checked_out(RELEASE) as source:
        train("warm", source)
        yield "one training", alone, RELEASE, train("release", source)


def finished(folder: Path) -> Rows:
    """In turns, because the machine's speed drifts."""

    def import_torch() -> object:
        return subprocess.run([sys.executable, "-c", "import torch"], check=True)

    for words in (("evaluate", "method=random"), ("train", "budget=smoke")):
        turns = [
            (run_risbeam(*words, f"store={folder}").seconds, best_seconds(import_torch, 1))
            for _ in range(7)
        ]
        again, torch = map(min, zip(*turns, strict=True))
        yield f"a finished `{words[0]}`", again, "importing torch", torch


def estimator(folder: Path) -> Rows:
    words = "system=jiang2021", "csi=pilots", "csi.estimator=mixture", f"store={folder}"
    fitting, reusing = (run_risbeam(*TINY, *words, f"seed={seed}") for seed in (0, 1))
    yield "a job that fits the mixture", fitting.seconds, "one that reuses it", reusing.seconds
    yield "its memory, in GB", fitting.peak_bytes / 1e9, "the same", reusing.peak_bytes / 1e9


PARTS = {
    part.__name__: part for part in (job, planning, reading, trial, sharing, finished, estimator)
}


def measure(names: list[str]) -> Iterator[list[str]]:
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            for case, seconds, other, beside in PARTS[name](Path(folder)):
                yield [case, f"{seconds:.3g}", other, f"{beside:.3g}", f"{seconds / beside:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*PARTS], help=", ".join(PARTS))
    set_mlflow_defaults()
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore")
    header = ["case", "seconds or GB", "compared with", "seconds or GB", "ratio"]
    print_table(header, measure(parser.parse_args().parts))


if __name__ == "__main__":
    main()
