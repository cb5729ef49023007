"""Telling samples apart by their contents, so that no test holds one that was learned from."""

import hashlib

import numpy as np
import torch
from torch import Tensor

from risbeam.physics.channels import Channels, in_chunks


def sample_digests(channels: Channels) -> Tensor:
    """(L,) in int64. They are of single precision, in which every network learns."""
    digests = bytearray()
    for chunk in in_chunks(channels):
        rows = torch.cat([gains.flatten(1) for gains in chunk.to(torch.complex64).tensors], 1)
        for row in rows.numpy(force=True) + 0:  # Adding 0 makes -0 and 0 one number.
            digests += hashlib.blake2b(row.tobytes(), digest_size=8).digest()
    return torch.from_numpy(np.frombuffer(digests, "<i8").copy())
