"""How `search` spends its effort. A cycle is a round of fresh starts and a round near the best."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from risbeam.physics.seeds import derive_seed
from risbeam.solvers.kernels.lanes import WIDTH, real_lanes
from risbeam.solvers.kernels.rounds import Plan
from risbeam.solvers.kernels.uplink import Batch

# Each sweep's slack. A round's first sweep measures the stakes, and its last ones only climb.
FIRST_CYCLE = ((0, 0.4, 0.2, 0), (0, 0.3, 0.2, 0.1, 0, 0))
LATER_CYCLE = ((0, 0.5, 0.4, 0.3, 0.2, 0.1, 0), (0, 0.4, 0.3, 0.2, 0.1, 0, 0))
POLISH = (0, 0.3, 0.2, 0.1, 0, 0)
# Near the best, a lane redraws up to this many elements or this share of them, whichever is more.
REDRAWN_ELEMENTS, REDRAWN_SHARE = 5, 0.2
# Of those lanes, these last ones try another set of users.
RESELECTING_LANES = 4
MOST_FOCUS = 6


def cycle_count(elements: int, antennas: int, users: int, effort: int) -> int:
    """More users and antennas make more local optima, and a small surface is cheap to restart."""
    for_users = min(max(users - 1, 1) ** 2, 25)
    for_shape = max(min(48 // elements, 6), 2 if antennas > 4 else 1)
    return effort * max(for_users, for_shape)


def make_plan(
    batch: Batch, floors: NDArray[Any] | None, effort: int, polishing: bool, seed: int
) -> Plan:
    """The rounds for every sample of `batch`. Polishing adds a first one near the given start."""
    elements, antennas = batch.G.shape[1], batch.G.shape[-1]
    owed = np.zeros(len(batch.weights), bool) if floors is None else floors > 0
    weights = np.where(owed, batch.weights.max(), batch.weights)
    users, reals = int(np.count_nonzero(weights)), weights.dtype
    rng = np.random.default_rng(derive_seed(seed, "plan"))
    cycles = cycle_count(elements, antennas, users, effort)
    schedules = [*[POLISH] * polishing, *FIRST_CYCLE, *LATER_CYCLE * (cycles - 1)]
    slack = np.zeros((len(schedules), max(map(len, schedules))), reals)
    for row, schedule in zip(slack, schedules, strict=True):
        row[: len(schedule)] = schedule

    rounds = np.arange(len(schedules)) - polishing
    near_best = (rounds % 2 == 1)[:, None]
    redrawn = max(REDRAWN_SHARE, min(REDRAWN_ELEMENTS / elements, 1))
    lead, power = _draw_users(weights, owed, len(rounds), rng)
    # The start comes without powers, so polishing tries every lane's own.
    inherits = near_best & (rounds > 0)[:, None] & (np.arange(WIDTH) < WIDTH - RESELECTING_LANES)
    return Plan(
        sweeps=np.array([len(schedule) for schedule in schedules]),
        slack=slack,
        focus=np.where(rounds < 2, MOST_FOCUS, rng.integers(MOST_FOCUS, size=len(rounds)) + 1),
        lead=real_lanes(lead, reals),
        keep=real_lanes(near_best * (1 - np.linspace(0, redrawn, WIDTH)), reals),
        inherit=real_lanes(inherits, reals),
        power=real_lanes(power, reals),
        seed=derive_seed(seed, "starts"),
    )


def _draw_users(
    weights: NDArray[Any], owed: NDArray[Any], count: int, rng: np.random.Generator
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each lane's lead user (R, WIDTH), and powers (R, K, WIDTH) for a random set around it."""
    wanted = np.flatnonzero(weights)
    rounds, lanes = np.arange(count)[:, None], np.arange(WIDTH)
    alone = min(len(wanted), WIDTH // 2)
    lead = wanted[(lanes + rounds // 2 * alone) % len(wanted)]
    size = rng.integers(min(2, len(wanted)), len(wanted) + 1, size=lead.shape)
    # Serving one user is often best, and no lane finds that as fast as one that starts there.
    size[:, :alone] = 1
    draw = rng.random((count, len(weights), WIDTH)) + (weights == 0)[:, None]
    draw[rounds, lead, lanes] = -1
    served = draw.argsort(1).argsort(1) < size[:, None]
    # Most starts are aimed at all who are owed a rate. A low floor may be met in passing, though.
    served[..., alone // 2 + 1 :] |= owed[:, None]
    power = served * weights[:, None]
    return lead, power / power.sum(1, keepdims=True)
