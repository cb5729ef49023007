"""The one scorer. Every reported rate, of any method, comes from `score`."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from risbeam.errors import RisbeamError
from risbeam.physics.channels import Channels
from risbeam.physics.design import Design, Solver, level_phase, nearest_level
from risbeam.physics.estimation import draw_truths
from risbeam.physics.link import Link
from risbeam.physics.rates import effective_channel, squared_magnitude, user_rates
from risbeam.physics.seeds import derive_seed, stream

TEST_DRAWS = 64
# Room for single-precision rounding, which `score` then removes.
FEASIBILITY_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Solution:
    """A feasible design and its score.

    `phase` (L, N) is in [0, 2 pi), `level` (L, N) is None for continuous phases, W (L, M, K) has
    sum |W|^2 in mW, and `wsr` (L,) and `rates` (L, K) are in bit/s/Hz.
    """

    phase: Tensor
    level: Tensor | None
    W: Tensor
    wsr: Tensor
    rates: Tensor


def score(
    design: Design, channels: Channels, link: Link, seed: int = 0, draws: int = TEST_DRAWS
) -> Solution:
    """Check that `design` is feasible and rate it in double precision.

    With eta > 0 the rates are means over `draws` true channels, which depend on `seed` alone.
    """
    _check_shapes(design, channels)
    phase, level = _hard_phases(design.phase.detach().cpu().double(), link.levels)
    W = _within_power(design.W.detach().cpu().to(torch.complex128))
    estimate = link.fold(channels.to("cpu").to(torch.complex128))
    if not design.reflects:
        estimate = Channels(estimate.G, torch.zeros_like(estimate.Hr), estimate.Hd)
    if link.eta == 0:
        rates = user_rates(effective_channel(estimate, phase), W)
    else:
        generator = stream(seed, "truths")
        truths = (draw_truths(estimate, link.eta, 1, generator) for _ in range(draws))
        rates = torch.cat([user_rates(effective_channel(one, phase), W) for one in truths]).mean(0)
    wsr = rates @ link.user_weights(channels.users)
    return Solution(phase, level, W * math.sqrt(link.power_mw), wsr, rates)


def solve_and_score(
    solver: Solver,
    chunks: Iterable[Channels],
    link: Link,
    seed: int = 0,
    data_seed: int = 0,
    draws: int = TEST_DRAWS,
) -> Iterator[Solution]:
    """Run a method a chunk at a time. `seed` is the method's, `data_seed` the true channels'."""
    for index, chunk in enumerate(chunks):
        design = solver.solve(chunk, link, derive_seed(seed, "solver", index))
        yield score(design, chunk, link, derive_seed(data_seed, "score", index), draws)


def _check_shapes(design: Design, channels: Channels) -> None:
    for name, values, shape in (
        ("phase", design.phase, (len(channels), channels.elements)),
        ("W", design.W, (len(channels), channels.antennas, channels.users)),
    ):
        if values.shape != shape:
            raise RisbeamError(f"the method's {name} has shape {tuple(values.shape)}, not {shape}")
        if not values.isfinite().all():
            raise RisbeamError(f"the method's {name} holds NaN or infinity")


def _hard_phases(phase: Tensor, levels: int | None) -> tuple[Tensor, Tensor | None]:
    if levels is None:
        # Twice, because the remainder of a tiny negative angle rounds up to 2 pi itself.
        return phase % (2 * math.pi) % (2 * math.pi), None
    level = nearest_level(phase, levels)
    on_grid = level_phase(level, levels)
    if torch.sin((phase - on_grid) / 2).abs().max() > FEASIBILITY_TOLERANCE:
        raise RisbeamError(f"the method's phases are not on the grid of {levels} levels")
    return on_grid, level


def _within_power(W: Tensor) -> Tensor:
    power = squared_magnitude(W).sum((-2, -1), keepdim=True)
    if power.max() > 1 + FEASIBILITY_TOLERANCE:
        raise RisbeamError(f"the method's W uses {power.max():.4g} times the power allowed")
    return W / power.clamp_min(1).sqrt()
