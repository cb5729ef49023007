"""Lines that say how a channel file was read, as no shape can show every mistake."""

from collections.abc import Iterator
from itertools import combinations

from risbeam.files.finding import Found, NamedArray
from risbeam.files.options import CASCADE, ROLES, SAMPLES
from risbeam.files.ordering import Reading
from risbeam.files.spellings import list_names


def notes_on(source: str, found: Found, reading: Reading) -> Iterator[str]:
    arrays, axes, given = found.arrays, reading.axes, found.options.axes
    direct = "with direct links" if "Hd" in axes else "no direct links"
    precision = "single" if found.single_precision else "double"
    yield f"{source}: {reading}; {direct}, {precision} precision"
    yield "; ".join(f"{ROLES[a.role].meaning}: {a} as {axes[a.role].spelled}" for a in arrays)
    yield _formula(found, reading)
    if found.simris:
        yield f"SimRIS layout: each receive antenna is treated as a user (K = {reading.size('K')})"
    if rival := reading.rival:
        yield f"file.sample_axis={rival.sample_axis} would read the same shapes as {rival}"
    for named in arrays:
        if named.array.parts:
            yield f"{named.name} = {' + j '.join(named.array.parts)}"
        if named.array.remark:
            yield f"{named.name}: {named.array.remark}"
        if reading.is_fixed(named.role):
            yield f"{named.name} is one fixed matrix, used for every sample"
            if not given[named.role] and named.array.shape == tuple(map(reading.size, "LN")):
                yield f"If {named.name} is one antenna's row per sample, set file.axes.G=LN"
        for a, b in combinations(ROLES[named.role].axes, 2):
            if reading.size(a) == reading.size(b) > 1 and not given[named.role]:
                other = reading.swapped(named.role, a + b)
                yield f"{named.name} has {a} = {b}; if stored the other way round, set {other}"
    grid = max((one.lengths(SAMPLES) for one in axes.values()), key=len)
    if len(grid) > 1:
        yield f"Each of the {' x '.join(map(str, grid))} samples gets phases of its own"
    if found.unused:
        yield f"Not used: {list_names(list(found.unused))}"


def _formula(found: Found, reading: Reading) -> str:
    """The effective channel in the file's own names, such as h_r^H diag(r) G."""

    def term(named: NamedArray) -> str:
        conjugated = named.role in found.options.conjugate
        name = f"({named.name})" if "+" in named.name else named.name
        if reading.axes[named.role].reverses(ROLES[named.role].axes[-2:]):
            return f"{name}^H" if conjugated else f"{name}^T"
        return f"conj({named.name})" if conjugated else name

    terms = {named.role: term(named) for named in found.arrays}
    direct = f"{terms['Hd']} + " if "Hd" in terms else ""
    whole = "H_total" if any(named.name == "H" for named in found.arrays) else "H"
    reflected = "sum_n r[n] {cascade}[n]" if CASCADE in terms else "{Hr} diag(r) {G}"
    return f"{whole} = {direct}{reflected.format_map(terms)}, where r = exp(j phase)"
