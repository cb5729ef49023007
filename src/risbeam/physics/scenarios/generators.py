"""Refusing a scenario whose channels do not follow from the generator that it is given."""

import random
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import FrameType

import numpy as np
import torch

from risbeam.errors import InputError
from risbeam.extensions.registry import is_library
from risbeam.physics.channels import Channels

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random, torch.Generator)
SEEDING = {"default_rng", "RandomState", "Generator", "Random", "seed", "manual_seed"}


def check_follows_seed(subject: str, draw: Callable[[int], Channels]) -> Channels:
    """Returns `draw(0)`. Fixed channels, as from a file, are fine; fixed random ones are not."""
    first = draw(0)
    if not alike(first, draw(0)):
        fault = "gives other channels each time for one seed, so each job would be tested on others"
    elif not alike(first[:1], first[1:]) and alike(first, draw(1)) and _own_generators(draw):
        fault = "gives the same channels for every seed, so its test set repeats its training set"
    else:
        return first
    raise InputError(
        f"{subject} {fault}. Draw from its argument `generator` and not from "
        f"{' or '.join(_own_generators(draw)) or 'a random generator of its own'}; for NumPy, make "
        "the random generator np.random.default_rng(generator.initial_seed())"
    )


def alike(one: Channels, other: Channels) -> bool:
    """Up to rounding, which differs between processors."""
    return one.shape == other.shape and all(
        (a - b).abs().max() <= 1e-4 * a.abs().max()
        for a, b in zip(one.tensors, other.tensors, strict=True)
    )


def _own_generators(draw: Callable[[int], Channels]) -> list[str]:
    """The names of the generators that the user's functions use or seed during one draw."""
    found: set[str] = set()

    def look(frame: FrameType, *_: object) -> None:
        for name in () if is_library(frame.f_code.co_filename) else frame.f_code.co_names:
            if isinstance(frame.f_globals.get(name), GENERATORS):
                found.add(f"`{name}`")
            elif name in SEEDING:
                found.add(f"{name}()")

    # In a thread of its own, since the caller's may have a profiler already.
    with ThreadPoolExecutor(1, initializer=sys.setprofile, initargs=(look,)) as thread:
        thread.submit(draw, 0).result()
    return sorted(found)
