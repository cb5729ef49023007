"""Trained models and mean rates for the benchmarks of learned methods."""

import argparse
import json
import tempfile
from pathlib import Path

import torch
from torch import Tensor, cat

from benchmarks.processes import run_risbeam
from risbeam.networks.checkpoint import TrainedModel, load_checkpoint
from risbeam.networks.dqnn import Dqnn, DqnnSettings
from risbeam.physics.channels import Channels, in_chunks
from risbeam.physics.design import Solver
from risbeam.physics.link import Link
from risbeam.physics.scenarios.drawing import draw_channels
from risbeam.physics.scenarios.paper import Scenario
from risbeam.physics.scoring import solve_and_score


def paper_network(elements: int, antennas: int, users: int) -> Dqnn:
    """The paper's network at b = 2, untrained: the yardstick for size and speed."""
    channels = draw_channels(Scenario(elements, antennas, users), 100, 0, "train")
    network = Dqnn(channels.shape, Link(), DqnnSettings())
    # A checkpoint refuses gains on another scale than that of its inputs.
    network.prepare(channels, Link())
    return network.eval()


def add_training_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", help="for each `risbeam train`, such as store=DIR")


def trained(*words: str) -> TrainedModel:
    """Through the command line, so a store that has the run already is not trained again."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "result.json")
        run_risbeam("train", *words, f"out={out}")
        return load_checkpoint(json.loads(out.read_text())["checkpoint"])


def untrained_twin(model: TrainedModel) -> Solver:
    torch.manual_seed(0)
    return model.settings.build(model.shape, model.link).eval()


def wsr_of(solver: Solver, channels: Channels, link: Link) -> Tensor:
    """(L,), in bit/s/Hz."""
    return cat(
        [scored.tensors().wsr for scored in solve_and_score(solver, in_chunks(channels), link)]
    )
