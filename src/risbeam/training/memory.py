"""Refusing, before any work starts, sizes that cannot fit in memory."""

from pathlib import Path

import psutil
import torch

from risbeam.errors import InputError
from risbeam.networks.catalogue import build_network, weight_count
from risbeam.physics.channels import Shape
from risbeam.physics.scenario import BLOCK
from risbeam.training.source import DrawnSource
from risbeam.training.spec import Case, Training

GAIN_BYTES = 8
# Weights, gradients, two Adam moments, the best weights, and a saved copy of four of those.
WEIGHT_BYTES = 4 * 9
# Per sample and output unit: 60 hidden units, kept three times over for the backward pass.
ACTIVATION_BYTES = 60 * 3 * 4
SIZES = "system.elements, system.antennas, system.users"


def memory_limit() -> int:
    """Bytes of memory on this machine, or in this container if that is less."""
    limit = psutil.virtual_memory().total
    container = Path("/sys/fs/cgroup/memory.max")
    text = container.read_text().strip() if container.exists() else ""
    return min(limit, int(text)) if text.isdigit() else limit


def check_block_fits(shape: Shape) -> None:
    _require_room({SIZES: 3 * BLOCK * shape.entries * GAIN_BYTES})


def check_test_set_fits(case: Case) -> None:
    source = case.source
    held = (source.samples_held(0) + 3 * BLOCK) * source.shape.entries
    if isinstance(source, DrawnSource) or source.held_out:
        _require_room({f"{SIZES} or data.test_samples": held * GAIN_BYTES})


def check_training_fits(training: Training) -> None:
    source, budget = training.case.source, training.budget
    shape = source.shape
    held = source.samples_held(budget.train_samples) + 3 * BLOCK
    batch = min(budget.batch_size, budget.train_samples)
    draws = training.draws if training.case.link.eta > 0 else 1
    per_sample = 3 * draws * shape.entries * GAIN_BYTES + shape.elements * ACTIVATION_BYTES
    needs = {
        f"{SIZES}, budget.train_samples or data.*_samples": held * shape.entries * GAIN_BYTES,
        f"{SIZES}, budget.batch_size or csi.draws": batch * per_sample,
    }
    _require_room(needs)
    with torch.device("meta"):
        network = build_network(training.network, shape, training.case.link.bits)
    _require_room(needs | {f"{SIZES} or the model's size": weight_count(network) * WEIGHT_BYTES})


def _require_room(needs: dict[str, int]) -> None:
    """`needs` maps the keys that drive each part to its size in bytes."""
    total, limit = sum(needs.values()), memory_limit()
    if total > limit:
        raise InputError(
            f"this needs about {total / 1e9:,.0f} GB of memory and there are "
            f"{limit / 1e9:,.0f} GB: lower {max(needs, key=needs.__getitem__)}"
        )
