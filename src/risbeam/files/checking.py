"""Stage 4: check a reading. Refuse what is too large, and say what was understood or guessed.

The values are checked as they are read: `SampleReader` refuses NaN, and `snr` looks at the units.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import combinations

from risbeam.files.faults import check_declared_size
from risbeam.files.finding import NO_VARIABLE, Found, NamedArray, matching
from risbeam.files.options import CASCADE, PARTS, ROLES, SAMPLES
from risbeam.files.ordering import Reading, if_not_simris
from risbeam.files.spellings import imaginary_twin, list_names, plain_path
from risbeam.files.variables import Numeric

MAX_SUSPECTS = 3
MANY_USERS = 8


def sample_bytes(found: Found, reading: Reading) -> int:
    """The memory that one sample takes once read."""
    entries = sum(math.prod(map(reading.size, ROLES[role].axes)) for role in reading.axes)
    return entries * (8 if found.single_precision else 16)


def check_size(found: Found, reading: Reading) -> None:
    names = f"variables {', '.join(map(str, found.arrays))}"
    check_declared_size(reading.size(SAMPLES), sample_bytes(found, reading), names)


def notes_on(source: str, found: Found, reading: Reading) -> Iterator[str]:
    """Lines that say how the file `source` was read."""
    arrays, axes = found.arrays, reading.axes
    direct = "with direct links" if "Hd" in axes else "no direct links"
    precision = "single" if found.single_precision else "double"
    yield f"{source}: {reading}; {direct}, {_sample_axis(reading)}, {precision} precision"
    yield "; ".join(f"{ROLES[a.role].meaning}: {a} as {axes[a.role].spelled}" for a in arrays)
    yield _formula(found, reading)
    if found.simris:
        yield (
            f"SimRIS layout: each receive antenna is treated as a user (K = {reading.size('K')}); "
            "if this is not SimRIS's output, set file.layout=standard and name the variables"
        )
    for named in arrays:
        if named.array.parts:
            yield f"{named.name} = {' + j '.join(named.array.parts)}"
        if named.array.remark:
            yield f"{named.name}: {named.array.remark}"
        if reading.is_fixed(named.role):
            yield f"{named.name} is one fixed matrix, used for every sample"
    fixed_unasked = "G" in axes and reading.is_fixed("G") and not found.options.axes["G"]
    if fixed_unasked and arrays[0].array.shape == (reading.size(SAMPLES), reading.size("N")):
        yield f"If {arrays[0].name} is one antenna's row per sample, set file.axes.G=LN"
    grid = max((one.lengths(SAMPLES) for one in axes.values()), key=len)
    if len(grid) > 1:
        yield f"Each of the {' x '.join(map(str, grid))} samples gets phases of its own"
    if found.unused:
        yield f"Not used: {list_names(list(found.unused))}"


def _sample_axis(reading: Reading) -> str:
    spellings = [axes.spelled for axes in reading.axes.values() if SAMPLES in axes.spelled]
    if not spellings:
        return "a single sample"
    for end, index in (("first", 0), ("last", -1)):
        if all(spelled[index] == SAMPLES for spelled in spellings):
            return f"sample axis {end}"
    return "sample axes as given"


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


def doubts_about(found: Found, reading: Reading) -> Iterator[str]:
    """Where the reading is a guess: a line for each, with the key that settles it."""
    yield from _unused_direct_links(found, reading)
    yield from _idle_keys(found, reading)
    if rival := reading.rival:
        yield (
            f"the shapes allow two readings; took file.sample_axis={reading.sample_axis}, as "
            f"is usual for this format; file.sample_axis={rival.sample_axis} reads them as {rival}"
        )
    if found.options.layout != "simris":
        yield from _equal_axes(found, reading)
    if "Hr" in reading.axes and not found.options.axes["Hr"]:
        yield from _samples_or_users(found.to_users, reading)
    yield from list(_imaginary_twins(found, reading)) or _parts_on_an_axis(found, reading)
    if found.simris and found.options.layout == "auto":
        yield from _perhaps_not_simris(found, reading)


def _unused_direct_links(found: Found, reading: Reading) -> Iterator[str]:
    if "Hd" in reading.axes or found.options.Hd:
        return
    suspects = [name for name in found.unused if _could_be_direct(name, found, reading)]
    for name in suspects[:MAX_SUSPECTS]:
        value = found.unused[name]
        cause = "is shaped like a direct link" if isinstance(value, Numeric) else f"is {value.kind}"
        yield (
            f"{name} is not used, and {cause}; if it holds the direct links, set file.Hd={name}, "
            f"else file.Hd={NO_VARIABLE}"
        )


def _could_be_direct(name: str, found: Found, reading: Reading) -> bool:
    value = found.unused[name]
    if not isinstance(value, Numeric):
        return value.unread and name in matching(found.unused, "Hd")
    # A precoder has the same axes.
    if plain_path(name)[-1] == "w":
        return False
    users_axes = reading.axes[found.to_users.role]
    matrix = [reading.size("K"), reading.size("M"), *users_axes.lengths(PARTS)]
    shapes = [[*matrix, *users_axes.lengths(SAMPLES)], [*matrix, reading.size(SAMPLES)]]
    if value.is_complex:
        return _long(value.shape) in map(_long, [*shapes, matrix])
    # Real vectors and scalars are mostly distances, weights and settings.
    return _long(value.shape) in map(_long, shapes) and len(_long(value.shape)) > 1


def _long(shape: Iterable[int]) -> list[int]:
    return sorted(length for length in shape if length > 1)


def _idle_keys(found: Found, reading: Reading) -> Iterator[str]:
    """A key for an array that was not found means that its author expects one."""
    options = found.options
    for role in ROLES:
        described = options.axes[role] or role in options.conjugate
        if described and role not in reading.axes and not getattr(options, role):
            key = f"file.axes.{role}" if options.axes[role] else "file.conjugate"
            yield (
                f"{key} is set for {role} ({ROLES[role].meaning}), but there is no such variable; "
                f"name it with file.{role}=NAME, or set file.{role}={NO_VARIABLE}"
            )


def _equal_axes(found: Found, reading: Reading) -> Iterator[str]:
    free = {named.role: named for named in found.arrays if not found.options.axes[named.role]}
    for role, named in free.items():
        for one, other in combinations(ROLES[role].axes, 2):
            if reading.size(one) == reading.size(other) > 1:
                yield (
                    f"{named} has {one} = {other}, and was read as {reading.as_keys(role)}; if it "
                    f"is stored the other way round, set {_swapped(reading, role, one + other)}"
                )
    if {"G", "Hr"} <= free.keys() and reading.size("N") < reading.size("M") == reading.size("K"):
        yield (
            f"{free['G']} and {free['Hr']} were read as {reading.as_keys('G', 'Hr')}, a surface of "
            f"only {reading.size('N')} elements; if it has {reading.size('M')}, set "
            f"{_swapped(reading, 'G', 'NM')} {_swapped(reading, 'Hr', 'KN')}"
        )


def _swapped(reading: Reading, role: str, pair: str) -> str:
    letters = reading.axes[role].spelled.translate(str.maketrans(pair, pair[::-1]))
    return f"file.axes.{role}={letters}"


def _samples_or_users(Hr: NamedArray, reading: Reading) -> Iterator[str]:
    """A cell or a row for each user looks just like one for each sample of a single user."""
    L, M, K = map(reading.size, "LMK")
    if Hr.array.from_cells and K == 1 and reading.is_fixed("G"):
        yield (
            f"each item of {Hr.name} was read as a sample ({reading.as_keys('Hr')}); if it is a "
            f"user, set file.axes.Hr={'NK' if Hr.array.usual_end == 'last' else 'KN'}"
        )
    if L == 1 and 2 * M < K > MANY_USERS:
        yield (
            f"{Hr} was read as one sample of {K} users (file.axes.Hr=KN); if each row is a "
            "sample of one user, set file.axes.Hr=LN"
        )


def _imaginary_twins(found: Found, reading: Reading) -> Iterator[str]:
    shapes = {name: v.shape for name, v in found.unused.items() if isinstance(v, Numeric)}
    for named in found.arrays:
        is_complex = named.array.is_complex or PARTS in reading.axes[named.role].letters
        if is_complex or getattr(found.options, named.role):
            continue
        alike = (name for name, shape in shapes.items() if shape == named.array.shape)
        if twin := imaginary_twin(named.name, alike):
            yield (
                f"{named.name} is real, and {twin} looks like its imaginary part; to join them "
                f"set file.{named.role}={named.name}+{twin}, else file.{named.role}={named.name}"
            )


def _parts_on_an_axis(found: Found, reading: Reading) -> Iterator[str]:
    for named in found.arrays:
        role, axes = named.role, reading.axes[named.role]
        pairs = [letter for letter in axes.spelled if axes.lengths(letter) == (2,)]
        settled = found.options.axes[role] or (getattr(found.options, role) and found.unused)
        if pairs and not (named.array.is_complex or settled):
            letters = axes.spelled.replace(pairs[-1], PARTS)
            yield (
                f"{named} is real, and was read as {reading.as_keys(role)}; if an axis of length 2 "
                f"holds the two parts, set file.axes.{role}={letters}"
            )


def _perhaps_not_simris(found: Found, reading: Reading) -> Iterator[str]:
    H, G, *D = (named.name for named in found.arrays)
    read = "were read as SimRIS's output (file.layout=simris)"
    if not D:
        yield f"{H} and {G} without D {read}; {if_not_simris(found)}"
    # An uplink's H, G and D have SimRIS's shapes, with the AP and the users exchanged.
    elif reading.size("K") > reading.size("M"):
        yield (
            f"{H}, {G} and {D[0]} {read}, with more users than antennas; {if_not_simris(found)} "
            f"file.Hd={D[0]} {_swapped(reading, 'Hd', 'KM')}"
        )
