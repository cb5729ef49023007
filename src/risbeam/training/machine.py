"""What this machine can take: its memory and its GPUs, checked before any work starts."""

import functools
import multiprocessing
import re
from contextlib import suppress
from pathlib import Path

import psutil
import torch

from risbeam.data.case import Case
from risbeam.data.source import DrawnSource
from risbeam.errors import InputError
from risbeam.networks.catalogue import outline_network, weight_count
from risbeam.physics.channels import Shape
from risbeam.physics.scenarios.drawing import block_length
from risbeam.training.spec import Training

GAIN_BYTES = 8
# Weights, gradients, two Adam moments, the best weights, and a saved copy of four of those.
WEIGHT_BYTES = 4 * 9
# Per sample and output unit: 60 hidden units, kept three times over for the backward pass.
ACTIVATION_BYTES = 60 * 3 * 4
SIZES = "system.elements, system.antennas, system.users"
MODEL_SIZE = f"{SIZES} or the model's size; model=unfolded is the smallest"


@functools.cache
def memory_limit(root: Path = Path("/")) -> int:
    """Bytes of memory on this machine, or in this container or cluster job if that is less."""
    limits = [psutil.virtual_memory().total]
    membership = root / "proc/self/cgroup"
    lines = membership.read_text().splitlines() if membership.exists() else []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        # Version 1 names its controllers. A limit on any group above ours holds for us too.
        mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):
                limits.append(int((root / "sys/fs/cgroup" / mount / folder / name).read_text()))
    return min(limits)


def check_block_fits(shape: Shape) -> None:
    _require_room({SIZES: 3 * block_length(shape) * shape.entries * GAIN_BYTES})


def check_test_set_fits(case: Case) -> None:
    source = case.source
    held = (source.samples_held(0) + 3 * block_length(source.shape)) * source.shape.entries
    if isinstance(source, DrawnSource) or source.held_out:
        _require_room({f"{SIZES} or data.test_samples": held * GAIN_BYTES})


def check_training_fits(training: Training) -> None:
    source, budget = training.case.source, training.budget
    shape = source.shape
    held = source.samples_held(budget.train_samples) + 3 * block_length(shape)
    batch = min(budget.batch_size, budget.train_samples)
    draws = training.draws if training.case.link.csi.random_truths else 1
    per_sample = 3 * draws * shape.entries * GAIN_BYTES + shape.elements * ACTIVATION_BYTES
    needs = {
        f"{SIZES}, budget.train_samples or data.*_samples": held * shape.entries * GAIN_BYTES,
        f"{SIZES}, budget.batch_size or csi.draws": batch * per_sample,
    }
    _require_room(needs)
    network = outline_network(training.network, shape, training.case.link)
    kept = batch * shape.elements * network.kept_bytes(training.case.link)
    needs["system.elements, budget.batch_size or model.backbone_options"] = kept
    _require_room(needs | {MODEL_SIZE: weight_count(network) * WEIGHT_BYTES})


def _require_room(needs: dict[str, int]) -> None:
    """`needs` maps the keys that drive each part to its size in bytes."""
    total, limit = sum(needs.values()), memory_limit()
    if total > limit:
        raise InputError(
            f"this needs about {total / 1e9:,.0f} GB of memory and there are "
            f"{limit / 1e9:,.0f} GB: lower {max(needs, key=needs.__getitem__)}"
        )


def choose_device(asked: str) -> torch.device:
    """Unless `asked` names one GPU, the workers of a pool take the GPUs in turn."""
    # Never Apple's GPUs, which lack the double precision that hard phases use.
    gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if asked == "cpu" or (asked == "auto" and not gpus):
        return torch.device("cpu")
    # A pool numbers its processes in a row.
    worker = int(re.sub(r"\D", "", multiprocessing.current_process().name) or 0)
    index = int(asked.partition(":")[2] or worker % max(gpus, 1))
    if index >= gpus:
        raise InputError(f"device is {asked}, but PyTorch sees {gpus} CUDA GPUs here")
    return torch.device("cuda", index)
