"""Signs that the names and shapes of a file mean something other than they seem.

Each is a refusal that gives the keys for both readings.
"""

import re
from collections.abc import Iterable, Iterator

from risbeam.files.finding import matching, scope
from risbeam.files.options import AXES, PARTS, RECEIVERS, SAMPLES, SHARED, TAPS
from risbeam.files.ordering import Layout, if_not_simris
from risbeam.files.spellings import imaginary_twin, plain_path
from risbeam.files.variables import EMPTY, Numeric

MANY_USERS = 8
DIRECT, DELAYS = re.compile(r"^hd|direct"), re.compile(r"delay|^tau|tau$|^toa")


def doubts_about(layout: Layout) -> Iterator[str]:
    for signs in (_not_simris, _band, _twins, _parts_on_an_axis, _paths, _users, _direct_links):
        yield from signs(layout)


def doubt_about_antennas(layout: Layout) -> str | None:
    """It holds if a user has as many antennas as there are rows.

    (L, K, R, N) has the shape of one user's subcarriers, but those would change G too.
    """
    G, options = layout.links.get("G"), layout.options
    if not layout.shared or options.subcarriers or options.axes["Hr"] or not G or G.band:
        return None
    keys = layout.as_keys(*(role for role in layout.links if role != "G"))
    users = keys.translate(str.maketrans(SHARED + "K", "K" + RECEIVERS))
    return (
        f"if {layout.to_users} holds {layout.shared} users with {layout.size('K')} antennas each, "
        f"set {users}; if one user's subcarriers or draws, {keys}"
    )


def _not_simris(layout: Layout) -> Iterator[str]:
    """An uplink's H, G and D have SimRIS's shapes, with the AP and the users exchanged."""
    D, guessed = layout.links.get("Hd"), layout.simris and layout.options.layout == "auto"
    if guessed and (not D or layout.size("K") > layout.size("M")):
        direct = f" file.Hd={D.name} {layout.as_keys('Hd', swapped='KM')}" if D else ""
        yield (
            f"the names are SimRIS's, but with {'more users than antennas' if D else 'no D'}; if "
            f"this is its output, set file.layout=simris; {if_not_simris(layout)}{direct}"
        )


def _twins(layout: Layout) -> Iterator[str]:
    for link in layout:
        if link.stored.is_complex or PARTS in link.letters or getattr(layout.options, link.role):
            continue
        alike = (name for name, shape in _spare_shapes(layout) if shape == link.shape)
        if twin := imaginary_twin(link.name, alike):
            yield (
                f"{link.name} is real, and {twin} looks like its imaginary part; to join them "
                f"set file.{link.role}={link.name}+{twin}, else file.{link.role}={link.name}"
            )


def _parts_on_an_axis(layout: Layout) -> Iterator[str]:
    """Nobody saves one array in parts, and another as its real part alone."""
    if any(link.stored.is_complex for link in layout):
        return
    sampled = [link for link in layout if not layout.is_fixed(link)]
    free = {link.role: link for link in sampled if not layout.options.axes[link.role]}
    if layout.shared == 2 and free:
        keys = layout.as_keys(swapped=SHARED + PARTS)
        yield f"if the axis of length 2 holds the two parts, set {keys}; else {layout.as_keys()}"
    for end, form in ((-1, "{}" + PARTS), (0, PARTS + "{}")):
        pairs = all(_long(link.shape)[end:][:1] == [2] for link in sampled)
        if pairs and any(link.long_letters[end] != "N" for link in free.values()):
            keys = " ".join(f"file.axes.{role}={form.format(AXES[role])}" for role in free)
            yield (
                f"{' and '.join(map(str, sampled))} hold real numbers; if the axis of length 2 "
                f"holds the two parts, call it C, as in {keys}; else set {layout.as_keys(*free)}"
            )


def _paths(layout: Layout) -> Iterator[str]:
    """Ray tracers and QuaDRiGa give a gain for each path or tap, and beside it the delay."""
    given, asked = layout.options.axes, layout.options.sample_axis
    free = [link for link in layout if not given[link.role] and asked == "auto"]
    for name, shape in _spare_shapes(layout):
        for link in free if DELAYS.search(plain_path(name)[-1]) else ():
            # With the samples first, one delay for each of them or of their users is no sign.
            alike = link.letters.endswith(SAMPLES) or shape == link.shape
            last = alike and [*link.shape[-1:]] == _long(shape)[-1:]
            if link.size(SHARED) in _long(shape) if link.band else last:
                yield (
                    f"an axis of {link} matches the delays in {name}; if it holds paths, save the "
                    "sum of gain exp(-2 pi j f delay) at each frequency f; if taps, call it T in "
                    f"file.axes; else set {layout.as_keys()}"
                )


def _band(layout: Layout) -> Iterator[str]:
    """Axes of subcarriers or taps that may be others, or do not fit system.subcarriers."""
    yield from filter(None, [layout.doubt])
    asked = layout.options.subcarriers
    stated = f"system.subcarriers={asked}"
    if asked and not layout.shared:
        keys = layout.as_keys(swapped=SAMPLES + SHARED)
        yield f"no link has subcarriers for {stated}; call their axis S, or T for taps: {keys}"
    for link in layout:
        count = link.size(link.band)
        if link.band == TAPS and not asked:
            yield f"the taps of {link} need system.subcarriers, the length of their FFT"
        elif link.band == TAPS and asked and count > asked:
            yield f"{link} has {count} taps, which is more than {stated}"
        elif link.band == SHARED and asked and count != asked and layout.shared != asked:
            keys = layout.as_keys().translate({ord(SHARED): TAPS})
            yield f"{link} has {count} subcarriers, and not {stated}; if they are taps, set {keys}"
        elif link.band == SHARED and count not in (1, layout.shared):
            yield f"{link} has {count} subcarriers, but the taps beside it have {stated}"
        elif link.spelled.startswith(SAMPLES + SHARED) and count == 1 != layout.shared:
            # DeepMIMO's axis of one receive antenna stands where S does.
            ends = {one.shape[-1] for one in layout}
            if len(ends) == 1 and ends != {1} and not layout.options.axes[link.role]:
                keys = " ".join(f"file.axes.{x.role}={x.usual('first')}S" for x in layout)
                yield f"if the last axis holds subcarriers, set {keys}; else {layout.as_keys()}"


def _users(layout: Layout) -> Iterator[str]:
    """Shapes that fit, with the users taken for the samples or the elements, or the reverse."""
    if "Hr" not in layout.links or layout.options.axes["Hr"]:
        return
    Hr, (N, M, K), taken = layout.to_users, map(layout.size, "NMK"), layout.as_keys("Hr")
    if Hr.stored.from_cells and K == 1 and layout.is_fixed(layout.links["G"]):
        users = "NK" if Hr.stored.usual_end == "last" else "KN"
        yield f"if each item of {Hr.name} is a user, set file.axes.Hr={users}; if a sample, {taken}"
    if len(Hr.shape) == 2 and 2 * M < K > MANY_USERS:
        yield f"if the {K} rows of {Hr} are users, set {taken}; if samples, file.axes.Hr=LN"
    if N < M == K >= MANY_USERS:
        yield (
            f"if the surface has only {N} elements for {K} users, set {taken}; if it has {K}, set "
            f"{layout.as_keys('G', swapped='NM')} {layout.as_keys('Hr', swapped='KN')}"
        )


def _direct_links(layout: Layout) -> Iterator[str]:
    options, Hr, (L, M) = layout.options, layout.to_users, map(layout.size, "LM")
    if "Hd" in layout.links or options.Hd or EMPTY in matching(layout.unused, "Hd").values():
        return
    matrix = [*Hr.lengths("K"), *Hr.lengths("R"), M, *Hr.lengths(PARTS)]
    shapes = [sorted(_long([*matrix, *more])) for more in ([], [L], Hr.lengths(SAMPLES))]
    shapes += [sorted(_long([*shape, Hr.size(Hr.band)])) for shape in shapes]
    # A key for it means that its author expects one.
    expected = options.axes["Hd"] or "Hd" in options.conjugate
    foreign = {*map(scope, matching(layout.unused, plain_path(Hr.name)[-1]))} - {scope(Hr.name)}
    for name, value in layout.unused.items():
        named_so = bool(DIRECT.search(leaf := plain_path(name)[-1]))
        if not isinstance(value, Numeric):
            suspect = value.unread and named_so
        elif layout.shared and named_so and value.is_complex:
            suspect = True  # It may have taps of its own.
        elif (long := sorted(_long(value.shape))) in shapes or (expected and long):
            # Real arrays beside complex links are mostly places and rates.
            suspect = value.is_complex or (len(long) > 1 and (named_so or not Hr.stored.is_complex))
        else:
            continue
        # W is a precoder, and test.Hd belongs with test.Hr.
        if suspect and leaf != "w" and scope(name) not in foreign:
            yield (
                f"{name} is not used, and looks like the direct links (AP to users); if it is, "
                f"set file.Hd={name}, else file.Hd=none"
            )


def _spare_shapes(layout: Layout) -> list[tuple[str, tuple[int, ...]]]:
    return [(name, v.shape) for name, v in layout.unused.items() if isinstance(v, Numeric)]


def _long(shape: Iterable[int]) -> list[int]:
    return [length for length in shape if length > 1]
