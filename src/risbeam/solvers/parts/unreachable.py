"""Users whose channel is exactly zero, under the objectives that have floors.

Such a user makes every design's lowest rate zero, so nothing could rank the designs for the others.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

import torch
from torch import Tensor

from risbeam.physics.channels import CascadedChannels, Channels
from risbeam.physics.design import Design
from risbeam.physics.link import Link

Solve = Callable[[Any, Channels, Link, int], Design]


def leaving_out_unreachable_users(solve: Solve) -> Solve:
    """Make a solver's `solve` design each sample for the users that it can reach."""

    @wraps(solve)
    def wrapped(solver: Any, channels: Channels, link: Link, seed: int) -> Design:
        if not link.objective.among(("max_min", "min_rates")) or link.surface.free_amplitudes:
            return solve(solver, channels, link, seed)
        reached = _reached(channels)
        reached |= ~reached.any(1, keepdim=True)
        if reached.all():
            return solve(solver, channels, link, seed)
        phase = torch.zeros(len(channels), channels.elements, dtype=torch.float64)
        W = torch.zeros(len(channels), channels.antennas, channels.users, dtype=torch.complex128)
        level = torch.zeros_like(phase, dtype=torch.long)
        for users in reached.unique(dim=0):
            samples = (reached == users).all(1)
            design = solve(solver, *_for_users(channels[samples], link, users), seed)
            phase[samples] = design.phase.to(phase)
            level[samples] = 0 if design.level is None else design.level.to(level)
            beams = W[samples]
            beams[..., users] = design.precoder.to(W)
            W[samples] = beams
        return replace(design, phase=phase, W=W, level=None if design.level is None else level)

    return wrapped


def _reached(channels: Channels) -> Tensor:
    """(L, K)."""
    if isinstance(channels, CascadedChannels):
        reached = channels.cascade.ne(0).any(3).any(1)
    else:
        reached = (channels.Hr.ne(0) & channels.G.ne(0).any(2)[:, None]).any(2)
    return reached if channels.Hd is None else reached | channels.Hd.ne(0).any(2)


def _for_users(channels: Channels, link: Link, users: Tensor) -> tuple[Channels, Link]:
    direct = None if channels.Hd is None else channels.Hd[:, users]
    if isinstance(channels, CascadedChannels):
        fewer: Channels = CascadedChannels(channels.cascade[:, :, users], direct)
    else:
        fewer = Channels(channels.G, channels.Hr[:, users], direct)
    weights, floors = link.user_weights(channels.users)[users], link.objective.min_rates
    kept = floors and tuple(floor for floor, user in zip(floors, users, strict=True) if user)
    objective = replace(link.objective, min_rates=kept)
    given = tuple(weights.tolist()) if weights.any() else None
    return fewer, replace(link, weights=given, objective=objective)
