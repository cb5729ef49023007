"""The one scorer. Every reported rate, of any method, comes from here."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Generic, NamedTuple

import numpy as np
import torch
from torch import Tensor

from risbeam.physics.channels import Channels, as_array, naming_who_needs_links
from risbeam.physics.design import Design, Solver
from risbeam.physics.evaluation import evaluate
from risbeam.physics.feasibility import InfeasibleDesignError, checked_precoder, checked_setting
from risbeam.physics.link import Link
from risbeam.physics.metrics import ONE_USER_SHARE, metrics_of
from risbeam.physics.objectives import Outcome
from risbeam.physics.rates import Array, user_rates
from risbeam.physics.seeds import derive_seed, stream

TEST_DRAWS = 64
# Of the scattering matrices that one batch holds.
ENTRIES_AT_ONCE = 2**22


class Solution(NamedTuple, Generic[Array]):
    """A feasible design and its score, as users get it.

    `phase` (L, N) is in [0, 2 pi), `level` (L, N) is None for continuous phases, W (L, M, K) has
    sum |W|^2 in mW, and `wsr` (L,) and `rates` (L, K) are in bit/s/Hz. `level` counts the states
    in the order given, and `phase` and `amplitude` (L, N) are that state's. `feasible` (L,) says
    whether the constraints are met. A connected surface has `scattering`, and no phases.
    """

    phase: Array
    level: Array | None
    W: Array
    wsr: Array
    rates: Array
    amplitude: Array
    feasible: Array
    phase_through: Array | None = None
    amplitude_through: Array | None = None
    scattering: Array | None = None


class Scored:
    """A design that the surface and the power can give, rated in double precision.

    Where true channels are random, its rates are means over `draws`, which depend on `seed` alone.
    """

    def __init__(
        self,
        design: Design,
        channels: Channels,
        link: Link,
        seed: int,
        draws: int,
        known: Channels | None = None,
    ) -> None:
        self._W = checked_precoder(design, channels, link)
        self._setting = checked_setting(design, self._W, channels, link)
        self._channels, self._amplitude = channels, 1.0 if design.reflects else 0.0
        self._link, self._seed, self._draws = link, seed, draws
        self.design, self._known = design, known or channels

    @cached_property
    def outcome(self) -> Outcome:
        truths = scoring_truths(self._channels, self._link, self._seed, self._draws)
        reflection, W = map(torch.from_numpy, (self._setting.reflection, self._W))
        outcome = evaluate(truths, self._amplitude * reflection, W, self._link)
        return outcome if self._amplitude else replace(outcome, elements=0)

    def metrics(self, registered: Sequence[str] = ()) -> dict[str, Tensor]:
        """`metrics_of` its outcome, and those of the CSI model."""
        of_csi = self._link.csi.metrics(self._known, self._channels, self._link)
        own = {f"test/{name}": values for name, values in of_csi.items()}
        if self.design.by_one_user is not None:
            own[ONE_USER_SHARE] = self.design.by_one_user.cpu().double()
        return metrics_of(self.outcome, self._link, registered) | own

    def tensors(self) -> Solution[Tensor]:
        parts: list[Any] = [None if a is None else torch.from_numpy(a) for a in self.arrays()]
        return Solution(*parts)

    def arrays(self) -> Solution[np.ndarray]:
        """The rates of `outcome` in NumPy, which for one channel is several times as fast."""
        channels, link = self._channels, self._link
        is_exact = not (link.csi.estimates or link.csi.random_truths)
        if link.layout or link.surface.variables or not is_exact:
            outcome = self.outcome
            return self._solution(outcome.rates.numpy(), link.objective.feasible(outcome).numpy())
        gains = channels.map(lambda each: as_array(each).astype(complex, copy=False))  # type: ignore[arg-type,return-value]
        H = gains.through(self._amplitude * self._setting.reflection)
        rates = user_rates(H * link.gain, self._W)
        return self._solution(rates, link.objective.met(rates))

    def _solution(self, rates: np.ndarray, feasible: np.ndarray) -> Solution[np.ndarray]:
        link, (amplitude, phase, _, level, scattering) = self._link, self._setting
        wsr, W = rates.dot(link.weight_list(rates.shape[-1])), self._W * math.sqrt(link.power_mw)
        through: tuple[Any, Any] = None, None
        if link.surface.sides > 1:
            elements = self._channels.elements
            through = phase[:, elements:], amplitude[:, elements:]
            phase, amplitude = phase[:, :elements], amplitude[:, :elements]
            level = None if level is None else level[:, :elements]
        return Solution(phase, level, W, wsr, rates, amplitude, feasible, *through, scattering)


def scoring_truths(channels: Channels, link: Link, seed: int, draws: int) -> Iterator[Channels]:
    """The true channels for `evaluate`, one draw at a time so that memory stays small."""
    data = link.normalise(channels.map(lambda gains: gains.detach().to("cpu", torch.complex128)))
    csi, generator = link.csi, stream(seed, "truths")
    return (csi.truths(data, 1, generator) for _ in range(draws if csi.random_truths else 1))


def known_channels(channels: Channels, link: Link, seed: int) -> Channels:
    """What every method sees of `channels`; it depends on `seed` alone."""
    csi = link.csi
    return csi.known(channels, link, stream(seed, "known")) if csi.estimates else channels


def score(
    design: Design, channels: Channels, link: Link, seed: int = 0, draws: int = TEST_DRAWS
) -> Solution[Tensor]:
    """Check that `design` is feasible, and rate it."""
    return Scored(design, channels, link, seed, draws).tensors()


def in_batches(chunks: Iterable[Channels], link: Link) -> Iterator[Channels]:
    """The chunks, cut further where a design is much larger than its channels."""
    for chunk in chunks:
        length = ENTRIES_AT_ONCE // math.prod(link.surface.scattering_shape(chunk.elements))
        starts = range(0, len(chunk), length)
        yield from (chunk[start : start + length] for start in starts) if starts[1:] else [chunk]


def solve_and_score(
    solver: Solver,
    chunks: Iterable[Channels],
    link: Link,
    seed: int = 0,
    data_seed: int = 0,
    draws: int = TEST_DRAWS,
    name: str = "the method",
) -> Iterator[Scored]:
    """Run a method a chunk at a time. `seed` is the method's, `data_seed` the CSI model's."""
    posed = link.csi.link_for_method(link, solver.supports.robust)
    for index, chunk in enumerate(in_batches(chunks, link)):
        csi_seed = derive_seed(data_seed, "score", index)
        try:
            with naming_who_needs_links(name):
                known = known_channels(chunk, link, csi_seed)
                design = solver.solve(known, posed, derive_seed(seed, "solver", index))
                scored = Scored(design, chunk, link, csi_seed, draws, known)
        except InfeasibleDesignError as error:
            raise InfeasibleDesignError(str(error).replace("the method", name, 1)) from None
        yield scored
