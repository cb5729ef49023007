"""Gradient ascent on any objective, for many candidate designs of each channel at once.

Nothing here knows which objective, surface or CSI model it has: it only calls `evaluate`.
W is kept in one of the forms of `forms.py`.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from risbeam.physics import streams
from risbeam.physics.channels import Channels
from risbeam.physics.design import reflection_at
from risbeam.physics.evaluation import effective_channel, evaluate
from risbeam.physics.link import Link
from risbeam.physics.precoders import within_power
from risbeam.physics.scoring import TEST_DRAWS
from risbeam.physics.seeds import stream
from risbeam.solvers.parts.forms import form_for

# Where true channels are random: those drawn anew for each step, and those that judge candidates.
STEP_DRAWS, JUDGING_DRAWS = 2, 32
# Adam's first step: for controls in radians, for powers in nepers, and for the entries of W.
CONTROL_STEP, POWER_STEP, PRECODER_STEP = 0.3, 0.2, 0.005
AMPLITUDE_STEP = 0.1
# Standard errors by which a floor is exceeded, where rates are means over drawn channels.
SAFETY = 2.5
MOMENTUM, SQUARES_MOMENTUM = 0.8, 0.95
POWER_ITERATIONS, PRECODER_ITERATIONS = 80, 40
FAR_SCALES = (4.0, 2.0, 2.0, 1.0)


class Candidates(NamedTuple):
    """T designs for each of L samples.

    `control` is (T, L, C), and `powers` (T, L, P) are the parameters of the form of W.
    `amplitude_control` (T, L, C) is empty unless the surface has free amplitudes.
    """

    control: Tensor
    powers: Tensor
    amplitude_control: Tensor


class Ascent:
    """For one batch of channels, as a method knows them. An `amplitude` that is given stays."""

    def __init__(
        self, channels: Channels, link: Link, seed: int, amplitude: Tensor | None = None
    ) -> None:
        self.link, self.surface, self.given = link, link.surface, amplitude
        self.passive_link = link.as_passive(channels.elements)
        self.elements = link.surface.sides * channels.elements
        self.generator = stream(seed, "ascent")
        self.form = form_for(link, channels.shape)
        with torch.inference_mode(False):
            copied = channels.map(lambda each: each.detach().to("cpu", torch.cdouble, copy=True))
            self.channels = link.normalise(copied)
            self.judging_truths = link.csi.truths(self.channels, JUDGING_DRAWS, self.generator)

    def start(self, control: Tensor, powers: Tensor) -> Candidates:
        is_free = self.surface.free_amplitudes and self.given is None
        groups = control.shape[-1] // self.surface.sides if is_free else 0
        control = control.expand(len(powers), -1, -1)
        return Candidates(control, powers, powers.new_zeros(*powers.shape[:2], groups))

    def amplitude(self, amplitude_control: Tensor) -> Tensor | None:
        """(..., L, sides N); None for a passive surface."""
        if not amplitude_control.shape[-1]:
            return self.given
        of_elements = self.link.surface.spread(amplitude_control, self.channels.elements)
        return self.surface.amplitudes(of_elements, self.channels, self.link)

    def reflection(self, control: Tensor, amplitude_control: Tensor) -> Tensor:
        reflection = reflection_at(control, self.passive_link, self.elements)
        amplitude = self.amplitude(amplitude_control)
        return reflection if amplitude is None else amplitude * reflection

    def channel(self, reflection: Tensor) -> Tensor:
        """H as it is known, with all its rows."""
        return effective_channel(self.channels, reflection, self.link)

    def value(self, candidates: Candidates, done: float | None = None) -> Tensor:
        """The objective (T, L). All candidates meet the same true channels.

        For a step of an ascent, `done` says how far that is.
        """
        reflection = self.reflection(candidates.control, candidates.amplitude_control)
        return self.value_of(reflection, self._precoder(reflection, candidates.powers), done)

    def value_of(self, reflection: Tensor, W: Tensor, done: float | None = None) -> Tensor:
        truths = self.judging_truths if done is None else self._step_truths()
        outcome = evaluate([truths], reflection, W, self.link)
        return self.link.objective.smoothed(outcome, 1.0 if done is None else done)

    def best(self, candidates: Candidates) -> Candidates:
        """Each channel's best candidate (T = 1), with amplitudes that the surface can take."""
        candidates = candidates._replace(
            amplitude_control=self.surface.nearest_control(candidates.amplitude_control)
        )
        each = [self.value(Candidates(*parts)) for parts in zip(*candidates, strict=True)]
        best = torch.stack(each).argmax(0)[None, :, None]
        return Candidates(*(part.take_along_dim(best, 0) for part in candidates))

    def climb(
        self, candidates: Candidates, steps: int, scale: float = 1.0, pull: float = 0.0
    ) -> Candidates:
        """Move all parts together, at `scale` times the usual step size.

        With `pull`, each step also takes a control a growing part of the way, up to that much, to
        its nearest state. The elements that have not arrived then make up for those that have.
        """

        def project(parts: Sequence[Tensor], done: float) -> None:
            control, powers, amplitude_control = parts
            powers[..., -1].clamp_(max=0)
            if pull:
                offset = (control - self.link.response.on_grid(control) + math.pi) % math.tau
                control -= pull * done**2 * (offset - math.pi)
                amplitude_control.lerp_(
                    self.surface.nearest_control(amplitude_control), pull * done**2
                )

        def value(done: float, *parts: Tensor) -> Tensor:
            # A climb with a pull is the second half of an ascent.
            return self.value(Candidates(*parts), (bool(pull) + done) / 2)

        step_sizes = [scale * step for step in (CONTROL_STEP, POWER_STEP, AMPLITUDE_STEP)]
        return Candidates(*_adam(value, candidates, step_sizes, steps, project))

    def best_precoder(
        self, control: Tensor, earlier: Candidates | None = None
    ) -> tuple[Tensor, Tensor]:
        """The best W and amplitude control for `control` (L, C), also from `earlier`."""
        with torch.inference_mode(False):
            control = control.clone()
        unset = self.start(control, self.form.starts(1, len(control))).amplitude_control[0]
        H, link = self.channel(self.reflection(control, unset)), self.link
        is_exact = not (self.surface.free_amplitudes or link.csi.random_truths)
        if is_exact and link.objective.among(["wsr"]):
            ended = self.form.precoder(H, earlier.powers[0]) if earlier else None
            H, weights = H[..., : self.form.streams, :], link.user_weights(self.form.users)
            return streams.best_precoder(H, weights, link.power_axes, ended), unset
        starts = _joined(self.start(control, self.form.starts_at(H)), earlier)

        def structured(done: float, powers: Tensor, amplitude_control: Tensor) -> Tensor:
            return self.value(Candidates(control, powers, amplitude_control), done)

        def project(parts: Sequence[Tensor], done: float) -> None:
            parts[0][..., -1].clamp_(max=0)
            parts[1].lerp_(self.surface.nearest_control(parts[1]), done**4)

        # The best gains of an active surface may lie decades from those that the cap suggests.
        is_far = self.link.objective.charges_power and starts.amplitude_control.shape[-1]
        steps = [POWER_STEP, AMPLITUDE_STEP]
        for scale in FAR_SCALES if is_far else (1.0,):
            sizes = [scale * step for step in steps]
            found = _adam(structured, starts[1:], sizes, POWER_ITERATIONS, project)
            starts = self.best(_joined(starts, Candidates(starts.control, *found)))
        _, powers, amplitude_control = (part[0] for part in starts)
        with torch.inference_mode(False):
            reflection = self.reflection(control, amplitude_control.clone())
        W = self._precoder(reflection, powers)
        exact = self.form.exact(self.channel(reflection), W, partial(self._sure_rates, reflection))
        if exact is not None:
            return self.affordable(exact, reflection), amplitude_control

        # An objective that also looks at W itself may want another form.
        def free(done: float, parts: Tensor) -> Tensor:
            W = self.affordable(torch.view_as_complex(parts), reflection)
            return self.value_of(reflection, W, 1.0)

        size = PRECODER_STEP / math.sqrt(self.link.subcarriers or 1)
        (parts,) = _adam(free, [torch.view_as_real(W.resolve_conj())], [size], PRECODER_ITERATIONS)
        other = self.affordable(torch.view_as_complex(parts), reflection)
        W, sure_snr = self.better(reflection, W, other), partial(self._sure_snr, reflection)
        return link.objective.mended(W, sure_snr, link.power_axes), amplitude_control

    def better(self, reflection: Tensor, W: Tensor, other: Tensor) -> Tensor:
        wins = self.value_of(reflection, other) > self.value_of(reflection, W)
        return torch.where(wins.view(-1, *[1] * (W.ndim - 1)), other, W)

    def affordable(self, W: Tensor, reflection: Tensor) -> Tensor:
        W = within_power(W, self.link.power_axes)
        return self.surface.within_budget(W, reflection, self.channels, self.link)

    def _precoder(self, reflection: Tensor, powers: Tensor) -> Tensor:
        W = self.form.precoder(self.channel(reflection), powers)
        return self.surface.within_budget(W, reflection, self.channels, self.link)

    def _sure_rates(self, reflection: Tensor, W: Tensor) -> Tensor:
        """(L, K), which the scorer's own draws will seldom fall short of."""
        return _sure(evaluate([self.judging_truths], reflection, W, self.link).rates_by_truth)

    def _sure_snr(self, reflection: Tensor, W: Tensor) -> Tensor:
        """The same of the observers' SNRs (L, E)."""
        outcome = evaluate([self.judging_truths], reflection, W, self.link)
        return _sure(outcome.observer_snr_by_truth)

    def _step_truths(self) -> Channels:
        return self.link.csi.truths(self.channels, STEP_DRAWS, self.generator)


def _sure(by_truth: Tensor) -> Tensor:
    mean, error = by_truth.mean(0), by_truth.detach().std(0, correction=0)
    return (mean - SAFETY * (error * (1 / JUDGING_DRAWS + 1 / TEST_DRAWS) ** 0.5)).maximum(mean / 4)


def _joined(first: Candidates, second: Candidates | None) -> Candidates:
    return Candidates(*map(torch.cat, zip(first, second, strict=True))) if second else first


@torch.inference_mode(False)
@torch.enable_grad()
def _adam(
    value: Callable[..., Tensor],
    start: Sequence[Tensor],
    step_sizes: Sequence[float],
    steps: int,
    project: Callable[[Sequence[Tensor], float], None] = lambda parts, done: None,
) -> list[Tensor]:
    """Maximise `value(done, *parts)`, with step sizes that fall to zero.

    Adam scales each coordinate alone, so candidates do not disturb each other, and the objective's
    unit does not matter. `torch.optim` would take seconds to import.
    """
    parts = [part.clone().requires_grad_() for part in start]
    means, squares = ([torch.zeros_like(part) for part in parts] for _ in range(2))
    for step in range(1, steps + 1):
        total = value(step / steps, *parts).sum()
        slopes = torch.autograd.grad(total, parts, materialize_grads=True)
        decay = (1 + math.cos(math.pi * (step - 1) / steps)) / 2
        unbiased = math.sqrt(1 - SQUARES_MOMENTUM**step) / (1 - MOMENTUM**step)
        with torch.no_grad():
            for part, slope, mean, square, size in zip(
                parts, slopes, means, squares, step_sizes, strict=True
            ):
                slope = slope.nan_to_num(0.0, 0.0, 0.0)
                mean.lerp_(slope, 1 - MOMENTUM)
                square.lerp_(slope.square(), 1 - SQUARES_MOMENTUM)
                part.addcdiv_(mean, square.sqrt() + 1e-100, value=size * decay * unbiased)
            project(parts, step / steps)
    return [part.detach() for part in parts]
