"""`search` for subcarriers, draws and several antennas: all elements move at once.

Each step follows the slope of the rates, so its cost grows in proportion to N and to S. Many starts
set out, and the best few go on.
"""

import torch
from torch import Tensor

from risbeam.errors import require_within_limit
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.design import Design, control_of, design_at, reflection_at
from risbeam.physics.link import Link
from risbeam.physics.precoders import positive
from risbeam.physics.seeds import derive_seed, stream
from risbeam.solvers.kernels.threads import Blocks, share_samples, threads_for_kernels
from risbeam.solvers.parts.ascent import Ascent, Candidates
from risbeam.solvers.parts.forms import Streams
from risbeam.solvers.parts.precoding import design_with_best_precoder
from risbeam.solvers.parts.starts import random_controls
from risbeam.solvers.search.slopes import Senders, Slopes

# Samples are taken so many at a time that one start's arrays have about this many entries.
BLOCK_ENTRIES = 2**13
# The entries of one sample's cascade, which is held in memory.
MAX_PATHS = 2**27
# In nepers: the spread of the last start's amplitudes. The first has even ones.
SPREAD = 1.5
# Smaller surfaces get more starts: their local optima differ more, and they cost less.
RUGGED_ELEMENTS = 64
MOMENTUM, MEMORY = 0.7, 0.8

# Its starts, its steps, and the size of its first step and its last.
Stage = tuple[int, int, float, float]


class Phases:
    """Continuous phases of ideal elements, as arrows (T, L, C): ascent with momentum."""

    stages: tuple[Stage, ...] = ((24, 15, 1.0, 1.0), (8, 30, 1.0, 0.5), (2, 60, 0.5, 0.02))

    def __init__(self, link: Link, states: Tensor) -> None:
        self.link, self.states = link, states

    def setting(self, control: Tensor) -> Tensor:
        return self.link.response.reflection(control).to(torch.cfloat)

    def control(self, setting: Tensor) -> Tensor:
        return setting.angle().double()

    def reflection(self, setting: Tensor) -> Tensor:
        return setting[:, :, None]

    def memory(self, setting: Tensor) -> Tensor:
        return torch.zeros_like(setting)

    def move(self, setting: Tensor, memory: Tensor, slope: Tensor, size: float) -> list[Tensor]:
        moved = (setting + size * _unit_rms(slope[:, :, 0], -1) + MOMENTUM * memory).sgn()
        return [moved, moved - setting]


class States(Phases):
    """A list of states, as their places (T, L, C). Each element takes its best of recent slopes.

    It is also pushed out of the state that it has, less and less, to leave poor local optima.
    """

    stages = ((12, 50, 0.9, 0.3), (3, 70, 0.7, 0.0))

    def __init__(self, link: Link, states: Tensor) -> None:
        super().__init__(link, states)
        self.centred = states - states.mean(-1, keepdim=True)
        self.likeness = _unit_rms((self.centred.mH @ self.centred).real, (-2, -1))

    def setting(self, control: Tensor) -> Tensor:
        count = len(self.likeness)
        return (control * (count / torch.pi / 2)).round().long() % count

    def control(self, setting: Tensor) -> Tensor:
        return self.link.response.controls()[setting]

    def reflection(self, setting: Tensor) -> Tensor:
        return self.states[:, setting].movedim(0, 2)

    def memory(self, setting: Tensor) -> Tensor:
        return self.likeness[setting]

    def move(self, setting: Tensor, memory: Tensor, slope: Tensor, size: float) -> list[Tensor]:
        gains = _unit_rms((slope.mH @ self.centred).real, (-2, -1))
        memory = memory.lerp(gains - size * self.likeness[setting], 1 - MEMORY)
        return [memory.max(-1).indices, memory]


def require_room_for_cascade(shape: Shape, method: str) -> None:
    paths = (shape.shared or 1) * shape.elements * shape.antennas * shape.users
    require_within_limit(f"S x N x M x rows for method={method}", paths, MAX_PATHS)


@threads_for_kernels()
def swarm_design(
    channels: Channels, link: Link, seed: int, effort: int, given: Design | None = None
) -> Design:
    """The best of `effort` searches. A design that is `given` is a start, and stays if it wins."""
    start = None if given is None else control_of(given, link).detach().cpu()
    shape, groups = channels.shape, link.surface.group_count(channels.elements)
    entries = max((shape.shared or 1) * shape.users * shape.antennas, groups * (link.levels or 1))
    blocks = torch.arange(len(channels)).split(max(1, BLOCK_ENTRIES // entries))
    found: list[list[Tensor]] = [[] for _ in blocks]

    def work(shares: Blocks) -> None:
        for index in (index for share in shares for index in range(*share)):
            slopes, best = Slopes(channels[blocks[index]], link), None
            for attempt in range(effort):
                own = None if start is None else start[blocks[index]]
                new = _search(slopes, link, derive_seed(seed, "swarm", attempt), own)
                best = _best(1, *map(torch.cat, zip(best, new, strict=True))) if best else new
                found[index] = best

    share_samples(work, len(blocks))
    _, control, V = (torch.cat(parts, 1) for parts in zip(*found, strict=True))
    powers = Streams(link, shape).parameters(V if shape.shared else V[:, :, 0])
    ended = Candidates(control, powers, powers[..., :0])
    design = design_with_best_precoder(control[0], channels, link, seed, earlier=ended)
    if given is None or start is None:
        return design
    ascent, W = Ascent(channels, link, seed), given.precoder.detach().to("cpu", torch.cdouble)
    settings = reflection_at(torch.stack([control[0], start]), link, channels.elements)
    stays = ascent.value_of(settings, torch.stack([design.precoder, W])).argmax(0).bool()
    control[0, stays], design.precoder[stays] = start[stays], W[stays]
    return design_at(control[0], design.W, link, channels.elements)


def _search(slopes: Slopes, link: Link, seed: int, start: Tensor | None) -> list[Tensor]:
    """The value (1, L), the controls and V of each sample's best step."""
    is_smooth = link.response.ideal and link.levels is None
    elements = (Phases if is_smooth else States)(link, slopes.states)
    samples, _, groups, _ = slopes.paths.shape
    more = min(max(RUGGED_ELEMENTS // groups, 1), 4)
    starts = more * elements.stages[0][0]
    control = random_controls((starts, 1, groups), link, seed).repeat(1, samples, 1)
    if start is not None:
        control[0] = start
    # Uneven powers favour some users and subcarriers. Where the SNR is low, that is best.
    generator, shared = stream(seed, "powers"), slopes.direct.shape[1]
    uneven = sum(torch.randn(starts, 1, S, slopes.users, generator=generator) for S in (1, shared))
    senders = slopes.senders((torch.linspace(0, SPREAD, starts).view(-1, 1, 1, 1) * uneven).exp())
    best = [torch.full((starts, samples), -torch.inf), elements.setting(control), *senders]
    for starts, steps, first, last in elements.stages:
        best = _best(more * starts, *best)
        setting, senders, memory = best[1], Senders(*best[2:]), elements.memory(best[1])
        for size in torch.linspace(first, last, steps).tolist():
            value, slope, following = slopes.at(elements.reflection(setting), senders)
            wins, now = value > best[0], (value, setting, *senders)
            best = [new.where(_like(wins, new), old) for new, old in zip(now, best, strict=True)]
            (setting, memory), senders = elements.move(setting, memory, slope, size), following
    value, setting, V, _ = _best(1, *best)
    return [value, elements.control(setting), V]


def _best(count: int, value: Tensor, *parts: Tensor) -> list[Tensor]:
    """Each sample's `count` starts with the highest `value` (T, L)."""
    chosen = value.argsort(dim=0, descending=True, stable=True)[:count]
    return [part[chosen, torch.arange(value.shape[1])] for part in (value, *parts)]


def _like(mask: Tensor, values: Tensor) -> Tensor:
    return mask.view(*mask.shape, *[1] * (values.ndim - 2))


def _unit_rms(values: Tensor, axes: int | tuple[int, ...]) -> Tensor:
    return values * positive((values.conj() * values).real.mean(axes, keepdim=True)).rsqrt()
