"""Starts for `search`: a random set of users, and the surface aligned with a beam for each.

A line of sight gives G one strong direction. Where several users are served, good solutions give
it to one *lead* user, cancel it at the others, and serve those along G's next directions. Starts
of that shape need fewer passes than starts from plain random beams.
"""

from typing import Any

import numpy as np

from risbeam.solvers.kernels.compiled import Array, inner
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

LEAD_BEAM_STEPS = 3
# The weight of another user's beam, against the lead user's 1.
OTHER_USER_WEIGHT = 1.6
# Cancelling is regularised, for users whose channels are nearly the same.
CANCELLING_RIDGE = 1.05
CANCELLING_STEPS = 2
# A user with less of the power than this, against its weight, does not count as served.
SERVED_SHARE = 0.02


@inner
def choose_users(
    uplink: Uplink,
    shares: Array,
    best_power: Array,
    size: Any,
    relative: Any,
    bias: Any,
    counter: int,
) -> None:
    """Split the power by `shares` (K,) within a random set of users.

    The set has `size` users, or where `relative` is 1, that many more than the incumbent serves.
    The draw favours the incumbent's users by `bias`: from 1 on, they always come first.
    """
    users, draw, served = uplink.users, uplink.price, 0
    for k in range(users):
        in_best = int(best_power[k] > SERVED_SHARE * shares[k])
        served += in_best
        draw[k] = uniform(draw, counter + k) - bias * in_best + 9.0 * (shares[k] == 0)
    size, total = size + relative * served, filled(draw, TINY)
    for k in range(users):
        ahead = filled(draw, 0.0)
        for j in range(users):
            ahead += where(draw[j] < draw[k], filled(draw, 1.0), 0.0)
        uplink.power[k] = where(ahead < where(size > 1.0, size, 1.0), filled(draw, shares[k]), 0.0)
        total += uplink.power[k]
    for k in range(users):
        uplink.power[k] = uplink.power[k] / total


@inner
def choose_lead(uplink: Uplink, counter: int) -> Any:
    """One of each lane's served users, at random."""
    lead, lowest = filled(uplink.power, 0.0), filled(uplink.power, 2.0)
    for k in range(uplink.users):
        draw = where(uplink.power[k] > 0.0, uniform(uplink.power, counter + k), 3.0)
        lead, lowest = where(draw < lowest, k, lead), where(draw < lowest, draw, lowest)
    return lead


@inner
def draw_beams(
    beams: Any,
    surface: SurfaceLanes,
    uplink: Uplink,
    antenna_gram: Array,
    user_gram: Array,
    lead: Any,
    beam_steps: int,
    counter: int,
) -> None:
    """Put each user's beam in row k of H, given G^H G (M, M) and conj(Hr) Hr^T (K, K).

    `beams` (K + 2, M) is scratch, `lead` holds a user's index, and `beam_steps` counts the steps of
    power iteration that draw the other users' beams towards G's next directions.
    """
    H, mix, users, antennas = uplink.H, surface.h, uplink.users, uplink.antennas
    # Row 0 of `beams` is the strong direction, row k + 1 is user k's, and the last is spare.
    for row in range(users + 1):
        for m in range(antennas):
            beams[row, m] = pair(uniform(H, counter) - 0.5, uniform(H, counter + 1) - 0.5)
            counter += 2
    # np.int64, because Numba would compile a function again for each literal argument.
    lead_strength = _iterate(beams, np.int64(0), antenna_gram, users + 1, np.int64(LEAD_BEAM_STEPS))
    for k in range(users):
        strength = _iterate(beams, k + 1, antenna_gram, users + 1, beam_steps)
        scale = OTHER_USER_WEIGHT / sqrt(strength * user_gram[k, k].real + TINY)
        for m in range(antennas):
            beams[k + 1, m] = where(_is_other_user(uplink, lead, k), beams[k + 1, m], 0.0)
            H[k, m] = beams[k + 1, m] * scale
        mix[k] = where((lead - k) * (lead - k) > 0.0, 0.0, filled(H, 1.0))

    # Gauss-Seidel for the mix of the users' channels that no other user hears.
    for _ in range(CANCELLING_STEPS):
        for k in range(users):
            heard = filled(H, 0.0)
            for j in range(users):
                if j != k:
                    heard -= mix[j] * user_gram[k, j]
            cancelling = heard / (CANCELLING_RIDGE * user_gram[k, k].real + TINY)
            mix[k] = where(_is_other_user(uplink, lead, k), cancelling, mix[k])
    energy = filled(uplink.power, 0.0)
    for k in range(users):
        for j in range(users):
            energy += real(conj(mix[k]) * mix[j] * user_gram[k, j])
    scale = 1.0 / sqrt(lead_strength * energy + TINY)
    for k in range(users):
        for m in range(antennas):
            H[k, m] += beams[0, m] * mix[k] * scale


@inner
def _is_other_user(uplink: Uplink, lead: Any, k: int) -> Any:
    """The lanes in which user k is served but does not lead."""
    return (lead - k) * (lead - k) * uplink.power[k] > 0.0


@inner
def _iterate(beams: Any, row: int, gram: Array, spare: int, steps: int) -> Any:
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
def align_surface(surface: SurfaceLanes, uplink: Uplink, G: Array, Hr: Array) -> None:
    """Give each element the state that adds most along the beams in H."""
    H = uplink.H
    for n in range(len(G)):
        path = filled(H, 0.0)
        for k in range(uplink.users):
            beam = filled(H, 0.0)
            for m in range(uplink.antennas):
                beam = add_product(beam, H[k, m], entry(G, n, k, m))
            path = add_product(path, beam, Hr[k, n])
        state, closest = filled(H, surface.first_state), real(path * surface.first_state)
        for t in range(len(surface.target)):
            agreement = real(path * surface.target[t])
            state = where(agreement > closest, surface.target[t], state)
            closest = where(agreement > closest, agreement, closest)
        surface.reflection[n] = state
