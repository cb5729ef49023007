"""The compiled body of `search`: rounds in which 16 starts are annealed, and compete."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from risbeam.solvers.kernels.aiming import aim, draw_beams
from risbeam.solvers.kernels.cascade_pass import sweep_cascade
from risbeam.solvers.kernels.compiled import inner, kernel
from risbeam.solvers.kernels.element_pass import sweep
from risbeam.solvers.kernels.element_pass_two import step_two, sweep_two
from risbeam.solvers.kernels.lanes import add_product, filled, uniform, where
from risbeam.solvers.kernels.paths import entry
from risbeam.solvers.kernels.population import choose_lead, choose_users, cull
from risbeam.solvers.kernels.settling import best_lane, lane_values, settle_powers, start_powers
from risbeam.solvers.kernels.surface_lanes import SurfaceLanes
from risbeam.solvers.kernels.uplink import Batch, Uplink, refresh, served_users

# How many power steps to take at most, and the move below which to stop.
AFTER_SWEEP = (1, 1e-2)
AFTER_ROUND = (4, 3e-3)
AT_END = (30, 1e-4)


class Plan(NamedTuple):
    """What the lanes do in each of R rounds. Those typed Any are lanes."""

    sweeps: NDArray[Any]  # (R,)
    slack: NDArray[Any]  # (R, sweeps), the loss that a move may cause, against the usual stakes
    culled: NDArray[Any]  # (R, sweeps), how many of the worst lanes then become copies of the best
    focus: NDArray[Any]  # (R,), see `draw_beams`
    shares: NDArray[Any]  # (K,), and the next three: see `choose_users`
    size: Any  # (R,)
    follow: Any  # (R,)
    loyalty: Any  # (R,)
    keep: Any  # (R,), the chance that an element starts as in the best so far
    inherit: Any  # (R,), the share of the starting powers that comes from the best so far
    number: Any  # (1,), each lane's own


class Findings(NamedTuple):
    """For each sample, what is known of it beforehand and the best solution so far."""

    antenna_gram: NDArray[Any]  # (L, M, M)
    user_gram: NDArray[Any]  # (L, K, K)
    reflection: NDArray[Any]  # (L, N)
    power: NDArray[Any]  # (L, K)


@kernel
def run_rounds(
    plan: Plan,
    surface: SurfaceLanes,
    uplink: Uplink,
    beams: Any,
    ties: Any,
    batch: Batch,
    findings: Findings,
    seed: int,
    first: int,
    stop: int,
) -> None:
    """Search samples `first` to `stop`, and leave the best of each in `findings`."""
    weights, users, rounds = batch.weights, uplink.users, len(plan.sweeps)
    beam_draws = 2 * (users + 1) * uplink.antennas
    draws = beam_draws + 2 * users + batch.G.shape[1] + plan.slack.shape[1]
    for sample in range(first, stop):
        G, Hr, Hd, leak = batch.G[sample], batch.Hr[sample], batch.Hd[sample], batch.leakage[sample]
        antenna_gram, user_gram = findings.antenna_gram[sample], findings.user_gram[sample]
        best, best_power, best_rate = findings.reflection[sample], findings.power[sample], -1.0
        stakes = filled(uplink.power, 0.0)
        for r in range(rounds):
            counter = seed + (sample * rounds + r) * draws
            size, follow, loyalty = plan.size[r], plan.follow[r], plan.loyalty[r]
            choose_users(uplink, plan.shares, best_power, size, follow, loyalty, counter)
            lead, focus = choose_lead(uplink, counter + users), plan.focus[r]
            counter += 2 * users
            draw_beams(beams, surface, uplink, antenna_gram, user_gram, lead, focus, counter)
            aim(surface, uplink, G, Hr)
            counter += beam_draws
            for n in range(len(G)):
                kept = plan.keep[r] > uniform(beams, counter + n)
                surface.reflection[n] = where(kept, best[n], surface.reflection[n])
            for k in range(users):
                uplink.power[k] += plan.inherit[r] * (best_power[k] - uplink.power[k])
            reflect(surface, uplink, G, Hr, Hd)
            start_powers(uplink, weights, ties, leak)

            for index in range(plan.sweeps[r]):
                # Unequal, so that copies of one lane part ways.
                heat = 0.75 + 0.5 * uniform(beams, counter + len(G) + index)
                slack = stakes * heat * plan.slack[r, index]
                stakes = pass_over_elements(surface, uplink, G, Hr, weights, ties, slack)
                refresh(uplink, leak)
                settle_powers(uplink, weights, ties, leak, AFTER_SWEEP)
                if plan.culled[r, index]:
                    values = lane_values(uplink, weights, ties)
                    cull(surface, uplink, values, plan.number[0], len(G), plan.culled[r, index])
                    start_powers(uplink, weights, ties, leak)
            settle_powers(uplink, weights, ties, leak, AT_END if r == rounds - 1 else AFTER_ROUND)

            lane, rate = best_lane(uplink, weights, ties, leak, best_rate)
            if rate > best_rate:
                best_rate = rate
                for n in range(len(best)):
                    best[n] = surface.reflection[n][lane]
                for k in range(users):
                    best_power[k] = uplink.power[k][lane]


@inner
def pass_over_elements(
    surface: SurfaceLanes,
    uplink: Uplink,
    G: NDArray[Any],
    Hr: NDArray[Any],
    weights: NDArray[Any],
    ties: Any,
    slack: Any,
) -> Any:
    """`sweep`, in the fastest form that suits the problem. B must be refreshed afterwards."""
    served = served_users(uplink)
    two = uplink.views == 1 and uplink.users > 1 and len(served) <= 2
    # A lone user gets a partner with no power.
    i = served[0]
    j = served[1] if len(served) > 1 else (i + 1) % uplink.users
    if G.ndim == 2:
        if not two:
            return sweep(surface, uplink, G, Hr, weights, ties, slack)
        if surface.turning:
            return sweep_two(surface, uplink, G, Hr, weights, ties, slack, i, j)
    elif not two:
        return sweep_cascade(surface, uplink, G, Hr, weights, ties, slack)
    return step_two(surface, uplink, G, Hr, weights, ties, slack, i, j)


@inner
def reflect(
    surface: SurfaceLanes, uplink: Uplink, G: NDArray[Any], Hr: NDArray[Any], Hd: NDArray[Any]
) -> None:
    """H = Hd + Hr diag(reflection) G."""
    H = uplink.H
    for k in range(uplink.users):
        for m in range(uplink.antennas):
            H[k, m] = Hd[k, m]
    for n in range(len(G)):
        for k in range(uplink.users):
            path = surface.reflection[n] * Hr[k, n]
            for m in range(uplink.antennas):
                H[k, m] = add_product(H[k, m], path, entry(G, n, k, m))
