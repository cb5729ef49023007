"""Starts for `search`: the surface lined up with a random beam for each user.

A line of sight gives G one strong direction. Where several users are served, good solutions give
it to one *lead* user, cancel it at the others, and serve those along G's next directions. Starts
of that shape need fewer sweeps than starts from plain random beams.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from risbeam.solvers.kernels.compiled import inner
from risbeam.solvers.kernels.lanes import (
    abs2,
    add_product,
    conj,
    filled,
    pair,
    real,
    sqrt,
    uniform,
    where,
)
from risbeam.solvers.kernels.paths import entry
from risbeam.solvers.kernels.surface_lanes import SurfaceLanes
from risbeam.solvers.kernels.uplink import TINY, Uplink

AXIS_STEPS = 3
# The pull of another user, against the lead user's 1.
FOLLOWER_PULL = 1.6
# Cancelling is regularised, for users whose channels are nearly the same.
CANCELLING_RIDGE = 1.05
CANCELLING_STEPS = 2


@inner
def draw_beams(
    beams: Any,
    surface: SurfaceLanes,
    uplink: Uplink,
    antenna_gram: NDArray[Any],
    user_gram: NDArray[Any],
    lead: Any,
    focus: int,
    counter: int,
) -> None:
    """Put each user's beam in row k of H, given G^H G (M, M) and conj(Hr) Hr^T (K, K).

    `beams` (K + 2, M) is scratch, `lead` holds a user's index, and `focus` counts the steps of
    power iteration that draw the other users' beams towards G's next directions.
    """
    H, mix, users, antennas = uplink.H, surface.h, uplink.users, uplink.antennas
    # Row 0 of `beams` is the strong direction, row k + 1 is user k's, and the last is spare.
    for row in range(users + 1):
        for m in range(antennas):
            beams[row, m] = pair(uniform(H, counter) - 0.5, uniform(H, counter + 1) - 0.5)
            counter += 2
    # np.int64, because Numba would compile a function again for each literal argument.
    lead_strength = _iterate(beams, np.int64(0), antenna_gram, users + 1, np.int64(AXIS_STEPS))
    for k in range(users):
        strength = _iterate(beams, k + 1, antenna_gram, users + 1, focus)
        pull = FOLLOWER_PULL / sqrt(strength * user_gram[k, k].real + TINY)
        for m in range(antennas):
            beams[k + 1, m] = where(_follows(uplink, lead, k), beams[k + 1, m], 0.0)
            H[k, m] = beams[k + 1, m] * pull
        mix[k] = where((lead - k) * (lead - k) > 0.0, 0.0, filled(H, 1.0))

    # Gauss-Seidel for the mix of the users' channels that no follower hears.
    for _ in range(CANCELLING_STEPS):
        for k in range(users):
            heard = filled(H, 0.0)
            for j in range(users):
                if j != k:
                    heard -= mix[j] * user_gram[k, j]
            cancelling = heard / (CANCELLING_RIDGE * user_gram[k, k].real + TINY)
            mix[k] = where(_follows(uplink, lead, k), cancelling, mix[k])
    energy = filled(uplink.power, 0.0)
    for k in range(users):
        for j in range(users):
            energy += real(conj(mix[k]) * mix[j] * user_gram[k, j])
    pull = 1.0 / sqrt(lead_strength * energy + TINY)
    for k in range(users):
        for m in range(antennas):
            H[k, m] += beams[0, m] * mix[k] * pull


@inner
def _follows(uplink: Uplink, lead: Any, k: int) -> Any:
    """The lanes in which user k is served but does not lead."""
    return (lead - k) * (lead - k) * uplink.power[k] > 0.0


@inner
def _iterate(beams: Any, row: int, gram: NDArray[Any], spare: int, steps: int) -> Any:
    """Power iteration on one row, kept orthogonal to those before it; returns its eigenvalue."""
    length = real(filled(beams, 0.0))
    for _ in range(steps):
        for m in range(len(gram)):
            total = filled(beams, 0.0)
            for i in range(len(gram)):
                total += beams[row, i] * gram[m, i]
            beams[spare, m] = total
        for earlier in range(row):
            overlap = filled(beams, 0.0)
            for m in range(len(gram)):
                overlap += conj(beams[earlier, m]) * beams[spare, m]
            for m in range(len(gram)):
                beams[spare, m] -= overlap * beams[earlier, m]
        energy = real(filled(beams, TINY))
        for m in range(len(gram)):
            energy += abs2(beams[spare, m])
        length = sqrt(energy)
        scale = 1.0 / length
        for m in range(len(gram)):
            beams[row, m] = beams[spare, m] * scale
    return length


@inner
def aim(surface: SurfaceLanes, uplink: Uplink, G: NDArray[Any], Hr: NDArray[Any]) -> None:
    """Give each element the state that adds most along the beams in H."""
    H = uplink.H
    for n in range(len(G)):
        pull = filled(H, 0.0)
        for k in range(uplink.users):
            beam = filled(H, 0.0)
            for m in range(uplink.antennas):
                beam = add_product(beam, H[k, m], entry(G, n, k, m))
            pull = add_product(pull, beam, Hr[k, n])
        aimed, closest = filled(H, surface.first_state), real(pull * surface.first_state)
        for t in range(len(surface.target)):
            agreement = real(pull * surface.target[t])
            aimed = where(agreement > closest, surface.target[t], aimed)
            closest = where(agreement > closest, agreement, closest)
        surface.reflection[n] = aimed
