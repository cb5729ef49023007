"""Scoring a method on test channels, and the metrics that sum it up."""

import time
from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from risbeam.data.case import Case
from risbeam.physics.channels import Channels, in_chunks
from risbeam.physics.design import Design, Solver
from risbeam.physics.link import Link
from risbeam.physics.scoring import solve_and_score
from risbeam.store.records import Metrics
from risbeam.training.history import HARD_OBJECTIVE

# A user below this rate, in bit/s/Hz, counts as unserved.
UNSERVED_RATE = 0.1


@dataclass(frozen=True)
class Scores:
    """`rates` (L, K) are in bit/s/Hz."""

    rates: Tensor
    metrics: Metrics
    seconds_per_channel: float


class _Timed:
    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.seconds = 0.0

    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        if not self.seconds:
            # One untimed sample first, to load any compiled code.
            self.solver.solve(channels[:1], link, seed)
        start = time.perf_counter()
        design = self.solver.solve(channels, link, seed)
        self.seconds += time.perf_counter() - start
        return design


def score_on(
    solver: Solver, chunks: Iterable[Channels], case: Case, seed: int, name: str, timed: bool = True
) -> Scores:
    data, clock, link = case.source.data, _Timed(solver), case.floor.added_to(case.link)
    scored = clock if timed else solver
    solutions = solve_and_score(scored, chunks, link, seed, data.seed, data.test_draws, name)
    rates, held = map(torch.cat, zip(*((one.rates, one.held) for one in solutions), strict=True))
    return Scores(rates, summarise(rates, held, link), clock.seconds / len(rates))


def validation_metrics(solver: Solver, case: Case, seed: int, name: str) -> Metrics:
    channels = case.source.splits(1, case.link.eta).validation
    scores = score_on(solver, in_chunks(channels), case, seed, name)
    metrics = {"val/wsr_hard": scores.metrics["test/wsr"]}
    if case.link.objective.name != "wsr":
        metrics[HARD_OBJECTIVE] = scores.metrics["test/objective"]
    return metrics | {"val/seconds_per_channel": scores.seconds_per_channel}


def summarise(rates: Tensor, held: Tensor, link: Link) -> Metrics:
    """From the `rates` (L, K) and `held` (L,) of solutions."""
    means, objective = rates.mean(0), link.objective
    weights = link.user_weights(len(means))
    metrics = {"test/wsr": means @ weights, "test/min_rate": rates.amin(-1).mean()}
    metrics |= {f"test/rate_user_{user}": rate for user, rate in enumerate(means, 1)}
    metrics["test/unserved_share"] = (rates < UNSERVED_RATE).any(-1).double().mean()
    if objective.name != "wsr":
        metrics["test/objective"] = objective.value(rates, weights).mean()
    if objective.min_rates is not None:
        metrics["test/min_rate_share"] = torch.tensor(objective.met(rates.numpy()).mean())
        if link.eta > 0:
            metrics["test/min_rate_share_true"] = held.mean()
    return {name: float(value) for name, value in metrics.items()}
