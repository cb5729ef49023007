"""Tell from the shapes and the keys which axis of each link is L, N, M or K.

If no usual order fits, the error gives the keys of each order that does.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations, product

from risbeam.files.axes import OPPOSITE, Array
from risbeam.files.faults import FileFault
from risbeam.files.options import AXES, DEFAULT_OPTIONS, PARTS, SAMPLES, ReadOptions
from risbeam.files.variables import Variables

MAX_SHOWN, MAX_LONG_AXES = 8, 5


@dataclass(frozen=True)
class Layout:
    """A file's links by role, in the order of `Channels.tensors`, and its `unused` variables.

    `simris` is for SimRIS's names and axes. Once the axes are ordered, `rival` tells how the
    shapes would be read with the samples at the other end, if that fits too.
    """

    links: dict[str, Array]
    options: ReadOptions = DEFAULT_OPTIONS
    simris: bool = False
    unused: Variables = field(default_factory=dict)
    rival: str = ""

    def __str__(self) -> str:
        return ", ".join(f"{letter} = {self.size(letter)}" for letter in "LNMK")

    def __iter__(self) -> Iterator[Array]:
        return iter(self.links.values())

    @property
    def to_users(self) -> Array:
        """The array that reaches the users through the surface."""
        return self.links.get("Hr") or self.links["cascade"]

    @property
    def usual_end(self) -> str:
        return "last" if self.simris else self.to_users.stored.usual_end

    def size(self, letter: str) -> int:
        return max(link.size(letter) for link in self)

    def is_fixed(self, link: Array) -> bool:
        """Whether its one matrix serves all samples."""
        return link.size(SAMPLES) < self.size(SAMPLES)

    def as_keys(self, *roles: str, swapped: str = "") -> str:
        """The file.axes keys of `roles`, or of all, with the two letters in `swapped` exchanged."""
        swap = str.maketrans(swapped, swapped[::-1])
        links = (self.links[role] for role in roles or self.links)
        return " ".join(f"file.axes.{link.role}={link.spelled.translate(swap)}" for link in links)


def order_axes(found: Layout) -> Layout:
    """With the samples at the end that was asked for, or else preferably at the format's own."""
    asked = found.options.sample_axis
    end = found.usual_end if asked == "auto" else asked
    layout, other = _usual_order(found, end), _usual_order(found, OPPOSITE[end])
    if asked == "auto" and other:
        if not layout or [x.long_letters for x in layout] == [x.long_letters for x in other]:
            return layout or other
        rival = f"file.sample_axis={OPPOSITE[end]} would read the same shapes as {other}"
        return replace(layout, rival=rival)
    if layout:
        return layout
    needed = (f"file.axes.{x.role}={found.options.axes[x.role] or x.usual(end)}" for x in found)
    causes = [f"variables {', '.join(map(str, found))} do not fit {' '.join(needed)}"]
    causes += [f"they fit file.sample_axis={OPPOSITE[end]}"] if other else _remedies(found)
    if found.simris and found.options.layout == "auto":
        causes += ["that is in SimRIS's layout", if_not_simris(found)]
    raise FileFault("; ".join(causes))


def if_not_simris(found: Layout) -> str:
    """The keys for H and G where G is at the AP's end, as most papers have it."""
    H, G = found.links["G"], found.links["Hr"]
    orders = _all_orders(Layout({"G": replace(G, role="G"), "Hr": replace(H, role="Hr")}))
    keys = " ".join([f"file.G={G.name} file.Hr={H.name}", *(one.as_keys() for one in orders[:1])])
    return f"if {G.name} links AP and RIS, and {H.name} RIS and users, set {keys}"


def _usual_order(found: Layout, end: str) -> Layout | None:
    """With the sample axis at `end`, and the other axes as given or in their usual order."""
    one_sample = all(len(link.shape) <= len(AXES[link.role]) for link in found)

    def ways(link: Array) -> list[Array]:
        own, sampled, rank = link.usual(None), link.usual(end), len(link.shape)
        if given := found.options.axes[link.role]:
            return link.placed(given)
        if one_sample:
            return link.placed(own) if rank == len(own) else []
        if rank != len(own):
            return link.placed(sampled) if rank == len(sampled) else []
        # An axis short: one matrix, or else samples whose last axis, of length 1, MATLAB dropped.
        likelier, other = (own, sampled) if link.role == "G" else (sampled, own)
        return link.placed(likelier) + link.placed(other)

    def is_likely(layout: Layout) -> bool:
        """Unasked, only G is one for all samples, and not if it is also short of an axis."""
        fixed = (x for x in layout if layout.is_fixed(x) and not found.options.axes[x.role])
        return all(x.role == "G" and len(x.spelled) == len(x.shape) for x in fixed)

    agreed = filter(_agree, product(*map(ways, found)))
    layouts = (replace(found, links={x.role: x for x in links}) for links in agreed)
    # Where spare axes of length 1 leave a choice, the long axis is the surface.
    return max(filter(is_likely, layouts), key=lambda layout: layout.size("N"), default=None)


def _remedies(found: Layout) -> Iterator[str]:
    """The keys with which the shapes would fit."""
    orders = _all_orders(found) or _all_orders(replace(found, options=DEFAULT_OPTIONS))
    shown = [f"{one.as_keys()} ({one})" for one in orders[:MAX_SHOWN]]
    shown += [f"{len(orders) - MAX_SHOWN} more"] if orders[MAX_SHOWN:] else []
    yield f"they fit {'; or '.join(shown)}" if orders else "no file.axes would make them fit"
    if turned := {x.role: 0 for one in orders[:2] for x in one if x.reverses(AXES[x.role])}:
        yield f"list those with ^H in your formula, as in file.conjugate=[{','.join(turned)}]"


def _all_orders(found: Layout) -> list[Layout]:
    """Every order of axes on which the links agree, the most usual first."""
    agreed: list[tuple[Array, ...]] = [()]
    for link in found:
        given = found.options.axes[link.role]
        ways = link.placed(given) if given else list(_any_order(link))
        agreed = list(filter(_agree, ((*links, way) for links in agreed for way in ways)))
    # Nobody saves one array in parts and another as its real part alone.
    real = {link.role for link in found if not link.stored.is_complex}
    alike = (one for one in agreed if len({PARTS in x.letters for x in one if x.role in real}) < 2)
    layouts = (replace(found, links={x.role: x for x in links}) for links in alike)
    orders = [layout for layout in layouts if layout.size("N") > 1]
    # With L repeated almost anything fits, so that is a last resort.
    plain = [layout for layout in orders if all(x.spelled.count(SAMPLES) < 2 for x in layout)]
    return sorted(plain or orders, key=_strangeness)


def _any_order(link: Array) -> Iterator[Array]:
    """Each way to give letters to the axes that are longer than 1."""
    own, long_axes = AXES[link.role], sum(length > 1 for length in link.shape)
    if long_axes <= MAX_LONG_AXES:
        for letters in map("".join, product(SAMPLES + own + PARTS, repeat=long_axes)):
            if all(letters.count(letter) < 2 for letter in own + PARTS):
                yield from link.placed(letters or own)


def _strangeness(layout: Layout) -> tuple[int, int, int]:
    misplaced = swapped = 0
    for link in layout:
        letters, usual = link.spelled.strip(PARTS), link.usual(layout.usual_end) + PARTS
        misplaced += SAMPLES in letters.strip(SAMPLES) or PARTS in letters
        misplaced += layout.is_fixed(link) and link.role != "G"
        swapped += sum(a > b for a, b in combinations(map(usual.index, link.spelled), 2))
    return misplaced, swapped, -layout.size("N")


def _agree(links: Collection[Array]) -> bool:
    """Whether they give each letter one size. An array with one sample serves them all."""
    sizes: dict[str, int] = {}
    for link in links:
        for letter in link.usual("first" if link.size(SAMPLES) > 1 else None):
            if sizes.setdefault(letter, link.size(letter)) != link.size(letter):
                return False
    # Samples on a 2 by 3 grid cannot be paired with those on a 3 by 2 one.
    grids = {tuple(n for n in link.lengths(SAMPLES) if n > 1) for link in links}
    return sum(len(grid) > 1 for grid in grids) <= 1
