"""Phases (L, N) for the baselines to start from."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from risbeam.physics.design import level_phase
from risbeam.physics.rates import squared_magnitude
from risbeam.physics.seeds import derive_seed, stream
from risbeam.solvers.parts.problem import Problem

ALIGNMENT_STEPS = 10
MAX_STARTS = 100


def random_phases(problem: Problem, seed: int) -> Tensor:
    """Uniform over the levels, or over the circle if phases are continuous."""
    shape, generator = (len(problem), problem.channels.elements), stream(seed, "phases")
    if problem.levels is None:
        return 2 * math.pi * torch.rand(shape, generator=generator, dtype=torch.float64)
    return level_phase(torch.randint(problem.levels, shape, generator=generator), problem.levels)


def starting_points(problem: Problem, starts: int, seed: int) -> Iterator[tuple[Tensor, Tensor]]:
    """Phases and uplink powers (L, K): random, then the best single user's, then more random.

    A random start serves every user. Its best W would often serve only one, and a method that
    alternates never brings the others back.
    """
    for start in range(starts):
        phase = random_phases(problem, derive_seed(seed, "start", start))
        if start == 1:
            yield _best_single_user(problem, phase)
        else:
            yield phase, problem.weights.repeat(len(problem), 1)


def _best_single_user(problem: Problem, phase: Tensor) -> tuple[Tensor, Tensor]:
    """Continuous phases by power iteration from `phase`, and all the power for that user."""
    G, Hr, Hd = problem.channels.G, problem.channels.Hr, problem.channels.Hd
    # Row k of these is the surface and the channel of user k, served alone.
    H = problem.channel(phase)
    for _ in range(ALIGNMENT_STEPS):
        reflection = (Hr * (H.conj() @ G.mT)).sgn().conj()
        H = (Hr * reflection) @ G + (0 if Hd is None else Hd)
    user = (problem.weights * squared_magnitude(H).sum(-1).log1p()).argmax(-1)
    powers = torch.eye(len(problem.weights), dtype=torch.float64)[user]
    return reflection[torch.arange(len(problem)), user].angle(), powers
