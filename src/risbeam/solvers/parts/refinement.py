"""Successive refinement: one element at a time with W held fixed, alternating with WMMSE."""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from risbeam.physics.objectives import FLOOR_MARGIN
from risbeam.physics.precoders import control_powers, downlink_precoder
from risbeam.physics.rates import squared_magnitude
from risbeam.solvers.kernels.compiled import kernel
from risbeam.solvers.kernels.exact_powers import ranked
from risbeam.solvers.kernels.paths import entry
from risbeam.solvers.kernels.threads import Blocks, share_samples
from risbeam.solvers.parts.expected_rate import Answer, best_answer, fit_precoder, leakage
from risbeam.solvers.parts.precoding import best_precoder, floor_powers
from risbeam.solvers.parts.problem import Problem

MAX_PASSES = 100
# A sample has converged when a pass raises its rate by less than this share.
TOLERANCE = 1e-5
POWER_STEPS = 3
# A continuous phase is found by halving the step this many times, to pi / 512.
HALVINGS = 9


def refine(problem: Problem, control: Tensor, powers: Tensor, seed: int) -> Answer:
    """Alternate passes and W until neither gains, from any controls and uplink `powers` (L, K).

    W takes the MMSE form at which WMMSE converges, reached directly through the uplink powers.
    """
    control, powers, H = control.clone(), powers.clone(), problem.channel(control)
    floors = problem.floors
    rate = torch.zeros(len(problem), dtype=torch.float64)
    active = torch.arange(len(problem))
    for _ in range(MAX_PASSES):
        part = problem[active].at(control[active])
        leak = leakage(part)
        if floors is not None:
            powers[active] = floor_powers(part, H[active], floors * FLOOR_MARGIN, None)
        W = downlink_precoder(H[active], powers[active], leak)
        control[active], reached = element_pass(part, control[active], H[active], W)
        H[active] = part.channel(control[active])
        powers[active] = control_powers(H[active], powers[active], part.weights, leak, POWER_STEPS)
        gaining = reached > rate[active] * (1 + TOLERANCE)
        rate[active] = reached
        active = active[gaining]
        if len(active) == 0:
            break
    control = problem.response.on_grid(control)
    if floors is not None:
        return control, best_precoder(problem, control, seed)
    problem = problem.at(control)
    W = fit_precoder(problem, H, downlink_precoder(H, powers, leakage(problem)), seed)
    return best_answer(
        problem, [(control, W), (control, best_precoder(problem, control, seed))], seed
    )


def element_pass(problem: Problem, control: Tensor, H: Tensor, W: Tensor) -> tuple[Tensor, Tensor]:
    """The controls after one pass, and their objective (L,) in nats."""
    noise = torch.ones(H.shape[:2], dtype=torch.float64)
    if (leak := leakage(problem)) is not None:
        noise += ((leak @ squared_magnitude(W)) * (1 - torch.eye(H.shape[1]))).sum(-1)
    G, Hr = problem.factors()
    response = problem.response
    beams = (G.flatten(1, -2) @ W).view(*G.shape[:-1], -1)
    # Ideal elements need no list of states, and may have none.
    states = response.states()[: 0 if response.ideal else None]
    floors = problem.weights[:0] if problem.floors is None else problem.floors
    inputs = (
        Hr,
        beams,
        H @ W,
        noise,
        problem.weights,
        floors,
        states,
        response.reflection(control),
    )
    settings = problem.link.levels or 0, problem.floors_are_enough
    arrays = [np.ascontiguousarray(tensor.numpy(force=True)) for tensor in inputs]
    new_control, rates = control.numpy().copy(), np.empty(len(problem))

    def work(blocks: Blocks) -> None:
        for block in blocks:
            _compiled_pass(*arrays, *settings, new_control, rates, *block)

    share_samples(work, len(problem))
    return torch.from_numpy(new_control), torch.from_numpy(rates)


@kernel
def _compiled_pass(
    Hr: NDArray[Any],
    beams: NDArray[Any],
    received: NDArray[Any],
    noise: NDArray[Any],
    weights: NDArray[Any],
    floors: NDArray[Any],
    states: NDArray[Any],
    reflection: NDArray[Any],
    levels: int,
    enough: bool,
    control: NDArray[Any],
    rates: NDArray[Any],
    first: int,
    stop: int,
) -> None:
    """`beams` is G W (L, N, K) and `received` is H W (L, K, K); 0 `levels` means continuous.

    Elements that are not ideal start at `reflection` (L, N), and choose among `states`. With no
    `floors` the objective is the sum rate.
    """
    users, elements = Hr.shape[1:]
    levels = len(states) or levels
    tries = levels or 2 * HALVINGS + 2
    angles, turns = np.empty(tries), np.empty(tries, np.complex128)
    for t in range(tries):
        # Continuous: stay, reverse, and then each smaller step either way from the best so far.
        angles[t] = 2 * math.pi * t / levels if levels else (-1) ** t * math.pi / 2 ** (t // 2)
        angles[0] = 0
        turns[t] = complex(math.cos(angles[t]), math.sin(angles[t]))
    turns[: len(states)] = states
    worth = (weights[: len(floors)] * floors).sum()
    for sample in range(first, stop):
        Y, sent = received[sample], beams[sample]
        for n in range(elements):
            old = complex(math.cos(control[sample, n]), math.sin(control[sample, n]))
            if len(states):
                old = reflection[sample, n]
            best, best_angle, best_rate = old, control[sample, n], -1.0
            for t in range(tries):
                tried = turns[t] if levels else best * turns[t]
                rate, fraction = 0.0, math.inf
                for k in range(users):
                    path = (tried - old) * Hr[sample, k, n]
                    signal, disturbance = 0.0, noise[sample, k]
                    for j in range(users):
                        arriving = Y[k, j] + path * entry(sent, n, k, j)
                        if j == k:
                            signal = arriving.real**2 + arriving.imag**2
                        else:
                            disturbance += arriving.real**2 + arriving.imag**2
                    own = math.log(1 + signal / disturbance)
                    rate += weights[k] * own
                    if len(floors) and floors[k] > 0:
                        fraction = min(fraction, own / floors[k])
                if len(floors):
                    rate = ranked(rate, fraction, worth, enough)
                if rate > best_rate:
                    best, best_rate = tried, rate
                    best_angle = angles[t] if levels else best_angle + angles[t]
            for k in range(users):
                for j in range(users):
                    Y[k, j] += (best - old) * Hr[sample, k, n] * entry(sent, n, k, j)
            control[sample, n], rates[sample] = best_angle, best_rate
