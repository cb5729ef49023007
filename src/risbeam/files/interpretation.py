"""Names and shapes together: how a set of variables is read, and how to say so."""

from collections.abc import Iterator
from dataclasses import dataclass

from risbeam.files import guesses
from risbeam.files.alternatives import explain_misfit
from risbeam.files.faults import FileFault
from risbeam.files.links import CASCADE, LINKS, SAMPLES
from risbeam.files.naming import Named, Variables, find_links, is_simris, unused, users_link
from risbeam.files.options import ReadOptions
from risbeam.files.shapes import Reading, usual_readings
from risbeam.files.spellings import list_names


@dataclass(frozen=True)
class Interpretation:
    """`notes` say what was understood, and `doubts` where that is a guess."""

    links: list[Named]
    reading: Reading
    conjugated: frozenset[str]
    notes: list[str]
    doubts: list[str]


def interpret(variables: Variables, options: ReadOptions) -> Interpretation:
    simris = is_simris(variables, options) and not options.cascade
    links = find_links(variables, options, simris)
    readings = _readings(links, options, simris)
    reading, spare = readings[0], unused(variables, links)
    doubts = [
        *guesses.unused_direct_links(spare, reading, options),
        *guesses.idle_keys(reading, options),
        *guesses.other_end(readings),
        *guesses.equal_axes(links, reading, options),
        *guesses.cells_of_users(links, reading, options),
        *guesses.samples_as_users(links, reading, options),
    ]
    twins = list(guesses.imaginary_twins(links, spare, reading, options))
    named = {one.link for one in links if getattr(options, one.link) and spare}
    unsettled = [one for one in links if one.link not in named]
    doubts += twins or guesses.parts_on_an_axis(unsettled, reading, options)
    if simris and options.layout == "auto" and len(links) == 3:
        doubts += guesses.uplink_as_simris(links, reading)
    if simris and options.layout == "auto" and len(links) == 2:
        doubts.append(
            f"{links[0].name} and {links[1].name} without D were read as SimRIS's output "
            f"(file.layout=simris); {guesses.not_simris(links, links[1].array.habit)}"
        )
    notes = list(_notes(links, reading, options, simris))
    if spare:
        notes.append(f"Not used: {list_names(list(spare))}")
    return Interpretation(links, reading, frozenset(options.conjugate), notes, doubts)


def _readings(links: list[Named], options: ReadOptions, simris: bool) -> list[Reading]:
    stored_habit = users_link(links).array.habit
    how = links, options.axes, options.sample_axis, "last" if simris else stored_habit
    readings = usual_readings(*how)
    guessed = simris and options.layout == "auto"
    if not readings:
        remedy = ""
        if guessed:
            remedy = f"; that is in SimRIS's layout; {guesses.not_simris(links, stored_habit)}"
        raise FileFault(explain_misfit(*how) + remedy)
    # When M = K, a pair named the other way round fits too, as a tiny surface with N users.
    N, M, K = map(readings[0].size, "NMK")
    if guessed and len(links) == 2 and N < K == M and not any(options.axes.values()):
        raise FileFault(
            f"variables {links[0]} and {links[1]} are ambiguous: for SimRIS's layout "
            f"({readings[0]}) set file.layout=simris; {guesses.not_simris(links, stored_habit)}"
        )
    return readings


def _notes(
    links: list[Named], reading: Reading, options: ReadOptions, simris: bool
) -> Iterator[str]:
    yield "; ".join(
        f"{LINKS[named.link].meaning}: {named} as {reading.axes[named.link].spelled}"
        for named in links
    )
    terms = {named.link: _term(named, reading, named.link in options.conjugate) for named in links}
    direct = f"{terms['Hd']} + " if "Hd" in terms else ""
    whole = "H_total" if any(named.name == "H" for named in links) else "H"
    if CASCADE in terms:
        reflected = f"sum_n r[n] {terms[CASCADE]}[n]"
    else:
        reflected = f"{terms['Hr']} diag(r) {terms['G']}"
    yield f"{whole} = {direct}{reflected}, where r = exp(j phase)"
    if simris:
        yield (
            f"SimRIS layout: each receive antenna is treated as a user (K = {reading.size('K')}); "
            "if this is not SimRIS's output, set file.layout=standard and name the variables"
        )
    for named in links:
        if named.array.parts:
            yield f"{named.name} = {' + j '.join(named.array.parts)}"
        if named.array.remark:
            yield f"{named.name}: {named.array.remark}"
        if reading.is_fixed(named.link):
            yield f"{named.name} is one fixed matrix, used for every sample"
    G, rows = links[0], (reading.size(SAMPLES), reading.size("N"))
    if G.link == "G" and reading.is_fixed("G") and not options.axes["G"] and G.array.shape == rows:
        yield f"If {G.name} is one antenna's row per sample, set file.axes.G=LN"
    grid = max((axes.lengths(SAMPLES) for axes in reading.axes.values()), key=len)
    if len(grid) > 1:
        yield f"Each of the {' x '.join(map(str, grid))} samples gets phases of its own"


def _term(named: Named, reading: Reading, conjugated: bool) -> str:
    """The link as a function of the stored matrix, such as h_r^H."""
    name = f"({named.name})" if "+" in named.name else named.name
    if reading.axes[named.link].reverses(LINKS[named.link].axes[-2:]):
        return f"{name}^H" if conjugated else f"{name}^T"
    return f"conj({named.name})" if conjugated else name
