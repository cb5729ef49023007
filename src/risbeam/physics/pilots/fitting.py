"""One channel, fitted to what a testbed received under known patterns."""

from typing import NamedTuple

import numpy as np
import torch

from risbeam.errors import InputError
from risbeam.physics.channels import CascadedChannels
from risbeam.physics.pilots.observation import from_vectors
from risbeam.physics.surfaces import Surface

HELD_OUT_SHARE = 0.2
# Powers give one real number for each pattern, and not two, and hide the signs too.
PATTERNS_PER_UNKNOWN_FROM_POWER = 4
STARTS, SCREENING_STEPS, STEPS = 32, 150, 600


class Fit(NamedTuple):
    """`error` is the power of the misfit over that received, on `held_out` patterns.

    `varying_error` is over the part that varies with the pattern, which no direct link can hide.
    """

    channels: CascadedChannels
    error: float | None
    varying_error: float | None
    held_out: int


def fit_channel(
    patterns: np.ndarray, received: np.ndarray, has_phase: bool, surface: Surface
) -> Fit:
    """From `patterns` (T, N), and gains or else magnitudes (T, K, M). It uses all T in the end."""
    count, elements = patterns.shape
    members = surface.members(elements).numpy()
    matrix = np.column_stack([patterns[:, members[:, 0]], np.ones(count)])
    needed = matrix.shape[1] * (1 if has_phase else PATTERNS_PER_UNKNOWN_FROM_POWER)
    _require_enough(
        matrix, members[:, 0], needed, "complex samples" if has_phase else "powers alone"
    )
    solve = _least_squares if has_phase else _from_magnitudes
    heard, error, varying_error = received.reshape(count, -1), None, None
    if not heard.any():
        raise InputError("nothing was received under any pattern")
    if (heard == heard[0]).all():
        raise InputError("the same was received under every pattern")
    test = _held_out(matrix, min(int(HELD_OUT_SHARE * count), count - needed))
    if test.any():
        predicted = matrix[test] @ solve(matrix[~test], heard[~test])
        misfit = (abs((predicted if has_phase else abs(predicted)) - heard[test]) ** 2).mean()
        error = float(misfit / (abs(heard[test]) ** 2).mean())
        varying_error = float(misfit / heard.var(0).mean())
    gains = torch.from_numpy(solve(matrix, heard).T.reshape(1, *received.shape[1:], -1))
    # A group is seen only as a whole, so its elements get equal parts.
    paths = surface.spread(gains[..., :-1], elements) / members.shape[1]
    channels = from_vectors(torch.cat([paths, gains[..., -1:]], -1), True)
    return Fit(channels, error, varying_error, int(test.sum()))


def _require_enough(matrix: np.ndarray, leaders: np.ndarray, needed: int, kind: str) -> None:
    """`leaders` has the first element of each group."""
    unknowns, different = matrix.shape[1], len(np.unique(matrix.round(9), axis=0))
    if different < needed:
        raise InputError(
            f"the log has {different} different patterns, and at least {needed} are needed to fit "
            f"{unknowns - 1} elements or groups and a direct link from {kind}"
        )
    if (stuck := (abs(matrix - matrix[0]) < 1e-9).all(0)[:-1]).any():
        raise InputError(
            f"{_named(leaders[stuck])} never change, so their paths cannot be told from the "
            "direct link; add patterns in which they do"
        )
    if (rank := np.linalg.matrix_rank(matrix, rtol=1e-9)) < unknowns:
        freedom = np.linalg.svd(matrix, full_matrices=False)[2][rank:, :-1]
        involved = leaders[abs(freedom).max(0) > 1e-6]
        raise InputError(
            f"the patterns do not tell the elements apart: {unknowns} independent ones are needed, "
            f"and only {rank} are. Add at least {unknowns - rank} in which {_named(involved)} "
            "change separately, or set surface.group if they are wired together"
        )


def _named(elements: np.ndarray) -> str:
    listed = ", ".join(map(str, elements[:12])) + (" ..." if len(elements) > 12 else "")
    return f"the elements {listed} (from 0, along the rows)"


def _held_out(matrix: np.ndarray, count: int) -> np.ndarray:
    """(T,): patterns that the fit can spare. The repeats of a pattern go with it."""
    kinds = np.unique(matrix.round(9), axis=0, return_inverse=True)[1].ravel()
    order = np.random.default_rng(0).permutation(kinds.max() + 1)
    count = count * len(order) // len(matrix)
    while count:
        test = np.isin(kinds, order[:count])
        if np.linalg.matrix_rank(matrix[~test], rtol=1e-9) == matrix.shape[1]:
            return test
        count //= 2
    return np.zeros(len(matrix), bool)


def _least_squares(matrix: np.ndarray, heard: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(matrix, heard)[0]


def _from_magnitudes(matrix: np.ndarray, heard: np.ndarray) -> np.ndarray:
    """Least squares with guessed phases, again and again (Gerchberg and Saxton), from many starts.

    Each receiver keeps a free common phase. Under two states the conjugate fits as well, and it
    gives the same power for every pattern.
    """
    inverse, chance = np.linalg.pinv(matrix), np.random.default_rng(0)

    def refined(gains: np.ndarray, magnitudes: np.ndarray, steps: int) -> np.ndarray:
        for _ in range(steps):
            predicted = matrix @ gains
            gains = inverse @ (predicted * (magnitudes / np.maximum(abs(predicted), 1e-300)))
        misfit = ((abs(matrix @ gains) - magnitudes) ** 2).sum(0)
        return gains[:, misfit.argsort()[:4]]

    found = []
    for magnitudes in heard.T[..., None]:
        starts = chance.normal(size=(matrix.shape[1], 2 * STARTS)).view(complex)
        starts[-1, ::2] *= matrix.shape[1]  # As if the direct link were the strongest path.
        found.append(refined(refined(starts, magnitudes, SCREENING_STEPS), magnitudes, STEPS)[:, 0])
    return np.column_stack(found)
