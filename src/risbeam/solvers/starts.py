"""Phases (L, N) for the baselines to start from."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from risbeam.physics.design import level_phase
from risbeam.physics.rates import squared_magnitude
from risbeam.physics.seeds import derive_seed, stream
from risbeam.solvers.problem import Problem

ALIGNMENT_STEPS = 10
MAX_STARTS = 100


def random_phases(problem: Problem, seed: int) -> Tensor:
    """Uniform over the levels, or over the circle if phases are continuous."""
    shape, generator = (len(problem), problem.channels.elements), stream(seed, "phases")
    if problem.levels is None:
        return 2 * math.pi * torch.rand(shape, generator=generator, dtype=torch.float64)
    return level_phase(torch.randint(problem.levels, shape, generator=generator), problem.levels)


def aligned_phases(problem: Problem, phase: Tensor) -> Tensor:
    """Continuous phases that serve the best single user, by power iteration from `phase`."""
    G, Hr, Hd = problem.channels.G, problem.channels.Hr, problem.channels.Hd
    # Row k of these is the surface and the channel of user k, served alone.
    H = problem.channel(phase)
    for _ in range(ALIGNMENT_STEPS):
        reflection = (Hr * (H.conj() @ G.mT)).sgn().conj()
        H = (Hr * reflection) @ G + (0 if Hd is None else Hd)
    user = (problem.weights * squared_magnitude(H).sum(-1).log1p()).argmax(-1)
    return reflection[torch.arange(len(problem)), user].angle()


def starting_phases(problem: Problem, starts: int, seed: int) -> Iterator[Tensor]:
    """Random phases, then the best single user's, then more random ones."""
    for start in range(starts):
        phase = random_phases(problem, derive_seed(seed, "start", start))
        yield aligned_phases(problem, phase) if start == 1 else phase
