"""`objective=sensing`: the weighted sum rate, while each observer gets `sensing.min_snr_db`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from risbeam.physics.objectives import Objective, Outcome
from risbeam.physics.part import Level
from risbeam.physics.precoders import normalise_power, positive
from risbeam.physics.rates import squared_magnitude

# What a squared dB of shortfall first costs of log WSR; it grows to 1. An ascent that meets the
# constraint first and serves the users afterwards ends much lower.
FIRST_COST = 0.01
# So that a W which was saved in single precision still meets it.
MARGIN_DB = 1e-3
STRICTER_DB = (0.5, 2.0)
MENDING_STEPS, LONGEST_STEP = 120, 0.2


@dataclass(frozen=True)
class Sensing(Objective):
    """The keys `sensing.*`.

    An ascent comes near the SNR by the penalty in `smoothed`, and `mended` moves W the rest of the
    way. Where W alone cannot, the phases are designed again for a `stricter` SNR.
    """

    min_snr_db: Level = 10.0

    needs_observers = True

    def value(self, outcome: Outcome) -> Tensor:
        """The WSR, or 0 where the constraint is missed."""
        return (outcome.rates @ outcome.weights) * self._is_lit(outcome)

    def feasible(self, outcome: Outcome) -> Tensor:
        return super().feasible(outcome) & self._is_lit(outcome)

    def metrics(self, outcome: Outcome) -> dict[str, Tensor]:
        both = {} if self.min_rates is None else {"feasible_share": self.feasible(outcome)}
        return {"sensing_share": self._is_lit(outcome)} | both

    def smoothed(self, outcome: Outcome, done: float) -> Tensor:
        short = self.short_db(outcome.observer_snr).relu().double()
        # Nearly the largest shortfall, but without a kink where two are equal.
        square = (short.pow(8).sum(-1) + 1e-60).pow(1 / 4).to(outcome.rates)
        return (outcome.rates @ outcome.weights + 1e-9).log() - FIRST_COST ** (1 - done) * square

    @torch.inference_mode(False)
    @torch.enable_grad()
    def mended(
        self, W: Tensor, sure_snr: Callable[[Tensor], Tensor], axes: tuple[int, ...]
    ) -> Tensor:
        """Newton steps towards the weakest observer, until it has enough or can get no more.

        After an ascent, every short way to the constraint costs the same rate, to first order.
        """
        W, nearest = W.clone(), W
        least, of_sample = W.real.new_full([len(W)], math.inf), (-1, *[1] * (W.ndim - 1))
        for step in range(MENDING_STEPS):
            sent = normalise_power(W.requires_grad_(), axes) if step else W.requires_grad_()
            short = self.short_db(sure_snr(sent)).amax(-1) + MARGIN_DB
            (slope,) = torch.autograd.grad(short.sum(), W)
            W, short = sent.detach(), short.detach()
            nearest = torch.where((short < least).view(of_sample), W, nearest)
            least = least.fmin(short)
            if (least <= 0).all():
                break
            size = positive(squared_magnitude(slope).flatten(1).sum(1)).sqrt()
            wanted = (least > 0) * (short + MARGIN_DB) / size
            length = wanted.clamp_max(LONGEST_STEP * (1 - step / MENDING_STEPS) ** 2) * (step > 0)
            W = W - (slope * (length / size).view(of_sample)).nan_to_num()
        return nearest

    def stricter(self) -> list[Self]:
        return [replace(self, min_snr_db=self.min_snr_db + more) for more in STRICTER_DB]

    def short_db(self, snr: Tensor) -> Tensor:
        return self.min_snr_db - 10 * snr.clamp_min(1e-30).log10()

    def _is_lit(self, outcome: Outcome) -> Tensor:
        return (self.short_db(outcome.observer_snr) <= 0).all(-1)
