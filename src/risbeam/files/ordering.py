"""Tell from the shapes and the keys which axis of each link is L, S, N, M or K.

If no usual order fits, the error gives the keys of each order that does.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations, permutations, product

from risbeam.files.axes import OPPOSITE, Array
from risbeam.files.faults import FileFault
from risbeam.files.options import (
    AXES,
    DEFAULT_OPTIONS,
    PARTS,
    RECEIVERS,
    SAMPLES,
    SHARED,
    TAPS,
    ReadOptions,
)
from risbeam.files.variables import Variables

MAX_SHOWN, MAX_LONG_AXES = 8, 5


@dataclass(frozen=True)
class Layout:
    """A file's links by role, in the order of `Channels.tensors`, and its `unused` variables.

    `simris` is for SimRIS's names and axes. Once the axes are ordered, `rival` tells how the
    shapes would be read with the samples at the other end, if that fits too. `doubt` says which
    link's axes the shapes leave open.
    """

    links: dict[str, Array]
    options: ReadOptions = DEFAULT_OPTIONS
    simris: bool = False
    unused: Variables = field(default_factory=dict)
    rival: str = ""
    doubt: str = ""

    def __str__(self) -> str:
        R = self.user_antennas
        sizes = {"L": self.size("L"), "S": self.shared, "N": self.size("N"), "M": self.size("M")}
        sizes |= {"K": self.size("K") // (R or 1), "R": R}
        return ", ".join(f"{letter} = {size}" for letter, size in sizes.items() if size)

    def __iter__(self) -> Iterator[Array]:
        return iter(self.links.values())

    @property
    def to_users(self) -> Array:
        """The array that reaches the users through the surface."""
        return self.links.get("Hr") or self.links["cascade"]

    @property
    def usual_end(self) -> str:
        return "last" if self.simris else self.to_users.stored.usual_end

    @property
    def shared(self) -> int | None:
        """S, or None if no link has subcarriers, draws or taps."""
        if any(link.band == TAPS for link in self):
            return self.options.subcarriers
        return self.size(SHARED) if any(link.band for link in self) else None

    @property
    def user_antennas(self) -> int | None:
        """R, if the file tells it. SimRIS simulates one receiver."""
        if any(RECEIVERS in link.spelled for link in self):
            return self.size(RECEIVERS)
        return self.size("K") if self.simris else None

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
    needed = [(x, found.options.axes[x.role] or x.usual(end, _has_shared(x))) for x in found]
    keys = " ".join(f"file.axes.{link.role}={letters}" for link, letters in needed)
    causes = [f"variables {', '.join(map(str, found))} do not fit {keys}"]
    placed = [way for link, letters in needed for way in link.placed(letters)[:1]]
    if len(counts := sorted({way.size(SHARED) for way in placed} - {1})) > 1:
        causes += [f"so read, the links disagree in S, the subcarriers or draws: {counts}"]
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
    spelled = {letter for link in found for letter in found.options.axes[link.role] or ""}
    free = [link for link in found if not found.options.axes[link.role]]
    shared = bool(spelled & {SHARED, TAPS}) or any(map(_has_shared, free))

    def ways(link: Array) -> list[Array]:
        own, sampled, rank = link.usual(None), link.usual(end), len(link.shape)
        if given := found.options.axes[link.role]:
            return link.placed(given)
        if shared:
            forms = sampled, link.usual(end, True), link.usual(end, True).strip(SAMPLES), own
            return [way for one in forms if 0 <= len(one) - rank <= 1 for way in link.placed(one)]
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
    # Where spare axes of length 1 leave a choice, the long axis is the surface, and then one
    # that not all links have is no axis of samples.
    likely = [*filter(is_likely, layouts)]
    likely.sort(key=lambda one: (-one.size("N"), shared and sum(map(one.is_fixed, one))))
    if not likely or (shared and free and likely[0].size("N") == 1):
        return None
    for link in free if shared else ():
        readings = {"".join(x.links[link.role].long_letters): x for x in reversed(likely)}
        if len(readings) > 1:
            keys = " or ".join(one.as_keys(link.role) for one in readings.values())
            return replace(likely[0], doubt=f"{link} fits in more than one way; set {keys}")
    return likely[0]


def _has_shared(link: Array) -> bool:
    return len(link.shape) == len(link.usual("first", shared=True))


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
    if all(_has_shared(link) and link.stored.is_complex for link in found):
        # Other programs keep the frequency after the antennas.
        last = {x.role: found.options.axes[x.role] or x.usual("first") + SHARED for x in found}
        if orders := _orders(replace(found, options=replace(found.options, axes={**last})), ""):
            return orders
    # With S almost anything fits, so that is a last resort.
    may_share = any(len(link.shape) > 1 + len(AXES[link.role]) for link in found)
    return _orders(found, "") or (_orders(found, SHARED) if may_share else [])


def _orders(found: Layout, more: str) -> list[Layout]:
    agreed: list[tuple[Array, ...]] = [()]
    for link in found:
        given = found.options.axes[link.role]
        ways = link.placed(given) if given else list(_any_order(link, more))
        agreed = list(filter(_agree, ((*links, way) for links in agreed for way in ways)))
    # Nobody saves one array in parts and another as its real part alone.
    real = {link.role for link in found if not link.stored.is_complex}
    alike = (one for one in agreed if len({PARTS in x.letters for x in one if x.role in real}) < 2)
    layouts = (replace(found, links={x.role: x for x in links}) for links in alike)
    return sorted((layout for layout in layouts if layout.size("N") > 1), key=_strangeness)


def _any_order(link: Array, more: str) -> Iterator[Array]:
    """Each way to give letters to the axes that are longer than 1."""
    own, long_axes = AXES[link.role], sum(length > 1 for length in link.shape)
    if long_axes <= MAX_LONG_AXES:
        for letters in map("".join, permutations(SAMPLES + own + PARTS + more, long_axes)):
            yield from link.placed(letters or own)


def _strangeness(layout: Layout) -> tuple[int, int, int]:
    misplaced = swapped = 0
    for link in layout:
        letters, usual = link.spelled.strip(PARTS), link.usual(layout.usual_end) + "RSTC"
        misplaced += bool(layout.shared and not link.band)
        misplaced += SAMPLES in letters.strip(SAMPLES) or PARTS in letters
        misplaced += layout.is_fixed(link) and link.role != "G"
        swapped += sum(a > b for a, b in combinations(map(usual.index, link.spelled), 2))
    return misplaced, swapped, -layout.size("N")


def _agree(links: Collection[Array]) -> bool:
    """Whether they give each letter one size. One sample, or one subcarrier, serves them all."""
    sizes: dict[str, int] = {}
    for link in links:
        for letter in (*AXES[link.role], *{SAMPLES, SHARED, RECEIVERS} & {*link.long_letters}):
            if sizes.setdefault(letter, link.size(letter)) != link.size(letter):
                return False
    # Samples on a 2 by 3 grid cannot be paired with those on a 3 by 2 one.
    grids = {tuple(n for n in link.lengths(SAMPLES) if n > 1) for link in links}
    return sum(len(grid) > 1 for grid in grids) <= 1
