"""The surface in 16 lanes, and the moves that its elements may make.

An ideal element is turned, which keeps it on the grid. Any other steps to one of its other states.
"""

from typing import Any, NamedTuple

import numpy as np

from risbeam.physics.response import Response
from risbeam.solvers.kernels.compiled import Array, inlined
from risbeam.solvers.kernels.lanes import LaneArray, abs2, where
from risbeam.solvers.kernels.uplink import Batch, kernel_states

FINEST_CONTINUOUS_TURN = 7  # pi / 2^7
# Reflections whose squared distance is below this are one state.
SAME_STATE = 1e-11


class SurfaceLanes(NamedTuple):
    """One thread's reflections, their T moves, and scratch for the passes over the elements."""

    ideal: bool  # whether the moves are turns
    first_state: complex  # 1 if `ideal`
    target: Array  # (T,), the other states, or the turns exp(jt)
    half_cotangent: Array  # (T,), cot(t / 2) / 2 if `ideal`
    min_gain: float  # anything less is rounding
    reflection: Any  # (N,)
    gain: Any  # (T,)
    step: Any  # (T,)
    # The terms named in `element_pass.py`.
    reciprocal: Any  # (T,), 1 / conj(step)
    h: Any  # (K,)
    u: Any  # (K,)
    x: Any  # (receivers, K)
    y: Any  # (receivers, K)
    a: Any  # (receivers,)
    e: Any  # (receivers,)
    c: Any  # (receivers,), without the move's part
    # Those named in `cascade_pass.py`, each (receivers, K, K).
    A: Any
    X: Any
    Y: Any


def new_surface(batch: Batch, response: Response) -> SurfaceLanes:
    _, users, elements = batch.Hr.shape
    reals, complexes, receivers = batch.weights.dtype, batch.G.dtype, batch.receivers
    if response.ideal:
        angles = _turns(response.levels)
        first, target, half_cotangent = 1, np.exp(1j * angles), 0.5 / np.tan(angles / 2)
    else:
        states = kernel_states(response)
        first, target, half_cotangent = states[0], states[1:], np.zeros(0)
    return SurfaceLanes(
        ideal=response.ideal,
        first_state=complex(first),
        target=target.astype(complexes),
        half_cotangent=half_cotangent.round(12).astype(reals),
        min_gain=float(np.finfo(reals).eps),
        reflection=LaneArray(complexes, elements),
        gain=LaneArray(reals, len(target)),
        step=LaneArray(complexes, len(target)),
        reciprocal=LaneArray(complexes, len(target)),
        h=LaneArray(complexes, users),
        u=LaneArray(complexes, users),
        x=LaneArray(complexes, receivers, users),
        y=LaneArray(complexes, receivers, users),
        a=LaneArray(reals, receivers),
        e=LaneArray(reals, receivers),
        c=LaneArray(complexes, receivers),
        A=LaneArray(complexes, receivers, users, users),
        X=LaneArray(complexes, receivers, users, users),
        Y=LaneArray(complexes, receivers, users, users),
    )


def _turns(levels: int | None) -> Array:
    if levels is not None:
        return 2 * np.pi * np.arange(1, levels) / levels
    halvings = np.pi / 2 ** np.arange(1, FINEST_CONTINUOUS_TURN + 1)
    return np.concatenate([[np.pi], halvings, -halvings])


@inlined
def step_to(target: complex, first_state: complex, ideal: bool, reflection: Any) -> Any:
    """The change that a move makes. Lanes already at `target` try the first state instead."""
    if ideal:
        return reflection * target - reflection
    step = target - reflection
    return where(abs2(step) > SAME_STATE, step, first_state - reflection)
