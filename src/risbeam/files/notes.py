"""Lines that say how a file was read, as no shape can show every mistake."""

from collections.abc import Iterable, Iterator
from itertools import combinations

from risbeam.files.axes import Array
from risbeam.files.doubts import MANY_USERS
from risbeam.files.options import AXES, LINKS, SAMPLES, TAPS
from risbeam.files.ordering import Layout
from risbeam.files.spellings import list_names
from risbeam.files.variables import Variables


def notes_on(layout: Layout) -> Iterator[str]:
    yield "; ".join(f"{LINKS[link.role]}: {link} as {link.spelled}" for link in layout)
    yield _formula(layout)
    if layout.simris:
        yield "SimRIS layout: one user; system.user_antennas=1 makes each of its antennas a user"
    if layout.shared and not any(link.band == TAPS for link in layout):
        yield "S holds draws, or subcarriers in rising order, with the carrier at index S // 2"
    if (K := layout.size("K")) > max(MANY_USERS, 2 * (M := layout.size("M"))):
        yield f"That is {K} users for {M} antennas; check that they are not taps or subcarriers"
    if layout.rival:
        yield layout.rival
    for link in layout:
        guessed = not layout.options.axes[link.role]
        if layout.shared and link.size(link.band) == 1 < layout.shared:
            yield f"{link.name} is the same all along S"
        if layout.is_fixed(link):
            kind = "fixed" if link.band else "one fixed matrix"
            yield f"{link.name} is {kind}, used for every sample"
            if guessed and link.shape == tuple(map(layout.size, "LN")):
                yield f"If {link.name} is one antenna's row per sample, set file.axes.G=LN"
        for a, b in combinations(AXES[link.role], 2):
            if guessed and layout.size(a) == layout.size(b) > 1:
                other = layout.as_keys(link.role, swapped=a + b)
                yield f"{link.name} has {a} = {b}; if stored the other way round, set {other}"
    grids = ([n for n in link.lengths(SAMPLES) if n > 1] for link in layout)
    if len(grid := max(grids, key=len)) > 1:
        yield f"Each of the {' x '.join(map(str, grid))} samples gets phases of its own"
    yield from remarks_on(layout, layout.unused)


def remarks_on(arrays: Iterable[Array], unused: Variables) -> Iterator[str]:
    """What was joined, and what was left out."""
    for array in arrays:
        if array.stored.parts:
            yield f"{array.name} = {' + j '.join(array.stored.parts)}"
        if array.stored.remark:
            yield f"{array.name}: {array.stored.remark}"
    if unused:
        yield f"Not used: {list_names(list(unused))}"


def _formula(layout: Layout) -> str:
    """The effective channel in the file's own names, such as h_r^H diag(r) G."""

    def term(link: Array) -> str:
        conjugated = link.role in layout.options.conjugate
        name = f"({link.name})" if "+" in link.name else link.name
        if link.reverses(AXES[link.role][-2:]):
            return f"{name}^H" if conjugated else f"{name}^T"
        return f"conj({link.name})" if conjugated else name

    terms = {link.role: term(link) for link in layout}
    direct = f"{terms['Hd']} + " if "Hd" in terms else ""
    whole = "H_total" if any(link.name == "H" for link in layout) else "H"
    reflected = "sum_n r[n] {cascade}[n]" if "cascade" in terms else "{Hr} diag(r) {G}"
    return f"{whole} = {direct}{reflected.format_map(terms)}, where r = exp(j phase)"
