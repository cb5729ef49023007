"""Users whose channel is exactly zero, under the objectives that serve all users.

Such a user misses its floor in every design, so nothing could rank the designs for the others.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

import torch
from torch import Tensor

from risbeam.physics.channels import Channels
from risbeam.physics.design import Design
from risbeam.physics.link import Link

Solve = Callable[[Any, Channels, Link, int], Design]


def leaving_out_unreachable_users(solve: Solve) -> Solve:
    """Make a solver's `solve` design each sample for the users that it can reach."""

    @wraps(solve)
    def wrapped(solver: Any, channels: Channels, link: Link, seed: int) -> Design:
        found = for_fewer_users(
            lambda _, few, posed: solve(solver, few, posed, seed), channels, link
        )
        return found or solve(solver, channels, link, seed)

    return wrapped


def for_fewer_users(
    solve: Callable[[Tensor, Channels, Link], Design], channels: Channels, link: Link
) -> Design | None:
    """`solve(samples, channels, link)` for each set of users; None if nobody is left out."""
    if not link.objective.serves_all:
        return None
    paths = channels.map(lambda gains: gains.ne(0).float())
    heard = paths.through(paths.tensors[0].new_ones(channels.elements)).any(-1).cpu()
    heard, streams = heard.any(1) if channels.shared else heard, link.streams(channels.users)
    reached = heard[:, :streams].unflatten(1, (-1, link.user_antennas)).any(-1)
    reached |= ~reached.any(1, keepdim=True)
    if reached.all():
        return None
    designs, places = [], []
    for users in reached.unique(dim=0):
        samples = (reached == users).all(1).nonzero()[:, 0]
        columns = users.repeat_interleave(link.user_antennas)
        rows = torch.cat([columns, columns.new_ones(link.observers)])
        design = solve(samples, channels[samples].for_users(rows), _for_users(link, users))
        W = design.precoder.new_zeros(*design.precoder.shape[:-1], streams)
        W[..., columns] = design.precoder
        designs.append(vars(design) | {"W": W})
        places.append(samples)
    order = torch.cat(places).argsort()
    parts = [name for name, part in designs[0].items() if torch.is_tensor(part)]
    joined: Any = {name: torch.cat([each[name] for each in designs])[order] for name in parts}
    return replace(design, **joined)


def _for_users(link: Link, users: Tensor) -> Link:
    kept, weights = users.nonzero()[:, 0].tolist(), link.user_weights(len(users))[users]
    objective, surface = link.objective.for_users(kept), link.surface.for_users(kept)
    given = tuple(weights.tolist()) if weights.any() else None
    return replace(link, weights=given, objective=objective, surface=surface)
