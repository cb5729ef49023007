"""Telling samples apart by their contents, so that no test holds one that was learned from."""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from risbeam.errors import InputError
from risbeam.physics.channels import Channels, in_chunks
from risbeam.physics.rates import squared_magnitude

# Coarse beside the rounding of single precision, and fine enough to tell all samples apart.
RESOLUTION = 2**15


class Splits(NamedTuple):
    """`learned_from` has the digests of `train` and `validation`, if a test could meet them."""

    train: Channels
    validation: Channels
    test: Channels
    learned_from: Tensor | None = None


def sample_digests(channels: Channels) -> Tensor:
    """(L,) in int64. They are a stored format.

    A sample keeps its digest in another precision, order of elements or scale, and as a cascade.
    So the digest is made of rounded sums over its paths, and over their squares. Of its S
    channels, one stands for all.
    """
    digests = bytearray()
    for chunk in in_chunks(channels):
        gains = chunk.to(torch.complex64).to(torch.complex128)
        gains = _first_strong(gains) if gains.shared else gains
        ones = torch.ones(gains.elements)
        power = gains.map(squared_magnitude).through(ones).sum((1, 2), keepdim=True)
        power = power.clamp_min(1e-300)
        sums = gains.through(ones) / power.sqrt(), gains.map(torch.square).through(ones) / power
        rows = (torch.view_as_real(torch.cat(sums, 1)) * RESOLUTION).round().long()
        for row in rows.numpy(force=True):
            digests += hashlib.blake2b(row.tobytes(), digest_size=8).digest()
    return torch.from_numpy(np.frombuffer(digests, "<i8").copy())


def _first_strong(channels: Channels) -> Channels:
    """Along S. The very first may be a null, and the strongest may be chosen by rounding."""
    power = channels.map(squared_magnitude).through(torch.ones(channels.elements)).sum((2, 3))
    first = (power >= power.amax(1, keepdim=True) / 3).int().argmax(1)
    return channels.map(lambda gains: gains[torch.arange(len(first)), first])


def draw_digests(chunks: Iterable[Channels], first: int) -> Tensor:
    """Of each sample's draws from `first` on, as whole doubles, which every format keeps."""
    digests = [sample_digests(x.map(lambda gains: gains[:, first:].flatten(0, 1))) for x in chunks]
    return (torch.cat(digests) >> 12).double()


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
