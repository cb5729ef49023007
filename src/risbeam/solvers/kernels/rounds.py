"""The compiled body of `search`: rounds of 16 starts, each annealed towards a local optimum."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from risbeam.solvers.kernels.aiming import aim, draw_beams
from risbeam.solvers.kernels.cascade_pass import sweep_cascade
from risbeam.solvers.kernels.compiled import inner, kernel
from risbeam.solvers.kernels.element_pass import sweep
from risbeam.solvers.kernels.element_pass_two import step_two, sweep_two
from risbeam.solvers.kernels.lanes import add_product, filled, uniform, where
from risbeam.solvers.kernels.paths import entry
from risbeam.solvers.kernels.settling import best_lane, settle_powers, start_powers
from risbeam.solvers.kernels.surface_lanes import SurfaceLanes
from risbeam.solvers.kernels.uplink import Batch, Uplink, refresh

# How many power steps to take at most, and the move below which to stop.
AFTER_SWEEP = (1, 1e-2)
AFTER_ROUND = (4, 3e-3)
AT_END = (30, 1e-4)


class Plan(NamedTuple):
    """What the lanes do in each of R rounds."""

    sweeps: NDArray[Any]  # (R,)
    slack: NDArray[Any]  # (R, sweeps), the loss that a move may cause, against the usual stakes
    focus: NDArray[Any]  # (R,), see `draw_beams`
    lead: Any  # (R,), likewise
    keep: Any  # (R,), the chance that an element starts as in the best so far
    inherit: Any  # (R,), the share of the starting powers that comes from the best so far
    power: Any  # (R, K), the rest of them
    seed: int


class Findings(NamedTuple):
    """For each sample, what is known of it beforehand and the best solution so far."""

    antenna_gram: NDArray[Any]  # (L, M, M)
    user_gram: NDArray[Any]  # (L, K, K)
    reflection: NDArray[Any]  # (L, N)
    power: NDArray[Any]  # (L, K)


@kernel
def run_rounds(
    batch: Batch,
    plan: Plan,
    findings: Findings,
    surface: SurfaceLanes,
    uplink: Uplink,
    beams: Any,
    ties: Any,
    first: int,
    stop: int,
) -> None:
    """Search samples `first` to `stop`, and leave the best of each in `findings`."""
    weights, users, rounds = batch.weights, uplink.users, len(plan.sweeps)
    beam_draws = 2 * (users + 1) * uplink.antennas
    for sample in range(first, stop):
        G, Hr, Hd, leak = batch.G[sample], batch.Hr[sample], batch.Hd[sample], batch.leakage[sample]
        antenna_gram, user_gram = findings.antenna_gram[sample], findings.user_gram[sample]
        best, best_power, best_rate = findings.reflection[sample], findings.power[sample], -1.0
        for r in range(rounds):
            counter = plan.seed + (sample * rounds + r) * (beam_draws + len(G))
            inherit, lead, focus = plan.inherit[r], plan.lead[r], plan.focus[r]
            for k in range(users):
                uplink.power[k] = plan.power[r, k]
            draw_beams(beams, surface, uplink, antenna_gram, user_gram, lead, focus, counter)
            aim(surface, uplink, G, Hr)
            for n in range(len(G)):
                kept = plan.keep[r] > uniform(beams, counter + beam_draws + n)
                surface.reflection[n] = where(kept, best[n], surface.reflection[n])
            for k in range(users):
                uplink.power[k] = inherit * best_power[k] + (1.0 - inherit) * plan.power[r, k]
            reflect(surface, uplink, G, Hr, Hd)
            start_powers(uplink, weights, ties, leak)

            stakes = filled(uplink.power, 0.0)
            for index in range(plan.sweeps[r]):
                slack = stakes * plan.slack[r, index]
                stakes = pass_over_elements(surface, uplink, G, Hr, weights, ties, slack)
                refresh(uplink, leak)
                settle_powers(uplink, weights, ties, leak, AFTER_SWEEP)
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
    two = uplink.users == 2 and uplink.views == 1
    if G.ndim == 2:
        if not two:
            return sweep(surface, uplink, G, Hr, weights, ties, slack)
        if surface.turning:
            return sweep_two(surface, uplink, G, Hr, weights, ties, slack)
    elif not two:
        return sweep_cascade(surface, uplink, G, Hr, weights, ties, slack)
    return step_two(surface, uplink, G, Hr, weights, ties, slack)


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
