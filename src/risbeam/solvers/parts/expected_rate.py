"""The rate that a solver can expect from the estimate and eta, and the W that raises it.

The error in H is a sum over N elements, so it is drawn as a Gaussian. These draws are the solver's
own: the scorer's true channels come from another stream.
"""

import math
from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor

from risbeam.physics.objectives import OnRates
from risbeam.physics.precoders import normalise_power
from risbeam.physics.rates import squared_magnitude
from risbeam.physics.seeds import stream
from risbeam.solvers.parts.problem import Problem

FITTING_DRAWS = 128
FITTING_STEPS = 4
JUDGING_DRAWS = 256
# Interference that fades costs less than steady interference of the same mean, since the mean of
# a log is below the log of the mean. The limit at high SNR is exp(-Euler's constant) = 0.56.
FADING_DISCOUNT = 0.6

# Controls (L, C) and W (L, M, K), in the problem's basis.
Answer = tuple[Tensor, Tensor]


def leakage(problem: Problem) -> Tensor | None:
    """The steady interference (L, K, M) that costs about as much as the error does."""
    return None if problem.variance is None else FADING_DISCOUNT * problem.variance


def draw_around(problem: Problem, H: Tensor, draws: int, generator: torch.Generator) -> Tensor:
    """Channels (L, K, draws, M) around H; only H itself when it is exact."""
    if problem.variance is None:
        return H[:, :, None]
    antennas = H.shape[-1]
    unit = torch.randn(draws // 2, antennas, generator=generator, dtype=H.dtype)
    # Exact first and second moments take most of the noise out of a mean over few draws.
    if len(unit) >= antennas:
        unit = torch.linalg.qr(unit).Q * len(unit) ** 0.5
    return torch.addcmul(
        H[:, :, None], problem.variance.sqrt().to(H)[:, :, None], torch.cat([unit, -unit])
    )


def reception(draws: Tensor, W: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """h_k w_j (L, K, S, K), the wanted part h_k w_k and the noise plus interference (L, K, S)."""
    users = W.shape[-1]
    received = (draws.flatten(1, 2) @ W).unflatten(1, (users, -1))
    others = 1 - torch.eye(users, dtype=torch.float64)
    noise = 1 + (squared_magnitude(received) @ others[..., None])[..., 0]
    return received, received.diagonal(dim1=1, dim2=3).mT, noise


def drawn_rates(draws: Tensor, W: Tensor) -> Tensor:
    """The rates (L, K, S) in nats, on `draws` (L, K, S, M)."""
    _, wanted, noise = reception(draws, W)
    return (squared_magnitude(wanted) / noise).log1p()


def mean_rate(draws: Tensor, W: Tensor, weights: Tensor) -> Tensor:
    """The WSR (L,) in nats, averaged over `draws`."""
    return (drawn_rates(draws, W).mean(-1) * weights).sum(-1)


def mean_wmmse_terms(draws: Tensor, W: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """`precoders.wmmse_terms` averaged over `draws`, without a matrix for each draw."""
    _, wanted, noise = reception(draws, W)
    signal = squared_magnitude(wanted)
    scale = weights[:, None] / (draws.shape[2] * noise)
    load = (scale * signal / (signal + noise)).flatten(1)[..., None]
    rows = draws.flatten(1, 2)
    ridge = load.sum(1, keepdim=True).clamp_min(1e-30) * torch.eye(draws.shape[-1])
    target = ((scale * wanted.conj())[:, :, None] @ draws)[:, :, 0].mH
    return rows.mH @ (load * rows) + ridge, target


def fit_precoder(problem: Problem, H: Tensor, W: Tensor, seed: int) -> Tensor:
    """Improve W by WMMSE on the mean rate. A few steps only: more would fit the draws."""
    draws = draw_around(problem, H, FITTING_DRAWS, stream(seed, "fitting"))
    for _ in range(FITTING_STEPS):
        W = normalise_power(torch.linalg.solve(*mean_wmmse_terms(draws, W, problem.weights)))
    return W


def best_answer(problem: Problem, answers: Sequence[Answer], seed: int) -> Answer:
    """For each sample, the best answer by its expected rates; the first of equals."""
    if len(answers) == 1:
        return answers[0]
    centre = torch.zeros_like(answers[0][1].mT)

    def errors_of(posed: Problem) -> Tensor:
        return draw_around(posed, centre, JUDGING_DRAWS, stream(seed, "judging"))

    # Every answer meets the same errors, scaled to its own amplitudes.
    common = errors_of(problem) if problem.path_variance is None else None
    rates, objective = [], cast(OnRates, problem.link.objective)
    for control, W in answers:
        errors = errors_of(problem.at(control)) if common is None else common
        expected = drawn_rates(errors + problem.channel(control)[:, :, None], W).mean(-1)
        rates.append(objective.value_of_rates(expected / math.log(2), problem.weights))
    winner = torch.stack(rates).argmax(0), torch.arange(len(problem))
    controls, precoders = zip(*answers, strict=True)
    return torch.stack(controls)[winner], torch.stack(precoders)[winner]
