"""`risbeam.solve` against an earlier revision, on one thread: python -m benchmarks.search_speed."""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks.models import paper_network
from benchmarks.processes import checked_out
from benchmarks.timing import print_table
from risbeam.networks.checkpoint import TrainedModel
from risbeam.networks.dqnn import DqnnSettings
from risbeam.physics.link import Link
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario

ROOT = Path(__file__).parents[1]
TURNS = 3
# N, M, K and the number of channels.
BATCHES = [(50, 4, 2, 500), (100, 4, 4, 300), (100, 8, 8, 60), (256, 16, 8, 24), (1024, 32, 16, 3)]
VARIANTS: dict[str, dict[str, Any]] = {
    "a four-state table": {
        "surface": {"gain_db": [-1, -4, -2, -3], "phase_deg": [0, 80, 190, 265]}
    },
    "max_min": {"objective": "max_min"},
    "min_rates": {"objective": "min_rates"},
}
# It times each call that it is sent, so that two revisions can take turns.
WORKER = """
import pickle, sys, time, warnings, risbeam
warnings.simplefilter("ignore")
while job := pickle.load(sys.stdin.buffer):
    batches, settings = job
    if "checkpoint" in settings:
        settings["checkpoint"] = risbeam.load_model(settings["checkpoint"])
    seconds, rates = [], []
    for channels in batches:
        start = time.perf_counter()
        wsr = risbeam.solve(channels, **settings).wsr
        seconds.append((time.perf_counter() - start) / len(wsr))
        rates.append(wsr.mean())
    pickle.dump((seconds, rates), sys.stdout.buffer)
    sys.stdout.flush()
"""

Entry = tuple["subprocess.Popen[bytes]", dict[str, Any]]


@contextmanager
def worker(source: Path) -> Iterator["subprocess.Popen[bytes]"]:
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    environment = os.environ | threads | {"PYTHONPATH": str(source)}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": -1}
    with subprocess.Popen([sys.executable, "-c", WORKER], env=environment, **pipes) as process:
        yield process
        pickle.dump(None, process.stdin)


def race(batches: list[Any], *entries: Entry) -> list[tuple[np.ndarray, float]]:
    """For each entry, the milliseconds per channel of its fastest turn, and its mean WSR."""
    turns: list[list[Any]] = [[] for _ in entries]
    for _ in range(TURNS):
        for own, (process, settings) in zip(turns, entries, strict=True):
            pickle.dump((batches, settings), process.stdin)
            process.stdin.flush()
            own.append(pickle.load(process.stdout))
    fastest = (min(own, key=lambda turn: np.median(turn[0])) for own in turns)
    return [(1e3 * np.array(seconds), float(np.mean(rates))) for seconds, rates in fastest]


def arrays(elements: int, antennas: int, users: int, samples: int, seed: int) -> dict[str, Any]:
    channels = draw_channels(Scenario(elements, antennas, users), samples, seed, "search speed")
    return {name: gains.numpy() for name, gains in channels.named_tensors.items()}


def single_rows(now: Any, before: Any, folder: Path, seed: int) -> Iterator[list[object]]:
    network, path = paper_network(50, 4, 2), folder / "model.pt"
    model = TrainedModel("dqnn", DqnnSettings(), network.shape, Link(), None, network)
    torch.save(model.contents(), path)
    whole = arrays(50, 4, 2, 1000, seed)
    ones = [{name: gains[i : i + 1] for name, gains in whole.items()} for i in range(1000)]
    for name, settings in (("`search`", {}), ("the paper's network", {"checkpoint": str(path)})):
        (new, rate), (old, old_rate) = race(ones, (now, settings), (before, settings))
        times = (f"{np.percentile(each, q):.2f}" for each in (new, old) for q in (50, 99))
        yield [name, *times, f"{np.median(old) / np.median(new):.1f}", f"{rate / old_rate:.2%}"]


def batch_rows(now: Any, before: Any, seed: int) -> Iterator[list[object]]:
    for sizes in BATCHES:
        entries = (now, {}), (before, {}), (now, {"method": "bcd"})
        results = race([arrays(*sizes, seed)], *entries)
        ((new,), rate), ((old,), old_rate), ((bcd,), bcd_rate) = results
        shares = f"{rate / old_rate:.2%}", f"{bcd:.3g}", f"{rate / bcd_rate:.1%}"
        yield [*sizes[:3], f"{new:.3g}", f"{old:.4g}", f"{old / new:.1f}", *shares]


def variant_rows(now: Any, seed: int) -> Iterator[list[object]]:
    for sizes, floor in zip(BATCHES, (3, 1, 0.5), strict=False):
        floors = {"min_rates": [floor] * sizes[2]}
        entries = [(now, settings | floors) for settings in ({}, *VARIANTS.values())]
        plain, *others = (times[0] for times, _ in race([arrays(*sizes, seed)], *entries))
        yield [*sizes[:3], *(f"{other / plain:.2f}" for other in others)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="b7885c4", help="a revision of this repository")
    parser.add_argument("--seed", type=int, default=0, help="of the channels")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, checked_out(options.against) as source:
        folder = Path(name)
        with worker(ROOT / "src") as now, worker(source) as before:
            header = [
                "method",
                "median",
                "99 %",
                "median before",
                "99 % before",
                "speed-up",
                "rate",
            ]
            print_table(header, single_rows(now, before, folder, options.seed), "One channel, ms")
            header = [
                "N",
                "M",
                "K",
                "search",
                "before",
                "speed-up",
                "rate",
                "bcd",
                "rate over bcd's",
            ]
            print_table(header, batch_rows(now, before, options.seed), "Batches, ms per channel")
            title = "Time over that of the ideal surface and the sum rate"
            print_table(["N", "M", "K", *VARIANTS], variant_rows(now, options.seed), title)


if __name__ == "__main__":
    main()
