"""How `search` spends its effort: the starts of each round."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from risbeam.physics.seeds import derive_seed
from risbeam.solvers.lanes import WIDTH, real_lanes
from risbeam.solvers.rounds import Plan
from risbeam.solvers.uplink import Batch


def starting_powers(weights: NDArray[Any], rng: np.random.Generator) -> NDArray[Any]:
    users = len(weights)
    wanted = np.flatnonzero(weights)
    p = np.zeros((users, WIDTH))
    for lane in range(WIDTH):
        if lane < 4:
            p[wanted[lane % len(wanted)], lane] = 1
        else:
            c = rng.choice(
                wanted, rng.integers(min(2, len(wanted)), len(wanted) + 1), replace=False
            )
            p[c, lane] = weights[c]
    return p / p.sum(0)


SPEC = [("f", 4), ("p", 3)]


def make_plan(batch: Batch, levels, effort: int, polishing: bool, seed: int) -> Plan:
    rng = np.random.default_rng(derive_seed(seed, "plan"))
    spec = SPEC * effort
    keep = np.array(
        [
            np.zeros(WIDTH)
            if s[0] == "f"
            else np.r_[1, np.linspace(*(s[2:] or (0.5, 0.9)), WIDTH - 1)]
            for s in spec
        ]
    )
    power = np.array([starting_powers(batch.weights, rng) for s in spec])
    t = batch.weights.dtype
    return Plan(
        np.array([s[1] for s in spec]),
        real_lanes(keep, t),
        real_lanes(1.0 * (keep > 0), t),
        real_lanes(power, t),
        derive_seed(seed, "starts"),
    )
