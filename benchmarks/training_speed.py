"""Training samples per second through the whole stack, against a bare PyTorch loop.

The stack's time is that of whole epochs: batching, Lightning, validation, the resume file and
MLflow. The bare loop has none of them. The two take turns, an epoch each, in one process.
"""

import argparse
import tempfile
import time

import torch

from benchmarks.timing import print_table
from risbeam.data.case import Case
from risbeam.data.source import DataSettings, DrawnSource
from risbeam.launch.running.worker import reusing_memory
from risbeam.networks.dqnn import DqnnSettings
from risbeam.physics.csi import PERFECT
from risbeam.physics.link import Link
from risbeam.physics.scenarios.paper import Scenario
from risbeam.runs.mlflow_runs import TrialContext
from risbeam.runs.single import run_once
from risbeam.runs.workspace import Workspace
from risbeam.store.databases import Servers
from risbeam.store.folder import Store
from risbeam.training.budget import Budget
from risbeam.training.fit import initial_module
from risbeam.training.history import History
from risbeam.training.spec import Training

BATCH = 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=32, help="per epoch; the paper has 196")
    parser.add_argument("--epochs", type=int, default=4)
    options = parser.parse_args()
    samples = options.steps * BATCH
    case = Case(DrawnSource(Scenario(50), DataSettings()), Link())
    budget = Budget(train_samples=samples, max_epochs=options.epochs + 1)
    training = Training(case, "idqnn", DqnnSettings(), budget, penalty=0.38)
    splits = case.source.splits(samples, PERFECT)
    module = initial_module(training, splits)
    optimizer = module.configure_optimizers()
    bare: list[float] = []
    stack: list[float] = []
    resumed = 0.0

    def bare_epoch(history: History) -> None:
        nonlocal resumed
        start = time.perf_counter()
        stack.append(start - resumed)
        with torch.enable_grad():
            for first in range(0, samples, BATCH):
                optimizer.zero_grad()
                module.loss(splits.train[first : first + BATCH]).backward()
                optimizer.step()
        resumed = time.perf_counter()
        bare.append(resumed - start)

    with tempfile.TemporaryDirectory() as folder, reusing_memory():
        store = Store(folder)
        store.create()
        run_once(training, Workspace(store, Servers()), TrialContext("benchmark", "", bare_epoch))
    # The first epoch of each includes its set-up.
    rates = [options.epochs * samples / sum(seconds[1:]) for seconds in (bare, stack)]
    row = [torch.get_num_threads(), *(f"{r:,.0f}" for r in rates), f"{rates[1] / rates[0]:.3f}"]
    print_table(["threads", "bare loop (samples/s)", "whole stack", "ratio"], [row])


if __name__ == "__main__":
    main()
