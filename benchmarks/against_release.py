"""Solvers and commands against another revision, in turns: python -m benchmarks.against_release."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

from benchmarks.processes import checked_out, run_risbeam
from benchmarks.timing import print_table

# It runs under both revisions, so it uses public names only.
SOLVING = """
import json, sys, timeit
import numpy as np, risbeam
file, seconds = np.load(sys.argv[1]), {}
for method, samples, calls in [
    ("search", 1, 300), ("search", 500, 3), ("random", 500, 3), ("ao", 100, 1), ("bcd", 100, 1),
    ("gradient", 20, 1),
]:
    links = {name: file[name][:samples] for name in ("G", "Hr")}
    times = timeit.repeat(lambda: risbeam.solve(links, method), number=calls, repeat=4)
    seconds[f"`{method}` on {samples} channels"] = min(times) / calls
print(json.dumps(seconds))
"""
TINY = "evaluate -m method=random data.test_samples=10"
SMALL = "data.validation_samples=128 data.test_samples=128"
# In this order, since some read the store that others have filled.
COMMANDS = {
    "a sweep of 200 tiny jobs": f"{TINY} system.power_dbm=0,5,10,15 seed=range(50)",
    "a finished job": f"{TINY} system.power_dbm=0 seed=0",
    "`status`": "status",
    "`report`": "report out={folder}/report",
    "planning 2,000 jobs": f"{TINY} seed=range(2000) --dry-run",
    "`solve` on a file": "solve channels={channels} out={folder}/solved.npz",
    "a study of 20 tiny trials": f"tune model.c=interval(1,60) study.max_trials=20 {SMALL} "
    "budget=smoke budget.train_samples=128 budget.batch_size=64 system.elements=4",
    "a training of DQNN": f"train system.elements=20 budget.max_epochs=1 {SMALL}",
}


def measure(source: Path, channels: Path) -> dict[str, float]:
    """Seconds for each case, in an empty store."""
    environment = os.environ | {"PYTHONPATH": str(source)}
    printed = subprocess.check_output([sys.executable, "-c", SOLVING, channels], env=environment)
    seconds = json.loads(printed.splitlines()[-1])
    with tempfile.TemporaryDirectory() as folder:
        for case, line in COMMANDS.items():
            words = line.format(folder=folder, channels=channels).split()
            seconds[case] = run_risbeam(*words, f"store={folder}/store", source=source).seconds
    return seconds


def rows(theirs: Path, turns: int) -> Iterator[list[str]]:
    ours = Path(__file__).parents[1] / "src"
    with tempfile.TemporaryDirectory() as folder:
        channels = Path(folder, "channels.npz")
        run_risbeam("channels", "data.test_samples=500", f"out={channels}", source=theirs)
        timed = [[measure(source, channels) for source in (ours, theirs)] for _ in range(turns)]
    for case in timed[0][0]:
        new, old = (min(turn[side][case] for turn in timed) for side in (0, 1))
        yield [case, f"{new:.3g}", f"{old:.3g}", f"{new / old:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="786dacb", help="a revision, or a checkout's src")
    parser.add_argument("--turns", type=int, default=3)
    arguments = parser.parse_args()
    given = Path(arguments.against).absolute()
    with nullcontext(given) if given.is_dir() else checked_out(arguments.against) as theirs:
        header = ["case", "seconds", f"seconds in {arguments.against}", "ratio"]
        print_table(header, rows(theirs, arguments.turns))


if __name__ == "__main__":
    main()
