"""The one scorer. Every reported rate, of any method, comes from `score`."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, Generic, NamedTuple

import numpy as np
import torch
from torch import Tensor

from risbeam.physics.channels import CascadedChannels, Channels, LinksUnknownError, as_array, scaled
from risbeam.physics.design import Design, Solver
from risbeam.physics.estimation import draw_truths
from risbeam.physics.feasibility import (
    InfeasibleDesignError,
    Setting,
    checked_arrays,
    hard_setting,
    setting_at,
)
from risbeam.physics.link import Link
from risbeam.physics.rates import Array, channel_from_arrays, channel_through, user_rates
from risbeam.physics.seeds import derive_seed, stream

TEST_DRAWS = 64


class Solution(NamedTuple, Generic[Array]):
    """A feasible design and its score.

    `phase` (L, N) is in [0, 2 pi), `level` (L, N) is None for continuous phases, W (L, M, K) has
    sum |W|^2 in mW, and `wsr` (L,) and `rates` (L, K) are in bit/s/Hz. `level` counts the states
    in the order given, and `phase` and `amplitude` (L, N) are that state's. `feasible` (L,) says
    whether `rates` meet the minimum rates, and `held` (L,) on what share of true channels they do.
    """

    phase: Array
    level: Array | None
    W: Array
    wsr: Array
    rates: Array
    amplitude: Array
    feasible: Array
    held: Array


def score(
    design: Design, channels: Channels, link: Link, seed: int = 0, draws: int = TEST_DRAWS
) -> Solution[Tensor]:
    """Check that `design` is feasible and rate it in double precision.

    With eta > 0 the rates are means over `draws` true channels, which depend on `seed` alone.
    """
    return _as_tensors(_score(design, channels, link, seed, draws))


def score_soft(
    control: Tensor, W: Tensor, channels: Channels, link: Link, seed: int, draws: int
) -> Solution[Tensor]:
    """`score` for controls (L, C) between the states, which no board can take: for validation."""
    soft = Design(link.surface.spread(control, channels.elements), W)
    controls, precoder = checked_arrays(soft, channels)
    return _as_tensors(_rated(setting_at(controls, link), precoder, channels, link, seed, draws))


def solve_and_score(
    solver: Solver, chunks: Iterable[Channels], link: Link, *how: Any, **named: Any
) -> Iterator[Solution[Tensor]]:
    """`scored_arrays`, as tensors."""
    return map(_as_tensors, scored_arrays(solver, chunks, link, *how, **named))


def scored_arrays(
    solver: Solver,
    chunks: Iterable[Channels],
    link: Link,
    seed: int = 0,
    data_seed: int = 0,
    draws: int = TEST_DRAWS,
    name: str = "the method",
) -> Iterator[Solution[np.ndarray]]:
    """Run a method a chunk at a time. `seed` is the method's, `data_seed` the true channels'."""
    for index, chunk in enumerate(chunks):
        try:
            design = solver.solve(chunk, link, derive_seed(seed, "solver", index))
            solution = _score(design, chunk, link, derive_seed(data_seed, "score", index), draws)
        except LinksUnknownError as error:
            raise error.blaming(name) from error
        except InfeasibleDesignError as error:
            raise InfeasibleDesignError(str(error).replace("the method", name, 1)) from None
        yield solution


def _score(
    design: Design, channels: Channels, link: Link, seed: int, draws: int
) -> Solution[np.ndarray]:
    phase, W = checked_arrays(design, channels)
    setting = hard_setting(design, phase, link)
    heard = channels if design.reflects else scaled(channels, 0.0, 1.0)
    return _rated(setting, W, heard, link, seed, draws)


def _rated(
    setting: Setting, W: np.ndarray, channels: Channels, link: Link, seed: int, draws: int
) -> Solution[np.ndarray]:
    if link.eta == 0:
        links = [as_array(gains).astype(complex, copy=False) for gains in channels.tensors]
        H = channel_from_arrays(links, isinstance(channels, CascadedChannels), setting.reflection)
        rates = user_rates(H * link.gain, W)
        feasible = link.objective.met(rates)
        held = feasible.astype(float)
    else:
        estimate = link.normalise(channels.to("cpu").to(torch.complex128))
        generator, reflection = stream(seed, "truths"), torch.from_numpy(setting.reflection)
        truths = (draw_truths(estimate, link.eta, 1, generator) for _ in range(draws))
        drawn = (channel_through(one, reflection) for one in truths)
        each = torch.cat([user_rates(H, torch.from_numpy(W)) for H in drawn]).numpy(force=True)
        rates, held = each.mean(0), link.objective.met(each).mean(0)
        feasible = link.objective.met(rates)
    wsr, W = rates.dot(link.weight_list(channels.users)), W * math.sqrt(link.power_mw)
    return Solution(setting.phase, setting.level, W, wsr, rates, setting.amplitude, feasible, held)


def _as_tensors(solution: Solution[np.ndarray]) -> Solution[Tensor]:
    parts: list[Any] = [None if part is None else torch.from_numpy(part) for part in solution]
    return Solution(*parts)
