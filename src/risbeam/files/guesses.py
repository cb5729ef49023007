"""Where a reading is a guess: a line for each, with the key that settles it."""

from collections.abc import Iterator
from itertools import combinations

from risbeam.files.alternatives import fitting_readings
from risbeam.files.links import CASCADE, LINKS, PARTS, SAMPLES
from risbeam.files.naming import NO_VARIABLE, Named, Variables, matching, users_link
from risbeam.files.options import ReadOptions
from risbeam.files.shapes import Reading
from risbeam.files.spellings import imaginary_twin, plain_path
from risbeam.files.variables import Numeric

MAX_SUSPECTS = 3
MANY_USERS = 8


def unused_direct_links(spare: Variables, reading: Reading, options: ReadOptions) -> Iterator[str]:
    if "Hd" in reading.axes or options.Hd:
        return
    suspects = [name for name in spare if _could_be_direct(name, spare, reading)]
    for name in suspects[:MAX_SUSPECTS]:
        value = spare[name]
        cause = "is shaped like a direct link" if isinstance(value, Numeric) else f"is {value.kind}"
        yield (
            f"{name} is not used, and {cause}; if it holds the direct links, set file.Hd={name}, "
            f"else file.Hd={NO_VARIABLE}"
        )


def _could_be_direct(name: str, spare: Variables, reading: Reading) -> bool:
    value = spare[name]
    if not isinstance(value, Numeric):
        return value.unread and name in matching(spare, "Hd")
    # A precoder has the same axes.
    if plain_path(name)[-1] == "w":
        return False
    users_axes = reading.axes.get("Hr") or reading.axes[CASCADE]
    matrix = [reading.size("K"), reading.size("M"), *users_axes.lengths(PARTS)]
    shapes = [[*matrix, *users_axes.lengths(SAMPLES)], [*matrix, reading.size(SAMPLES)]]
    shapes += [matrix] * value.is_complex
    long_axes = _long(value.shape)
    # Real vectors and scalars are mostly distances, weights and settings.
    return long_axes in map(_long, shapes) and (value.is_complex or len(long_axes) > 1)


def _long(shape: list[int] | tuple[int, ...]) -> list[int]:
    return sorted(length for length in shape if length > 1)


def idle_keys(reading: Reading, options: ReadOptions) -> Iterator[str]:
    """A key for a link that was not found means that its author expects one."""
    for link, kind in LINKS.items():
        described = options.axes[link] or link in options.conjugate
        if described and link not in reading.axes and not getattr(options, link):
            key = f"file.axes.{link}" if options.axes[link] else "file.conjugate"
            yield (
                f"{key} is set for {link} ({kind.meaning}), but there is no such variable; "
                f"name it with file.{link}=NAME, or set file.{link}={NO_VARIABLE}"
            )


def equal_axes(links: list[Named], reading: Reading, options: ReadOptions) -> Iterator[str]:
    if options.layout == "simris":
        return
    free = {named.link: named for named in links if not options.axes[named.link]}
    for link, named in free.items():
        for one, other in combinations(LINKS[link].axes, 2):
            if reading.size(one) == reading.size(other) > 1:
                yield (
                    f"{named} has {one} = {other}, and was read as "
                    f"file.axes.{link}={reading.axes[link].spelled}; if it is stored the other way "
                    f"round, set {_swapped(link, reading, one + other)}"
                )
    if {"G", "Hr"} <= free.keys() and reading.size("N") < reading.size("M") == reading.size("K"):
        taken = " ".join(f"file.axes.{link}={reading.axes[link].spelled}" for link in ("G", "Hr"))
        yield (
            f"{free['G']} and {free['Hr']} were read as {taken}, a surface of only "
            f"{reading.size('N')} elements; if it has {reading.size('M')}, set "
            f"{_swapped('G', reading)} {_swapped('Hr', reading)}"
        )


def _swapped(link: str, reading: Reading, pair: str = "") -> str:
    pair = pair or LINKS[link].axes
    letters = reading.axes[link].spelled.translate(str.maketrans(pair, pair[::-1]))
    return f"file.axes.{link}={letters}"


def other_end(readings: list[Reading]) -> Iterator[str]:
    for rival in readings[1:]:
        yield (
            f"the shapes allow two readings; took file.sample_axis={readings[0].sample_axis}, as "
            f"is usual for this format; file.sample_axis={rival.sample_axis} reads them as {rival}"
        )


def cells_of_users(links: list[Named], reading: Reading, options: ReadOptions) -> Iterator[str]:
    """A cell for each user looks just like a cell for each sample of a single user."""
    named = users_link(links)
    one_user = named.link == "Hr" and reading.size("K") == 1 and reading.is_fixed("G")
    if named.array.from_cells and one_user and not options.axes["Hr"]:
        letters = "NK" if named.array.habit == "last" else "KN"
        yield (
            f"each item of {named.name} was read as a sample "
            f"(file.axes.Hr={reading.axes['Hr'].spelled}); if it is a user, set "
            f"file.axes.Hr={letters}"
        )


def parts_on_an_axis(links: list[Named], reading: Reading, options: ReadOptions) -> Iterator[str]:
    for named in links:
        axes = reading.axes[named.link]
        pairs = [letter for letter in axes.spelled if axes.lengths(letter) == (2,)]
        if pairs and not (named.array.is_complex or options.axes[named.link]):
            key = f"file.axes.{named.link}"
            yield (
                f"{named} is real, and was read as {key}={axes.spelled}; if an axis of length 2 "
                f"holds the two parts, set {key}={axes.spelled.replace(pairs[-1], PARTS)}"
            )


def samples_as_users(links: list[Named], reading: Reading, options: ReadOptions) -> Iterator[str]:
    named, (L, M, K) = users_link(links), map(reading.size, "LMK")
    if named.link == "Hr" and L == 1 and 2 * M < K > MANY_USERS and not options.axes["Hr"]:
        yield (
            f"{named} was read as one sample of {K} users (file.axes.Hr=KN); if each row is a "
            "sample of one user, set file.axes.Hr=LN"
        )


def uplink_as_simris(links: list[Named], reading: Reading) -> Iterator[str]:
    """An uplink's H, G and D have SimRIS's shapes, with the AP and the users exchanged."""
    if reading.size("K") > reading.size("M"):
        H, G, D = links
        direct = f"file.Hd={D.name} file.axes.Hd={_swapped('Hd', reading).partition('=')[2]}"
        yield (
            f"{H.name}, {G.name} and {D.name} were read as SimRIS's output (file.layout=simris), "
            f"with more users than antennas; {not_simris([H, G], G.array.habit)} {direct}"
        )


def imaginary_twins(
    links: list[Named], spare: Variables, reading: Reading, options: ReadOptions
) -> Iterator[str]:
    for named in links:
        is_complex = named.array.is_complex or PARTS in reading.axes[named.link].letters
        if is_complex or getattr(options, named.link):
            continue
        alike = (
            name
            for name, value in spare.items()
            if isinstance(value, Numeric) and value.shape == named.array.shape
        )
        if twin := imaginary_twin(named.name, alike):
            yield (
                f"{named.name} is real, and {twin} looks like its imaginary part; to join them "
                f"set file.{named.link}={named.name}+{twin}, else file.{named.link}={named.name}"
            )


def not_simris(links: list[Named], habit: str) -> str:
    """The keys for H and G where G is at the AP's end, as most papers have it."""
    H, G = links[:2]
    exchanged = [Named("G", G.name, G.array), Named("Hr", H.name, H.array)]
    keys = [f"file.{named.link}={named.name}" for named in exchanged]
    for reading in fitting_readings(exchanged, {}, habit)[:1]:
        keys += [f"file.axes.{link}={axes.spelled}" for link, axes in reading.axes.items()]
    return f"if {G.name} links AP and RIS, and {H.name} RIS and users, set {' '.join(keys)}"
