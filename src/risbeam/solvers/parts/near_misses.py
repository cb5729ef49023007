"""Another try where the observers' SNR is just missed, and W alone cannot mend it."""

from dataclasses import replace
from functools import wraps
from typing import Any

import torch

from risbeam.physics.channels import Channels
from risbeam.physics.design import Design
from risbeam.physics.link import Link
from risbeam.physics.scoring import Scored
from risbeam.solvers.fresh_draws import with_best_precoder
from risbeam.solvers.parts.ascent import JUDGING_DRAWS
from risbeam.solvers.parts.unreachable import Solve

NEAR_DB = 1.5


def retrying_near_misses(solve: Solve) -> Solve:
    """Make a solver's `solve` set the surface for a stricter objective where it missed."""

    @wraps(solve)
    def wrapped(solver: Any, channels: Channels, link: Link, seed: int) -> Design:
        def short_db(design: Design, channels: Channels) -> torch.Tensor:
            outcome = Scored(design, channels, link, seed, JUDGING_DRAWS).outcome
            return link.objective.short_db(outcome.observer_snr).amax(-1)

        design = solve(solver, channels, link, seed)
        for stricter in link.objective.stricter():
            short = short_db(design, channels)
            (near,) = ((short > 0) & (short < NEAR_DB)).nonzero(as_tuple=True)
            if len(near):
                second = solve(solver, channels[near], replace(link, objective=stricter), seed)
                second = with_best_precoder(second, channels[near], link, seed)
                design = replaced(
                    design, near, second, short_db(second, channels[near]) < short[near]
                )
        return design

    return wrapped


def replaced(design: Design, samples: torch.Tensor, second: Design, wins: torch.Tensor) -> Design:
    """`design`, with `second` for those of its `samples` where that `wins`."""
    parts: Any = {
        name: old.index_copy(0, samples[wins], getattr(second, name)[wins].to(old))
        for name, old in vars(design).items()
        if torch.is_tensor(old)
    }
    return replace(design, **parts)
