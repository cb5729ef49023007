"""The global generators of Python, NumPy and PyTorch, which layers and users' code draw from."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch


def seed_globals(seed: int) -> None:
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
