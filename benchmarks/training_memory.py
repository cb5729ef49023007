"""Peak memory at N = 100 with the paper's budget, and memory over a 30-job multirun."""

import subprocess
import sys
import tempfile

import psutil

from benchmarks.processes import run_risbeam
from benchmarks.timing import print_table

JOBS = 30


def memory_during_each_job(store: str) -> list[int]:
    words = ["train", "-m", "budget=smoke", "system.elements=20", f"seed=range({JOBS})"]
    command = [sys.executable, "-m", "risbeam", *words, f"store={store}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        watched = psutil.Process(process.pid)
        return [watched.memory_info().rss for line in process.stdout if "epoch 2/2" in line]


def main() -> None:
    with tempfile.TemporaryDirectory() as store:
        sizes = memory_during_each_job(store)
        early, late = max(sizes[1:6]), max(sizes[-5:])
        row = [len(sizes), f"{early / 1e6:.0f}", f"{late / 1e6:.0f}", f"{late / early:.3f}"]
        print_table(["jobs", "MB in jobs 2 to 6", "MB in the last five", "ratio"], [row])
        # One epoch holds all that more would: the data, Adam's state and the best weights.
        words = ("system.elements=100", "budget=paper", "budget.max_epochs=1", f"store={store}")
        peak = run_risbeam("train", *words).peak_bytes
        print_table(
            ["N", "peak (GB)", "of 4 GB"], [[100, f"{peak / 1e9:.2f}", f"{peak / 4e9:.2f}"]]
        )


if __name__ == "__main__":
    main()
