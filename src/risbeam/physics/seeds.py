"""Independent random streams, each named by a seed and a purpose."""

import functools
import hashlib

import torch


@functools.lru_cache(maxsize=256, typed=True)
def derive_seed(seed: int, *purpose: str | int) -> int:
    """A 32-bit seed, which is all that PyTorch's CPU generator reads."""
    digest = hashlib.sha256("/".join(map(str, (seed, *purpose))).encode()).digest()
    return int.from_bytes(digest[:4], "little")


def stream(seed: int, *purpose: str | int) -> torch.Generator:
    return torch.Generator().manual_seed(derive_seed(seed, *purpose))
