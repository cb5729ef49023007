"""Training samples per second through the whole stack, against a bare PyTorch loop.

The stack's time is that of whole epochs: batching, Lightning, validation, the resume file and
MLflow. The bare loop is the same network in plain PyTorch. "Our step alone" is risbeam's own loss
and optimiser without the rest. The three take turns, an epoch each, in one process.
"""

import argparse
import tempfile
import time

import torch

from benchmarks.bare import PENALTY, PaperNetwork, random_channels
from benchmarks.timing import print_table
from risbeam.data.case import Case
from risbeam.data.source import DataSettings, DrawnSource
from risbeam.networks.dqnn import DqnnSettings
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


def measure(eta: float, options: argparse.Namespace) -> list[object]:
    samples, device = options.steps * BATCH, torch.device(options.device)
    case = Case(DrawnSource(Scenario(50), DataSettings()), Link(eta=eta))
    budget = Budget(train_samples=samples, max_epochs=options.epochs + 1)
    training = Training(case, "idqnn", DqnnSettings(), budget, PENALTY, device=options.device)
    splits = case.source.splits(samples, case.link.csi)
    module, network = initial_module(training, splits).to(device), PaperNetwork(50, eta=eta)
    network.to(device)
    G, Hr = random_channels(samples, 50).tensors
    if options.compile:
        module.network.backbone.compile()
    loops = {
        "bare": (
            lambda rows: network(G[rows].to(device), Hr[rows].to(device)),
            torch.optim.Adam(network.parameters()),
        ),
        "step": (
            lambda rows: module.loss(splits.train[rows].to(device)),
            module.configure_optimizers(),
        ),
    }
    seconds: dict[str, list[float]] = {"stack": [], "bare": [], "step": []}
    last = 0.0

    def lap(name: str) -> None:
        nonlocal last
        if device.type == "cuda":
            torch.cuda.synchronize()
        seconds[name].append(time.perf_counter() - last)
        last = time.perf_counter()

    @torch.enable_grad()
    def other_epochs(history: History) -> None:
        lap("stack")
        for name, (loss, optimizer) in loops.items():
            for rows in torch.randperm(samples).split(BATCH):
                optimizer.zero_grad()
                loss(rows).backward()
                optimizer.step()
            lap(name)

    with tempfile.TemporaryDirectory() as folder:
        store = Store(folder)
        store.create()
        run_once(training, Workspace(store, Servers()), TrialContext("benchmark", "", other_epochs))
    # The first epoch of each includes its set-up.
    bare, step, stack = (options.epochs * samples / sum(seconds[n][1:]) for n in (*loops, "stack"))
    return [eta, *(f"{rate:,.0f}" for rate in (bare, step, stack)), f"{stack / bare:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=32, help="per epoch; the paper has 196")
    parser.add_argument("--epochs", type=int, default=4)
    parser.add_argument("--device", default="cpu")
    parser.add_argument(
        "--compile", action="store_true", help="use torch.compile in our step alone"
    )
    options = parser.parse_args()
    if options.device != "cpu" and not torch.cuda.is_available():
        print("Skipped: PyTorch sees no GPU.")
        return
    header = ["eta", "bare loop (samples/s)", "our step alone", "whole stack", "stack / bare"]
    print_table(header, (measure(eta, options) for eta in (0.0, 0.3)))


if __name__ == "__main__":
    main()
