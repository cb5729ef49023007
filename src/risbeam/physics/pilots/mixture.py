"""The Gaussian mixture estimator.

A user's line of sight has only two free angles, so its cascade in the AP's strongest mode lies near
a thin surface, which a few hundred Gaussians can cover. The other modes are estimated by LMMSE.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from risbeam.errors import require
from risbeam.physics.channels import CascadedChannels, Channels, in_chunks
from risbeam.physics.pilots.estimators import (
    MAX_ENTRIES,
    Fitted,
    Lmmse,
    linear_estimate,
    moments,
    with_noise,
)
from risbeam.physics.pilots.observation import Pilots, as_vectors, from_vectors
from risbeam.physics.rates import squared_magnitude
from risbeam.physics.seeds import stream

COMPONENTS_KEY = "csi.estimator_options.components"
K_MEANS_STEPS = 15
# Directions in which a component has a variance of its own.
RANK = 4
SAMPLES_PER_COMPONENT = 40
ROWS_AT_ONCE = 128


class _Filters(NamedTuple):
    """For C components and T patterns: `whiten` (C, T, T), `centre` (C, T), `gain` (C T, D)."""

    whiten: Tensor
    centre: Tensor
    gain: Tensor
    log_scale: Tensor
    patterns: Tensor


class Mixture:
    """The posterior mean under up to `components` Gaussians, which k-means finds."""

    def __init__(self, components: int = 512) -> None:
        usable = type(components) is int and 1 <= components <= 4096
        require(usable, COMPONENTS_KEY, "from 1 to 4096", components)
        self.components = components
        self._filters: _Filters | None = None

    def check(self, users: int, unknowns: int, patterns: int) -> None:
        Lmmse().check(users, unknowns, patterns)
        most = MAX_ENTRIES // (patterns * (patterns + unknowns))
        expected = f"at most {most} at this size, or else use csi.estimator=lmmse"
        require(self.components <= most, COMPONENTS_KEY, expected, self.components)

    def fit(self, channels: Channels) -> Fitted:
        elements, users = channels.elements, channels.users
        paths = as_vectors(next(in_chunks(channels)))[..., :elements].movedim(2, 0).flatten(1)
        modes = torch.linalg.eigh(paths @ paths.mH).eigenvectors.flip(-1)
        strongest = torch.cat([modes[:, 0].conj() @ as_vectors(c) for c in in_chunks(channels)])
        others = moments(modes[:, 1:].mH @ as_vectors(chunk) for chunk in in_chunks(channels))
        rows = strongest.flatten(0, 1)
        count = max(1, min(self.components, len(rows) // SAMPLES_PER_COMPONENT))
        labels = _k_means(rows[:, :elements], count).unique(return_inverse=True)[1]
        parts = [_component(rows[labels == label], elements) for label in labels.unique()]
        means, factors, variances = map(torch.stack, zip(*parts, strict=True))
        # Users may keep to different places, so each has its own shares of the components.
        counts = [own.bincount(minlength=len(parts)) for own in labels.view(-1, users).T]
        own = {"means": means, "factors": factors, "variances": variances}
        return others | own | {"modes": modes, "log_shares": (torch.stack(counts) + 0.1).log()}

    def estimate(self, pilots: Pilots, fitted: Fitted) -> CascadedChannels:
        heard = fitted["modes"].mH @ pilots.received.permute(0, 2, 3, 1)
        filters = self._filters
        if filters is None or not torch.equal(filters.patterns, pilots.patterns):
            filters = self._filters = _make_filters(pilots, fitted)
        step = max(1, ROWS_AT_ONCE // heard.shape[1])
        strongest = [_posterior_mean(rows, filters, fitted) for rows in heard[:, :, 0].split(step)]
        others = linear_estimate(heard[:, :, 1:], pilots, fitted)
        in_modes = torch.cat([torch.cat(strongest)[:, :, None], others], 2)
        return from_vectors(fitted["modes"] @ in_modes, pilots.direct)


def _k_means(rows: Tensor, count: int) -> Tensor:
    """The cluster of each row."""
    points = torch.view_as_real(rows / rows.abs().mean().clamp_min(1e-300)).flatten(1).float()
    centres = points[torch.randperm(len(points), generator=stream(0, "k-means"))[:count]]
    for _ in range(K_MEANS_STEPS):
        nearest = (torch.cdist(part, centres).argmin(1) for part in points.split(8192))
        labels = torch.cat([*nearest])
        sizes = labels.bincount(minlength=count)[:, None]
        totals = torch.zeros_like(centres).index_add_(0, labels, points)
        centres = torch.where(sizes > 0, totals / sizes.clamp_min(1), centres)
    return labels


def _component(rows: Tensor, elements: int) -> tuple[Tensor, Tensor, Tensor]:
    """The mean (D,), and F (D, RANK) and v (D,) of the covariance F F^H + diag(v)."""
    mean = rows.mean(0)
    offsets = (rows - mean) / max(len(rows) - 1, 1) ** 0.5
    _, spreads, directions = torch.linalg.svd(offsets[:, :elements], full_matrices=False)
    rank = min(RANK, len(rows) // 10, elements - 1)
    factors = rows.new_zeros(len(mean), RANK)
    factors[:elements, :rank] = directions[:rank].T * spreads[:rank]
    variances = squared_magnitude(offsets).sum(0)
    variances[:elements] = spreads[rank:].square().sum() / elements
    # A component of a few samples is less sure of itself than they suggest.
    return mean, factors, variances + squared_magnitude(mean) / len(rows) ** 2


def _make_filters(pilots: Pilots, fitted: Fitted) -> _Filters:
    matrix, factors = pilots.matrix, fitted["factors"]
    cross = (matrix @ factors) @ factors.mH + matrix * fitted["variances"][:, None]
    root = torch.linalg.cholesky(with_noise(cross @ matrix.mH, pilots.noise))
    identity = torch.eye(len(matrix), dtype=root.dtype)
    whiten = torch.linalg.solve_triangular(root, identity, upper=False)
    centre = (whiten @ (fitted["means"] @ matrix.T)[..., None])[..., 0]
    log_scale = -2 * root.diagonal(0, -2, -1).real.log().sum(-1)
    gain = (whiten @ cross).conj().flatten(0, 1)
    return _Filters(whiten, centre, gain, log_scale, pilots.patterns)


def _posterior_mean(heard: Tensor, filters: _Filters, fitted: Fitted) -> Tensor:
    """(L, K, D) from what was `heard` (L, K, T) in the strongest mode."""
    white = (heard @ filters.whiten.flatten(0, 1).T).unflatten(-1, filters.centre.shape)
    white -= filters.centre
    evidence = filters.log_scale - squared_magnitude(white).sum(-1)
    shares = (fitted["log_shares"] + evidence).softmax(-1).to(white)
    return shares @ fitted["means"] + (shares[..., None] * white).flatten(-2) @ filters.gain
