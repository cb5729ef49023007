"""Names and shapes together: how a set of variables is read, and how to say so."""

from collections.abc import Mapping
from dataclasses import dataclass

from risbeam.files.faults import FileFault
from risbeam.files.naming import MEANINGS, Named, find_links, is_simris, list_names
from risbeam.files.options import ReadOptions
from risbeam.files.shapes import Reading, choose_reading
from risbeam.files.variables import Variable

NOT_SIMRIS = "if H is RIS to users and G is AP to RIS, set file.Hr=H"


@dataclass(frozen=True)
class Interpretation:
    links: list[Named]
    reading: Reading
    notes: list[str]


def interpret(
    variables: Mapping[str, Variable], options: ReadOptions, habit: str
) -> Interpretation:
    """`habit` is where the format usually keeps its sample axis: first or last."""
    simris = is_simris(variables, options)
    guessed_simris = simris and options.layout == "auto"
    habit = "last" if simris else habit
    links = find_links(variables, options, simris)
    try:
        reading, rival = choose_reading(links, options.sample_axis, habit)
    except FileFault as fault:
        if guessed_simris:
            raise FileFault(f"{fault} in SimRIS's layout; {NOT_SIMRIS}") from None
        raise
    # When M = K, a pair named the other way round fits too, as a tiny surface with N users.
    if guessed_simris and len(links) == 2 and reading.elements < reading.users == reading.antennas:
        raise FileFault(
            f"variables {links[0]} and {links[1]} are ambiguous: "
            f"for SimRIS's layout ({reading}) set file.layout=simris; {NOT_SIMRIS}"
        )

    notes = ["; ".join(f"{MEANINGS[named.link]}: {named}" for named in links)]
    if simris:
        notes.append(
            f"SimRIS layout: each receive antenna is treated as a user (K = {reading.users}); "
            "if this is not SimRIS's output, set file.layout=standard and name the variables"
        )
    if rival is not None:
        notes.append(
            f"The shapes allow two readings; took the sample axis {habit}, as is usual for this "
            f"format. file.sample_axis={rival.sample_axis} reads them as {rival}"
        )
    G = links[0]
    if reading.fixed_G:
        notes.append(f"{G.name} is one fixed matrix, used for every sample")
        if reading.sample_axis == "first" and G.array.shape == (reading.samples, reading.elements):
            notes.append(f"If {G.name} is one antenna's row per sample, store it as (L, N, 1)")
    if unused := [name for name in variables if all(name != named.name for named in links)]:
        notes.append(f"Not used: {list_names(unused)}")
    return Interpretation(links, reading, notes)
