"""Independent random streams, each named by a seed and a purpose."""

import functools
import hashlib

import torch


def derive_seed(seed: int, *purpose: str | int) -> int:
    """A 32-bit seed, which is all that PyTorch's CPU generator reads."""
    return _seed_of("/".join(map(str, (seed, *purpose))))


@functools.lru_cache(maxsize=256)
def _seed_of(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:4], "little")


def stream(seed: int, *purpose: str | int) -> torch.Generator:
    return torch.Generator().manual_seed(derive_seed(seed, *purpose))
