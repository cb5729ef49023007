"""When the shapes fit no usual reading: what is wrong, and the keys of each reading that fits."""

from collections.abc import Iterator
from itertools import combinations, product

from risbeam.files.axes import Axes, place_letters, with_samples
from risbeam.files.links import LINKS, PARTS, SAMPLES
from risbeam.files.naming import Named
from risbeam.files.shapes import OPPOSITE, GivenAxes, Reading, agree, sample_ends, usual_readings

MAX_SHOWN = 8
MAX_LONG_AXES = 5


def explain_misfit(links: list[Named], given: GivenAxes, asked: str, habit: str) -> str:
    cause = _cause(links, given, asked, habit)
    if asked != "auto" and usual_readings(links, given, OPPOSITE[asked], habit):
        return f"{cause}; they fit file.sample_axis={OPPOSITE[asked]}"
    readings = fitting_readings(links, given, habit) or fitting_readings(links, {}, habit)
    if not readings:
        return f"{cause}; no file.axes would make them fit"
    shown = [
        f"{keys_for(reading, links, given, asked, habit)} ({reading})"
        for reading in readings[:MAX_SHOWN]
    ]
    rest = f"; or {len(readings) - MAX_SHOWN} more" if len(readings) > MAX_SHOWN else ""
    reversed_in = (one for reading in readings[:2] for one in reading.axes.items())
    turned = dict.fromkeys(link for link, axes in reversed_in if axes.reverses(LINKS[link].axes))
    if turned:
        rest += f"; list those with ^H in your formula, as in file.conjugate=[{','.join(turned)}]"
    return f"{cause}; they fit {'; or '.join(shown)}{rest}"


def fitting_readings(links: list[Named], given: GivenAxes, habit: str) -> list[Reading]:
    """Every lettering on which the links agree, the most usual first."""
    partial: list[dict[str, Axes]] = [{}]
    for named in links:
        spelled = given.get(named.link)
        choices = place_letters(named.array, spelled) if spelled else list(_letterings(named))
        grown = (axes | {named.link: choice} for axes in partial for choice in choices)
        partial = list(filter(agree, grown))

    # Nobody saves one link in parts and another as its real part alone.
    def alike(axes: dict[str, Axes]) -> bool:
        in_parts = [PARTS in axes[n.link].letters for n in links if not n.array.is_complex]
        return all(in_parts) or not any(in_parts)

    readings = [one for one in map(Reading, filter(alike, partial)) if one.size("N") > 1]

    def repeats(reading: Reading) -> bool:
        return any(axes.spelled.count(SAMPLES) > 1 for axes in reading.axes.values())

    # With L repeated almost anything fits, so that is a last resort.
    plain = [reading for reading in readings if not repeats(reading)]
    return sorted(plain or readings, key=lambda reading: _strangeness(reading, habit))


def keys_for(reading: Reading, links: list[Named], given: GivenAxes, asked: str, habit: str) -> str:
    """The fewest file.axes keys that, added to those given, lead to `reading`."""
    spelled = {link: axes.spelled for link, axes in reading.axes.items()}
    subsets = (some for count in range(len(links)) for some in combinations(spelled, count))
    for some in subsets:
        found = usual_readings(links, {**given, **{n: spelled[n] for n in some}}, asked, habit)
        if found and found[0].same_as(reading):
            spelled = {link: spelled[link] for link in some}
            break
    return " ".join(f"file.axes.{link}={letters}" for link, letters in spelled.items())


def _letterings(named: Named) -> Iterator[Axes]:
    """Each way to give letters to the axes that are longer than 1."""
    long_axes = sum(length > 1 for length in named.array.shape)
    if long_axes > MAX_LONG_AXES:
        return
    own = LINKS[named.link].axes
    for letters in product(SAMPLES + own + PARTS, repeat=long_axes):
        once = [letter for letter in letters if letter != SAMPLES]
        if len(set(once)) == len(once):
            yield from place_letters(named.array, "".join(letters) or own)


def _strangeness(reading: Reading, habit: str) -> tuple[int, int, int]:
    misplaced = swapped = 0
    for link, axes in reading.axes.items():
        letters = axes.spelled.strip(PARTS)
        misplaced += SAMPLES in letters.strip(SAMPLES) or PARTS in letters
        misplaced += reading.is_fixed(link) and not LINKS[link].often_fixed
        usual = with_samples(LINKS[link].axes, habit) + PARTS
        swapped += sum(usual.index(a) > usual.index(b) for a, b in combinations(axes.spelled, 2))
    return misplaced, swapped, -reading.size("N")


def _cause(links: list[Named], given: GivenAxes, asked: str, habit: str) -> str:
    for named in links:
        own, spelled = LINKS[named.link].axes, given.get(named.link)
        start = f"variable {named.name}: has shape {named.array.shape}"
        if spelled and not place_letters(named.array, spelled):
            parts = ", with C a real array's axis of length 2" * (PARTS in spelled)
            key = f"file.axes.{named.link}={spelled}"
            return f"{start}, but {key} needs a letter for each axis longer than 1{parts}"
        if not spelled and len(named.array.shape) - len(own) not in (0, 1):
            needed = f"the axes ({', '.join(own)}) and at most one more, for the samples"
            return f"{start}, but needs {needed}"
    ends = sample_ends(links, asked, habit)
    attempts = [{named.link: _as_usual(named, given, end) for named in links} for end in ends]
    # The end that the file's author more likely meant is the one where the samples agree.
    axes = min(attempts, key=lambda one: len({each.size(SAMPLES) for each in one.values()}))
    return _disagreement(links, axes)


def _disagreement(links: list[Named], axes: dict[str, Axes]) -> str:
    """Hr sets the sizes that it has, and the first link to contradict one is blamed."""
    patterns = ", ".join(f"{one.name} ({', '.join(axes[one.link].spelled)})" for one in links)
    ordered = sorted(links, key=lambda named: named.link != "Hr")
    sizes: dict[str, int] = {}
    for index, named in enumerate(ordered):
        letters = SAMPLES + LINKS[named.link].axes
        own = {letter: axes[named.link].size(letter) for letter in letters}
        if own[SAMPLES] == 1 and LINKS[named.link].often_fixed:
            del own[SAMPLES]
        clashes = [letter for letter, size in own.items() if sizes.get(letter, size) != size]
        if clashes:
            spelled = axes[named.link].spelled
            expected = f"({', '.join(str(sizes.get(letter, letter)) for letter in spelled)})"
            if spelled.count(clashes[0]) != 1:
                expected = f"{clashes[0]} = {sizes[clashes[0]]}"
            return (
                f"variable {named.name}: shape {named.array.shape} disagrees with "
                f"{' and '.join(map(str, ordered[:index]))}; expected {expected}, "
                f"as the axes are {patterns}"
            )
        sizes |= own
    listed = ", ".join(map(str, links))
    return f"variables {listed} differ in their samples, as the axes are {patterns}"


def _as_usual(named: Named, given: GivenAxes, end: str | None) -> Axes:
    own = LINKS[named.link].axes
    usual = own if len(named.array.shape) == len(own) else with_samples(own, end)
    return place_letters(named.array, given.get(named.link) or usual)[0]
