"""Telling samples apart by their contents, so that no test holds one that was learned from."""

import hashlib
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from risbeam.errors import InputError
from risbeam.physics.channels import Channels, in_chunks


class Splits(NamedTuple):
    """`learned_from` has the digests of `train` and `validation`, if a test could meet them."""

    train: Channels
    validation: Channels
    test: Channels
    learned_from: Tensor | None = None


def sample_digests(channels: Channels) -> Tensor:
    """(L,) in int64. They are of single precision, in which every network learns."""
    digests = bytearray()
    for chunk in in_chunks(channels):
        rows = torch.cat([gains.flatten(1) for gains in chunk.to(torch.complex64).tensors], 1)
        for row in rows.numpy(force=True) + 0:  # Adding 0 makes -0 and 0 one number.
            digests += hashlib.blake2b(row.tobytes(), digest_size=8).digest()
    return torch.from_numpy(np.frombuffer(digests, "<i8").copy())


def kept_apart(train: Channels, validation: Channels, test: Channels, origin: str) -> Splits:
    """Where `origin` repeats a sample, the test keeps it: all methods then have one test."""
    tested, parts, digests = sample_digests(test), [], []
    for part in (train, validation):
        own = sample_digests(part)
        new = ~torch.isin(own, tested)
        if len(part) and not new.any():
            raise InputError(
                f"{origin} repeats its test samples, and has no others to learn from; give "
                "channels=FILE with samples that differ, or lower data.test_samples"
            )
        parts.append(part if new.all() else part[new])
        digests.append(own[new])
    return Splits(parts[0], parts[1], test, torch.cat(digests).unique())
