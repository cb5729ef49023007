"""Find the variable for each role by its name."""

from itertools import combinations

from risbeam.files.axes import Array
from risbeam.files.faults import FileFault
from risbeam.files.options import CARRIERS, LINKS, ReadOptions
from risbeam.files.ordering import Layout
from risbeam.files.spellings import list_names, plain_path
from risbeam.files.variables import EMPTY, STRUCT, Numeric, Other, Variables, join_variables

SIMRIS_NAMES = {"G": "H", "Hr": "G", "Hd": "D"}


def find_array(variables: Variables, *roles: str) -> Array | None:
    """The array that is called like the first of `roles` that the file has."""
    for role in roles:
        matches = {role: variables[role]} if role in variables else matching(variables, role)
        if filled := {name: value for name, value in matches.items() if value != EMPTY}:
            return _only_array(filled, role, "keep one of them")
    return None


def require_array(variables: Variables, *roles: str) -> Array:
    if found := find_array(variables, *roles):
        return found
    raise FileFault(
        f"variable {' or '.join(roles)} is missing; found {_contents(variables)}. In a folder, a "
        f"bare matrix is named by its file, as {roles[0]}.csv"
    )


def find_links(variables: Variables, options: ReadOptions) -> Layout:
    """G and Hr, or else their cascade, and then Hd where there is one."""
    offered = _offered(variables)
    unnamed = not (options.G or options.Hr or options.cascade)
    simris = options.layout == "simris" and not options.cascade
    simris |= options.layout == "auto" and unnamed and _has_simris_names(offered)
    only_cascade = matching(offered, "cascade") and not (
        matching(offered, "G") and matching(offered, "Hr")
    )
    cascaded = options.cascade or (unnamed and not simris and only_cascade)
    roles = ("cascade", "Hd") if cascaded else ("G", "Hr", "Hd")
    chosen: list[Array] = []
    # Those that the user named go first, and draw the others to their struct.
    for role in sorted(roles, key=lambda role: getattr(options, role) is None):
        asked, usual = getattr(options, role), SIMRIS_NAMES[role] if simris else role
        if asked:
            matches = _asked_for(variables, asked, chosen)
            absent = not matches and asked.lower() == "none"
        else:
            matches = _beside(matching(offered, usual), chosen, variables, optional=role == "Hd")
            absent = all(value == EMPTY for value in matches.values())
        if role == "Hd" and absent:
            continue
        if not matches:
            raise FileFault(
                f"variable {asked or usual} ({LINKS[role]}) is missing; found "
                f"{_contents(variables)}; name it with file.{role}=NAME, or the product of both "
                "links with file.cascade=NAME; all go in one dictionary, numpy.savez or folder"
            )
        chosen.append(_only_array(matches, role, f"choose with file.{role}=NAME"))
    chosen.sort(key=lambda array: roles.index(array.role))
    for one, other in combinations(chosen, 2):
        if one.name == other.name:
            keys = f"file.{one.role} and file.{other.role}"
            raise one.fault(f"cannot be both {one.role} and {other.role}; set {keys} to two names")
    return Layout({one.role: one for one in chosen}, options, simris, unused(variables, *chosen))


def unused(variables: Variables, *arrays: Array) -> Variables:
    """The variables other than `arrays`, their parts, the settings and the structs around them."""
    used = {*CARRIERS, *(name for array in arrays for name in (array.name, *array.stored.parts))}
    return {
        name: value
        for name, value in _offered(variables).items()
        if value != STRUCT and used.isdisjoint((name, *getattr(value, "parts", ())))
    }


def matching(variables: Variables, wanted: str) -> Variables:
    """The variables whose names end in `wanted`, loosely spelled."""
    end = plain_path(wanted)
    return {name: v for name, v in variables.items() if plain_path(name)[-len(end) :] == end}


def scope(name: str) -> tuple[str, ...]:
    """The structs around a variable."""
    return plain_path(name)[:-1]


def _contents(variables: Variables) -> str:
    held = unused(variables)
    # What could not be read goes first, as it may well be what is sought.
    names = sorted(held, key=lambda name: not getattr(held[name], "unread", False))
    kinds = {name: f" ({v.kind})" for name, v in held.items() if isinstance(v, Other)}
    return list_names([name + kinds.get(name, "") for name in names]) or "nothing"


def _has_simris_names(variables: Variables) -> bool:
    """H and G, with nothing that belongs to the standard names."""
    paths = [plain_path(name) for name, v in variables.items() if isinstance(v, Numeric)]
    top = {path[0] for path in paths if len(path) == 1}
    names = top if "g" in top and {"h", "hr"} & top else {path[-1] for path in paths}
    return {"h", "g"} <= names and not {"hr", "hd"} & names


def _only_array(matches: Variables, role: str, remedy: str) -> Array:
    """The least nested array among `matches`."""
    arrays = [Array(role, name, v) for name, v in matches.items() if isinstance(v, Numeric)]
    for name, value in matches.items():
        if not arrays and isinstance(value, Other):
            raise FileFault(f"variable {name}: must be an array of numbers, but is {value.kind}")
    depth = min(len(scope(array.name)) for array in arrays)
    first, *rivals = (array for array in arrays if len(scope(array.name)) == depth)
    if rivals:
        listed = f"{first} and {list_names([*map(str, rivals)])}"
        raise FileFault(f"variable {role} is ambiguous: {listed} match it; {remedy}")
    return first


def _offered(variables: Variables) -> Variables:
    """Joined arrays in place of their parts. But beside a whole G, H_r is Hr and not part of H."""
    joined = {name: v for name, v in variables.items() if isinstance(v, Numeric) and v.parts}
    whole_g = matching(variables, "G").keys() - joined.keys()
    hidden: set[str] = set()
    for name, array in joined.items():
        hidden.update([name] if whole_g and plain_path(array.parts[0])[-1] == "hr" else array.parts)
    return {name: value for name, value in variables.items() if name not in hidden}


def _asked_for(variables: Variables, asked: str, chosen: list[Array]) -> Variables:
    if asked in variables:
        return {asked: variables[asked]}
    real, plus, imaginary = asked.partition("+")
    if plus and real in variables and imaginary in variables:
        return {asked: join_variables(variables, real, imaginary)}
    matches, scopes = matching(variables, asked), {scope(array.name) for array in chosen}
    return {name: v for name, v in matches.items() if scope(name) in scopes} or matches


def _beside(matches: Variables, chosen: list[Array], every: Variables, optional: bool) -> Variables:
    """The matches that belong with the links already `chosen`: train.G never gets test.Hd."""
    scopes = {scope(array.name) for array in chosen}
    near = {name: value for name, value in matches.items() if scope(name) in scopes}
    usable = any(isinstance(value, Numeric) or value == EMPTY for value in near.values())
    if usable or (optional and scopes == {()}):
        return near
    leaves = {plain_path(array.name)[-1] for array in chosen}
    arrays = (name for name, value in every.items() if isinstance(value, Numeric))
    foreign = {scope(name) for name in arrays if plain_path(name)[-1] in leaves}
    return near | {name: value for name, value in matches.items() if scope(name) not in foreign}
