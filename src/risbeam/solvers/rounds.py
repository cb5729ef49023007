"""The compiled body of `search`: rounds of 16 starts, each swept towards a local optimum."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from risbeam.solvers.lanes import filled, pair, real, uniform, where
from risbeam.solvers.sweep import Surface, sweep
from risbeam.solvers.uplink import (
    Batch,
    Uplink,
    best_lane,
    inner,
    kernel,
    refresh,
    settle_powers,
)

# How many power steps to take at most, and the move below which to stop.
AFTER_SWEEP = (1, 1e-2)
AFTER_ROUND = (6, 3e-3)
AT_END = (50, 1e-4)


class Plan(NamedTuple):
    """What each lane does in each of R rounds."""

    sweeps: NDArray[Any]  # (R,), the most
    keep: Any  # (R,), the chance that an element starts as in the best so far
    inherit: Any  # (R,), the share of the starting powers that comes from the best so far
    power: Any  # (R, K), the rest of them
    seed: int


@inner
def _start(
    surface: Surface,
    uplink: Uplink,
    G: NDArray[Any],
    Hr: NDArray[Any],
    Hd: NDArray[Any],
    best: NDArray[Any],
    keep: Any,
    counter: int,
) -> None:
    """Aim the surface at a random target for H, keep some elements of `best`, and compute H."""
    H, users, antennas = uplink.H, uplink.users, uplink.antennas
    for k in range(users):
        for m in range(antennas):
            counter += 2
            direction = pair(uniform(H, counter) - 0.5, uniform(H, counter + 1) - 0.5)
            H[k, m] = direction * uplink.power[k]
    for n in range(len(G)):
        pull = filled(H, 0.0)
        for k in range(users):
            along = filled(H, 0.0)
            for m in range(antennas):
                along += H[k, m] * G[n, m]
            pull += along * Hr[k, n]
        aimed, closest = filled(H, 1.0), real(pull)
        for t in range(len(surface.turn)):
            agreement = real(pull * surface.turn[t])
            aimed = where(agreement > closest, surface.turn[t], aimed)
            closest = where(agreement > closest, agreement, closest)
        surface.reflection[n] = where(keep > uniform(H, counter + 2 + n), best[n], aimed)
    for k in range(users):
        for m in range(antennas):
            H[k, m] = Hd[k, m]
        for n in range(len(G)):
            path = surface.reflection[n] * Hr[k, n]
            for m in range(antennas):
                H[k, m] += path * G[n, m]


@kernel
def run_rounds(
    batch: Batch,
    plan: Plan,
    surface: Surface,
    uplink: Uplink,
    reflections: NDArray[Any],
    powers: NDArray[Any],
    first: int,
    stop: int,
) -> None:
    """Search samples `first` to `stop`; `reflections` (L, N) and `powers` (L, K) hold the best."""
    weights, users, rounds = batch.weights, uplink.users, len(plan.sweeps)
    draws_per_round = reflections.shape[1] + 2 * users * uplink.antennas + 2
    for sample in range(first, stop):
        G, Hr, Hd, leak = batch.G[sample], batch.Hr[sample], batch.Hd[sample], batch.leakage[sample]
        best, best_power, best_rate = reflections[sample], powers[sample], -1.0
        for r in range(rounds):
            for k in range(users):
                inherit = plan.inherit[r]
                uplink.power[k] = inherit * best_power[k] + (1.0 - inherit) * plan.power[r, k]
            counter = plan.seed + (sample * rounds + r) * draws_per_round
            _start(surface, uplink, G, Hr, Hd, best, plan.keep[r], counter)
            refresh(uplink, leak)
            for index in range(plan.sweeps[r]):
                if not sweep(surface, uplink, G, Hr, weights) and index > 0:
                    break
                refresh(uplink, leak)
                settle_powers(uplink, weights, leak, AFTER_SWEEP)
            settle_powers(uplink, weights, leak, AT_END if r == rounds - 1 else AFTER_ROUND)
            lane, rate = best_lane(uplink, weights)
            if rate > best_rate:
                best_rate = rate
                for n in range(len(best)):
                    best[n] = surface.reflection[n][lane]
                for k in range(users):
                    best_power[k] = uplink.power[k][lane]
