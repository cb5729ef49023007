"""Signs that the names and shapes of a file mean something other than they seem.

Each is a refusal that gives the keys for both readings.
"""

import re
from collections.abc import Iterable, Iterator

from risbeam.files.finding import NO_VARIABLE, Found, matching
from risbeam.files.options import PARTS, ROLES, SAMPLES
from risbeam.files.ordering import Reading, if_not_simris
from risbeam.files.spellings import imaginary_twin, plain_path
from risbeam.files.variables import EMPTY, Numeric

MANY_USERS = 8
DIRECT, DELAYS = re.compile(r"^hd|direct"), re.compile(r"delay|^tau|tau$|^toa")


def doubts_about(found: Found, reading: Reading) -> Iterator[str]:
    for signs in (_not_simris, _twins, _parts_on_an_axis, _paths, _users, _direct_links):
        yield from signs(found, reading)


def _not_simris(found: Found, reading: Reading) -> Iterator[str]:
    if not found.simris or found.options.layout != "auto":
        return
    H, G, *D = (named.name for named in found.arrays)
    remedy = "if they are its output, set file.layout=simris"
    if not D:
        yield f"{H} and {G} have SimRIS's names, but no D; {remedy}; {if_not_simris(found)}"
    # An uplink's H, G and D have SimRIS's shapes, with the AP and the users exchanged.
    elif reading.size("K") > reading.size("M"):
        yield (
            f"{H}, {G} and {D[0]} have SimRIS's names, but more users than antennas; {remedy}; "
            f"{if_not_simris(found)} file.Hd={D[0]} {reading.swapped('Hd', 'KM')}"
        )


def _twins(found: Found, reading: Reading) -> Iterator[str]:
    spare = _spare_arrays(found)
    for named in found.arrays:
        twin = imaginary_twin(named.name, (n for n in spare if spare[n].shape == named.array.shape))
        is_complex = named.array.is_complex or PARTS in reading.axes[named.role].letters
        if twin and not is_complex and not getattr(found.options, named.role):
            yield (
                f"{named.name} is real, and {twin} looks like its imaginary part; to join them "
                f"set file.{named.role}={named.name}+{twin}, else file.{named.role}={named.name}"
            )


def _parts_on_an_axis(found: Found, reading: Reading) -> Iterator[str]:
    """Nobody saves one array in parts, and another as its real part alone."""
    sampled = [named for named in found.arrays if not reading.is_fixed(named.role)]
    if any(named.array.is_complex for named in found.arrays):
        return
    free = [named.role for named in sampled if not found.options.axes[named.role]]
    for end in (-1, 0):
        pairs = all(_long(named.array.shape)[end:][:1] == [2] for named in sampled)
        if pairs and any(reading.axes[role].long_letters[end] != "N" for role in free):
            form = f"{{}}{PARTS}" if end else f"{PARTS}{{}}"
            keys = (f"file.axes.{role}={form.format(ROLES[role].axes)}" for role in free)
            yield (
                f"{' and '.join(map(str, sampled))} hold real numbers; if the axis of length 2 "
                f"holds the two parts, call it C, as in {' '.join(keys)}; else set "
                f"{reading.as_keys(*free)}"
            )


def _paths(found: Found, reading: Reading) -> Iterator[str]:
    """Ray tracers and QuaDRiGa give a gain for each path or tap, and beside it the delay."""
    delays = {n: v for n, v in _spare_arrays(found).items() if DELAYS.search(plain_path(n)[-1])}
    for named in found.arrays:
        axes = reading.axes[named.role]
        if found.options.axes[named.role] or found.options.sample_axis != "auto":
            continue
        for name, delay in delays.items():
            # With the samples first, one delay for each of them or of their users is no sign.
            alike = axes.letters.endswith(SAMPLES) or delay.shape == axes.shape
            if alike and [*axes.shape[-1:]] == _long(delay.shape)[-1:]:
                yield (
                    f"the last axis of {named} matches the delays in {name}; if it holds paths or "
                    "taps, save their sum at one frequency, the sum of gain exp(-2 pi j f delay); "
                    f"else set {reading.as_keys(*reading.axes)}"
                )


def _users(found: Found, reading: Reading) -> Iterator[str]:
    """Shapes that fit, with the users taken for the samples or the elements, or the reverse."""
    if "Hr" not in reading.axes or found.options.axes["Hr"]:
        return
    Hr, (N, M, K), taken = found.to_users, map(reading.size, "NMK"), reading.as_keys("Hr")
    if Hr.array.from_cells and K == 1 and reading.is_fixed("G"):
        users = "NK" if Hr.array.usual_end == "last" else "KN"
        yield f"if each item of {Hr.name} is a user, set file.axes.Hr={users}; if a sample, {taken}"
    if len(Hr.array.shape) == 2 and 2 * M < K > MANY_USERS:
        yield f"if the {K} rows of {Hr} are users, set {taken}; if samples, file.axes.Hr=LN"
    if N < M == K >= MANY_USERS:
        yield (
            f"if the surface has only {N} elements for {K} users, set {taken}; if it has {K}, set "
            f"{reading.swapped('G', 'NM')} {reading.swapped('Hr', 'KN')}"
        )


def _direct_links(found: Found, reading: Reading) -> Iterator[str]:
    options, (L, M, K) = found.options, map(reading.size, "LMK")
    if "Hd" in reading.axes or options.Hd or EMPTY in matching(found.unused, "Hd").values():
        return
    users_axes = reading.axes[found.to_users.role]
    matrix = [K, M, *users_axes.lengths(PARTS)]
    shapes = [sorted(_long([*matrix, *more])) for more in ([], [L], users_axes.lengths(SAMPLES))]
    # A key for it means that its author expects one.
    expected = options.axes["Hd"] or "Hd" in options.conjugate
    others = matching(found.unused, plain_path(found.to_users.name)[-1])
    foreign = {plain_path(name)[:-1] for name in others} - {plain_path(found.to_users.name)[:-1]}
    for name, value in found.unused.items():
        *scope, leaf = plain_path(name)
        if not isinstance(value, Numeric):
            suspect = value.unread and bool(DIRECT.search(leaf))
        elif (long := sorted(_long(value.shape))) in shapes or (expected and long):
            # Real arrays beside complex links are mostly places and rates.
            like_a_link = bool(DIRECT.search(leaf)) or not found.to_users.array.is_complex
            suspect = value.is_complex or (len(long) > 1 and like_a_link)
        else:
            continue
        # W is a precoder, and test.Hd belongs with test.Hr.
        if suspect and leaf != "w" and tuple(scope) not in foreign:
            yield (
                f"{name} is not used, and looks like the direct links ({ROLES['Hd'].meaning}); "
                f"if it is, set file.Hd={name}, else file.Hd={NO_VARIABLE}"
            )


def _spare_arrays(found: Found) -> dict[str, Numeric]:
    return {name: value for name, value in found.unused.items() if isinstance(value, Numeric)}


def _long(shape: Iterable[int]) -> list[int]:
    return [length for length in shape if length > 1]
