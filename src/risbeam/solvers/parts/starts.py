"""Controls (L, C) for the baselines to start from."""

import math
from collections.abc import Iterator
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from risbeam.physics.link import Link
from risbeam.physics.rates import squared_magnitude
from risbeam.physics.response import level_phase
from risbeam.physics.seeds import derive_seed, stream
from risbeam.solvers.parts.problem import Problem

ALIGNMENT_STEPS = 10
# The types of the methods' options, which `make_solver` checks.
Starts = Annotated[int, Field(strict=True, ge=1, le=100)]
Steps = Annotated[int, Field(strict=True, ge=1, le=100_000)]


def random_controls(shape: tuple[int, ...], link: Link, seed: int) -> Tensor:
    """Uniform over the levels, or over the circle if phases are continuous."""
    generator = stream(seed, "phases")
    if link.levels is None:
        return 2 * math.pi * torch.rand(shape, generator=generator, dtype=torch.float64)
    return level_phase(torch.randint(link.levels, shape, generator=generator), link.levels)


def starting_points(problem: Problem, starts: int, seed: int) -> Iterator[tuple[Tensor, Tensor]]:
    """Controls and uplink powers (L, K): random, then the best single user's, then more random.

    A random start serves every user. Its best W would often serve only one, and a method that
    alternates never brings the others back.
    """
    shape = len(problem), problem.channels.elements
    for start in range(starts):
        control = random_controls(shape, problem.link, derive_seed(seed, "start", start))
        if start == 1:
            yield _best_single_user(problem, control)
        else:
            yield control, problem.weights.repeat(len(problem), 1)


def _best_single_user(problem: Problem, control: Tensor) -> tuple[Tensor, Tensor]:
    """Power iteration from `control`, and all the power for that user.

    Ideal elements get continuous phases, and others their states.
    """
    channels, response = problem.channels, problem.response
    # Row k of these is the surface and the channel of user k, served alone.
    H = problem.channel(control)
    for _ in range(ALIGNMENT_STEPS):
        pull = channels.paths_along(H.conj())
        if response.ideal:
            reflection = pull.sgn().conj()
        else:
            control = response.control_along(pull)
            reflection = response.reflection(control)
        H = channels.through_each(reflection)
    user = (problem.weights * squared_magnitude(H).sum(-1).log1p()).argmax(-1)
    powers = torch.eye(len(problem.weights), dtype=torch.float64)[user]
    chosen = torch.arange(len(problem)), user
    return reflection[chosen].angle() if response.ideal else control[chosen], powers
