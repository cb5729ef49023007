"""The one scorer. Every reported rate, of any method, comes from `score`."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from risbeam.errors import RisbeamError
from risbeam.physics.channels import Channels, naming_who_needs_links, scaled
from risbeam.physics.design import Design, Solver, control_of
from risbeam.physics.estimation import draw_truths
from risbeam.physics.link import Link
from risbeam.physics.rates import channel_through, squared_magnitude, user_rates
from risbeam.physics.response import wrapped
from risbeam.physics.seeds import derive_seed, stream

TEST_DRAWS = 64
# Room for single-precision rounding, which `score` then removes.
FEASIBILITY_TOLERANCE = 1e-4
_IDEAL_HINT = "; if it is made for an ideal surface, add design_for=ideal"


class InfeasibleDesignError(RisbeamError):
    """A method asked for what the surface or the power cannot give."""


@dataclass(frozen=True)
class Solution:
    """A feasible design and its score.

    `phase` (L, N) is in [0, 2 pi), `level` (L, N) is None for continuous phases, W (L, M, K) has
    sum |W|^2 in mW, and `wsr` (L,) and `rates` (L, K) are in bit/s/Hz. `level` counts the states
    in the order given, and `phase` and `amplitude` (L, N) are that state's. `feasible` (L,) says
    whether `rates` meet the minimum rates, and `held` (L,) on what share of true channels they do.
    """

    phase: Tensor
    level: Tensor | None
    W: Tensor
    wsr: Tensor
    rates: Tensor
    amplitude: Tensor
    feasible: Tensor
    held: Tensor


def score(
    design: Design, channels: Channels, link: Link, seed: int = 0, draws: int = TEST_DRAWS
) -> Solution:
    """Check that `design` is feasible and rate it in double precision.

    With eta > 0 the rates are means over `draws` true channels, which depend on `seed` alone.
    """
    _check_shapes(design, channels)
    amplitude, phase, level = _hard_states(design, link)
    hard = Design(phase, design.W, design.reflects, level)
    return _rated(hard, amplitude, channels, link, seed, draws)


def score_soft(
    control: Tensor, W: Tensor, channels: Channels, link: Link, seed: int, draws: int
) -> Solution:
    """`score` for controls (L, C) between the states, which no board can take: for validation."""
    control = link.surface.spread(control.detach().cpu().double(), channels.elements)
    amplitude, phase = link.response.polar(control)
    soft = Design(wrapped(phase), W)
    _check_shapes(soft, channels)
    return _rated(soft, amplitude, channels, link, seed, draws)


def solve_and_score(
    solver: Solver,
    chunks: Iterable[Channels],
    link: Link,
    seed: int = 0,
    data_seed: int = 0,
    draws: int = TEST_DRAWS,
    name: str = "the method",
) -> Iterator[Solution]:
    """Run a method a chunk at a time. `seed` is the method's, `data_seed` the true channels'."""
    for index, chunk in enumerate(chunks):
        with naming_who_needs_links(name):
            design = solver.solve(chunk, link, derive_seed(seed, "solver", index))
        try:
            solution = score(design, chunk, link, derive_seed(data_seed, "score", index), draws)
        except InfeasibleDesignError as error:
            raise InfeasibleDesignError(str(error).replace("the method", name, 1)) from None
        yield solution


def _rated(
    design: Design, amplitude: Tensor, channels: Channels, link: Link, seed: int, draws: int
) -> Solution:
    phase = design.phase
    reflection = torch.complex(amplitude * phase.cos(), amplitude * phase.sin())
    W = _within_power(design.W.detach().cpu().to(torch.complex128))
    estimate = link.fold(channels.to("cpu").to(torch.complex128))
    if not design.reflects:
        estimate = scaled(estimate, 0.0, 1.0)
    if link.eta == 0:
        rates = user_rates(channel_through(estimate, reflection), W)
        held = link.objective.met(rates).double()
    else:
        generator = stream(seed, "truths")
        truths = (draw_truths(estimate, link.eta, 1, generator) for _ in range(draws))
        each = torch.cat([user_rates(channel_through(one, reflection), W) for one in truths])
        rates, held = each.mean(0), link.objective.met(each).double().mean(0)
    wsr, W = rates @ link.user_weights(channels.users), W * math.sqrt(link.power_mw)
    return Solution(phase, design.level, W, wsr, rates, amplitude, link.objective.met(rates), held)


def _check_shapes(design: Design, channels: Channels) -> None:
    for name, values, shape in (
        ("phase", design.phase, (len(channels), channels.elements)),
        ("W", design.W, (len(channels), channels.antennas, channels.users)),
    ):
        if values.shape != shape:
            raise InfeasibleDesignError(
                f"the method's {name} has shape {tuple(values.shape)}, not {shape}"
            )
        if not values.isfinite().all():
            raise InfeasibleDesignError(f"the method's {name} holds NaN or infinity")


def _hard_states(design: Design, link: Link) -> tuple[Tensor, Tensor, Tensor | None]:
    """Amplitude, phase and level (L, N), if the surface can take what `design` asks for."""
    asked, named = design.phase.detach().cpu().double(), _named_levels(design, link.levels)
    surface, elements = link.surface, asked.shape[-1]
    if surface.grouped:
        members = surface.members(elements)
        differ = named is not None and (named[:, members] != named[:, members[:, :1]]).any()
        if differ or _apart(asked[:, members], asked[:, members[:, :1]]):
            raise InfeasibleDesignError(
                f"the method's states differ within a block of surface.group={list(surface.group)}"
                + _IDEAL_HINT
            )
    control = control_of(Design(asked, design.W, level=named), link)
    amplitude, phase, level = link.response.state(surface.spread(control, elements))
    if level is not None and _apart(asked, phase):
        if named is not None:
            raise InfeasibleDesignError(
                "the method's phases are not those of the levels that it names"
            )
        if surface.name == "table":
            states = f"surface.phase_deg={list(surface.phase_deg)}"
            raise InfeasibleDesignError(f"the method's phases are not among {states}{_IDEAL_HINT}")
        raise InfeasibleDesignError(
            f"the method's phases are not on the grid of {link.levels} levels"
        )
    return amplitude, wrapped(phase), level


def _named_levels(design: Design, levels: int | None) -> Tensor | None:
    if design.level is None or levels is None:
        return None
    level = design.level.cpu()
    usable = level.shape == design.phase.shape and not level.is_floating_point()
    if not usable or level.min() < 0 or level.max() >= levels:
        raise InfeasibleDesignError(
            f"the method's level must hold an integer from 0 to {levels - 1} for each phase"
        )
    return level


def phases_differ(phase: Tensor, other: Tensor) -> Tensor:
    """Entry by entry: by more than rounding, whole turns aside."""
    return torch.sin((phase - other) / 2).abs() > FEASIBILITY_TOLERANCE


def _apart(phase: Tensor, other: Tensor) -> bool:
    return bool(phases_differ(phase, other).any())


def _within_power(W: Tensor) -> Tensor:
    power = squared_magnitude(W).sum((-2, -1), keepdim=True)
    if power.max() > 1 + FEASIBILITY_TOLERANCE:
        raise InfeasibleDesignError(
            f"the method's W uses {power.max():.4g} times the power allowed"
        )
    return W / power.clamp_min(1).sqrt()
