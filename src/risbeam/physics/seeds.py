"""Random streams, each named by a seed and a purpose, and the global generators."""

import hashlib
import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch


def derive_seed(seed: int, *purpose: str | int) -> int:
    """A 32-bit seed, which is all that PyTorch's CPU generator reads."""
    name = "/".join(map(str, (seed, *purpose)))
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:4], "little")


def stream(seed: int, *purpose: str | int) -> torch.Generator:
    """A generator for one purpose, whose draws do not depend on those of any other."""
    return torch.Generator().manual_seed(derive_seed(seed, *purpose))


class PlaceStream(torch.Generator):
    """Draws the places, and leaves the fading to another stream, so that it can be drawn anew."""

    fading: torch.Generator


def fading_of(generator: torch.Generator) -> torch.Generator:
    """The stream from which a built-in scenario draws whatever changes at a fixed place."""
    return generator.fading if isinstance(generator, PlaceStream) else generator


def seed_globals(seed: int) -> None:
    """Seed the global generators of Python, NumPy and PyTorch."""
    random.seed(seed)
    np.random.seed(seed % 2**32)
    torch.manual_seed(seed)


@contextmanager
def global_random_state(seed: int | None = None) -> Iterator[None]:
    """Leave all three as they were found, having seeded them if `seed` is given."""
    python, numpy = random.getstate(), np.random.get_state()
    gpus = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else ()
    try:
        with torch.random.fork_rng(devices=list(gpus)):
            if seed is not None:
                seed_globals(seed)
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)
