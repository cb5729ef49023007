"""`search` without tensor operations, which would take most of the time for one channel."""

import functools
import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from risbeam.physics.channels import CascadedChannels, Channels, as_array
from risbeam.physics.design import Design
from risbeam.physics.link import Link
from risbeam.physics.objectives import FLOOR_MARGIN, Objective
from risbeam.solvers.kernels.conversions import dual_precoders, nearest_states, normalise_links
from risbeam.solvers.kernels.exact_powers import Goal, exact_powers
from risbeam.solvers.kernels.rounds import Incumbents
from risbeam.solvers.kernels.uplink import Batch
from risbeam.solvers.search.runner import SearchOptions, search_batch

SINGLE = np.complex64
NO_STATES = np.zeros(0, np.complex128)


def search_arrays(channels: Channels, link: Link, effort: int, seed: int) -> Design | None:
    """None for a problem that needs a `Problem`: errors, groups, a cascade, or an extreme SNR."""
    if link.csi.random_truths or link.surface.grouped or isinstance(channels, CascadedChannels):
        return None
    G, Hr, *direct = [as_array(gains).astype(complex, "C") for gains in channels.tensors]
    (samples, users, elements), antennas, response = Hr.shape, G.shape[2], link.response
    Hd = direct[0] if direct else np.zeros((samples, users, antennas), complex)
    grams = (samples, antennas, antennas), (samples, users, users)
    normalised = tuple(np.zeros(shape, SINGLE) for shape in (G.shape, Hr.shape, Hd.shape, *grams))
    if not normalise_links(G, Hr, Hd, link.gain, response.peak_amplitude, normalised):
        return None

    weights, floors = _weights_and_floors(link.objective, link.weight_list(users))
    no_leak, single = np.zeros(Hd.shape, np.float32), weights.astype(np.float32)
    batch = Batch(normalised[0], normalised[1], normalised[2], no_leak, single, receivers=1)
    found = np.zeros((samples, elements), SINGLE), np.zeros((samples, users), np.float32)
    incumbents = Incumbents(normalised[3], normalised[4], *found)
    search_batch(batch, incumbents, SearchOptions(response, link.objective, effort, False), seed)

    continuous = response.ideal and link.levels is None
    states = NO_STATES if continuous else response.by_level.reflection
    level, H = nearest_states(G, Hr, Hd, link.gain, incumbents.reflection, states)
    powers = incumbents.power.astype(float)
    if floors is not None:
        goal = Goal(weights, link.objective.floors_are_enough, False)
        exact_powers(goal, H, np.zeros(H.shape), np.tile(floors, (samples, 1)), powers, 0, samples)
    if continuous:
        phase = np.angle(incumbents.reflection.astype(complex)) % math.tau
    else:
        phase = response.by_level.phase[level]
    named = None if link.levels is None else torch.from_numpy(level)
    return Design(torch.from_numpy(phase), torch.from_numpy(dual_precoders(H, powers)), level=named)


@functools.lru_cache(maxsize=64)
def _weights_and_floors(
    objective: Objective, given: tuple[float, ...]
) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """Weights that sum to 1, and any floors."""
    weights = objective.weights(torch.tensor(given, dtype=torch.float64)).numpy()
    floors = objective.floors(len(given))
    return weights / weights.sum(), None if floors is None else floors.numpy() * FLOOR_MARGIN
