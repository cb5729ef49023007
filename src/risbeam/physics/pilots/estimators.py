"""Estimators of the cascade by name, and the two linear ones."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from risbeam.errors import require
from risbeam.extensions.registry import Registry, require_file_name
from risbeam.physics.channels import CascadedChannels, Channels, in_chunks
from risbeam.physics.pilots.observation import Pilots, as_vectors, from_vectors

Fitted = dict[str, Tensor]
ESTIMATORS = Registry(
    "csi.estimator",
    "csi.estimator_options",
    inputs=0,
    built_in={
        "ls": f"{__name__}:LeastSquares",
        "lmmse": f"{__name__}:Lmmse",
        "mixture": "risbeam.physics.pilots.mixture:Mixture",
    },
)
# Complex numbers in the matrices that an estimator holds: 0.5 GB.
MAX_ENTRIES = 30_000_000


def register_estimator(name: str, factory: Callable[..., Any]) -> None:
    """Make `factory(**options)` available as `csi.estimator=name`.

    Its object has `estimate(pilots, fitted)`, which returns `CascadedChannels`. It may also have
    `fit(channels)`, which gets true training channels and returns `fitted`, a dict of tensors.
    """
    require_file_name(name, "csi.estimator")
    ESTIMATORS.add(name, factory)


class LeastSquares:
    """It needs no statistics, but as many patterns as there are unknowns."""

    def estimate(self, pilots: Pilots, fitted: Fitted) -> CascadedChannels:
        inverse = torch.linalg.pinv(pilots.matrix, rtol=1e-9)
        return from_vectors(pilots.received.permute(0, 2, 3, 1) @ inverse.T, pilots.direct)


class Lmmse:
    """From each user's mean, and its covariance over the elements."""

    def check(self, users: int, unknowns: int, patterns: int) -> None:
        small = users * max(unknowns, patterns) ** 2 <= MAX_ENTRIES
        expected = f"ls at this size: lmmse takes up to K max(N, T)^2 = {MAX_ENTRIES:,}"
        require(small, "csi.estimator", expected, "lmmse")

    def fit(self, channels: Channels) -> Fitted:
        return moments(map(as_vectors, in_chunks(channels)))

    def estimate(self, pilots: Pilots, fitted: Fitted) -> CascadedChannels:
        heard = pilots.received.permute(0, 2, 3, 1)
        return from_vectors(linear_estimate(heard, pilots, fitted), pilots.direct)


def moments(chunks: Iterable[Tensor]) -> Fitted:
    """Of vectors (L, K, M, D): the mean (K, M, D), and a covariance (K, D, D) for all antennas."""
    samples, total, products = 0, torch.zeros(()), torch.zeros(())
    for vectors in chunks:
        rows = vectors.transpose(0, 1).flatten(1, 2)
        samples, total = samples + len(vectors), total + vectors.sum(0)
        products = products + rows.mT @ rows.conj()
    mean = total / samples
    antennas, unknowns = mean.shape[1:]
    covariance = (products / samples - mean.mT @ mean.conj()) / max(antennas, 1)
    # Few samples would leave directions in which it expects nothing at all.
    doubt = unknowns / (unknowns + samples * antennas)
    diagonal = torch.diag_embed(covariance.diagonal(0, -2, -1))
    return {"mean": mean, "covariance": (1 - doubt) * covariance + doubt * diagonal}


def linear_estimate(heard: Tensor, pilots: Pilots, fitted: Fitted) -> Tensor:
    """Vectors (L, K, M, D) from what was `heard` (L, K, M, T)."""
    matrix, mean = pilots.matrix, fitted["mean"]
    cross = matrix @ fitted["covariance"]
    gain = torch.linalg.solve(with_noise(cross @ matrix.mH, pilots.noise), cross).conj()
    return mean + torch.einsum("lkmt,ktd->lkmd", heard - mean @ matrix.T, gain)


def with_noise(covariance: Tensor, noise: float) -> Tensor:
    """Plus noise times the identity, and never so little that rounding would make it singular."""
    least = 1e-11 * float(covariance.diagonal(0, -2, -1).real.max())
    return covariance + max(noise, least) * torch.eye(covariance.shape[-1], dtype=torch.float64)
