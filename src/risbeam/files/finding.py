"""Find the variables that hold G and Hr, or their cascade, and Hd, by their names."""

from dataclasses import dataclass
from itertools import combinations

from risbeam.files.faults import FileFault
from risbeam.files.options import CARRIERS, CASCADE, ROLES, ReadOptions
from risbeam.files.spellings import list_names, plain_path
from risbeam.files.variables import (
    EMPTY,
    STRUCT,
    Numeric,
    Other,
    Variable,
    Variables,
    join_variables,
)

# As the value of file.Hd: there are no direct links, whatever else the file holds.
NO_VARIABLE = "none"


class _MissingVariable(FileFault):
    pass


@dataclass(frozen=True)
class NamedArray:
    """The variable `name`, chosen for `role`: G, Hr, cascade or Hd, or a part of a solution."""

    role: str
    name: str
    array: Numeric

    def __str__(self) -> str:
        return f"{self.name} {self.array.shape}"


@dataclass(frozen=True)
class Found:
    """The `arrays` in the order of `Channels.tensors`. `simris` is for SimRIS's names and axes."""

    arrays: list[NamedArray]
    unused: Variables
    simris: bool
    options: ReadOptions

    @property
    def to_users(self) -> NamedArray:
        """The array that reaches the users through the surface."""
        return next(named for named in self.arrays if named.role in ("Hr", CASCADE))

    @property
    def single_precision(self) -> bool:
        return all(named.array.single_precision for named in self.arrays)


def find_variables(variables: Variables, options: ReadOptions) -> Found:
    """G and Hr, or else their cascade, and then Hd where there is one."""
    simris = _is_simris(variables, options)
    wanted = (CASCADE, "Hd") if options.cascade else ("G", "Hr", "Hd")
    try:
        arrays = _find_each(wanted, variables, options, simris)
    except _MissingVariable as fault:
        if options.G or options.Hr or options.cascade or simris:
            raise
        if not matching(_offered(variables), CASCADE):
            remedy = "for the product of both links, set file.cascade=NAME"
            raise FileFault(f"{fault}; {remedy}") from None
        arrays = _find_each((CASCADE, "Hd"), variables, options, simris)
    return Found(arrays, unused(variables, arrays), simris, options)


def find_array(variables: Variables, role: str) -> NamedArray | None:
    """The array that is called `role`, such as phase, if there is one."""
    matches = {role: variables[role]} if role in variables else matching(variables, role)
    filled = {name: value for name, value in matches.items() if value != EMPTY}
    found = _only_array(filled, role, "keep one of them")
    return NamedArray(role, *found) if found else None


def unused(variables: Variables, arrays: list[NamedArray]) -> dict[str, Variable]:
    """The variables other than `arrays`, their parts, the settings and the structs around them."""
    used = {name for named in arrays for name in (named.name, *named.array.parts)}
    used |= {*CARRIERS, *(name for name, value in variables.items() if value == STRUCT)}
    return {
        name: value
        for name, value in _offered(variables).items()
        if used.isdisjoint((name, *getattr(value, "parts", ())))
    }


def matching(variables: Variables, wanted: str) -> dict[str, Variable]:
    """The variables whose names end in `wanted`, loosely spelled."""
    end = plain_path(wanted)
    return {name: v for name, v in variables.items() if plain_path(name)[-len(end) :] == end}


def contents(variables: Variables) -> str:
    """What a file holds, for the message that something is not there."""
    held = unused(variables, [])
    # What could not be read goes first, as it may well be what is sought.
    names = sorted(held, key=lambda name: not getattr(held[name], "unread", False))
    kinds = {name: f" ({v.kind})" for name, v in held.items() if isinstance(v, Other)}
    return list_names([name + kinds.get(name, "") for name in names]) or "nothing"


def _find_each(
    wanted: tuple[str, ...], variables: Variables, options: ReadOptions, simris: bool
) -> list[NamedArray]:
    arrays: list[NamedArray] = []
    # Those that the user named go first, and draw the others to their struct.
    for role in sorted(wanted, key=lambda role: getattr(options, role) is None):
        usual = ROLES[role].simris_name if simris else role
        if named := _find(variables, role, usual, getattr(options, role), arrays):
            arrays.append(named)
    arrays.sort(key=lambda named: wanted.index(named.role))
    for one, other in combinations(arrays, 2):
        if one.name == other.name:
            raise FileFault(
                f"variable {one.name}: cannot be both {one.role} and {other.role}; "
                f"set file.{one.role} and file.{other.role} to different names"
            )
    return arrays


def _is_simris(variables: Variables, options: ReadOptions) -> bool:
    """Unless told: H and G with nothing that belongs to the standard names."""
    if options.layout != "auto":
        return options.layout == "simris" and not options.cascade
    if options.G or options.Hr or options.cascade:
        return False
    paths = [plain_path(name) for name, v in _offered(variables).items() if isinstance(v, Numeric)]
    top = {path[0] for path in paths if len(path) == 1}
    names = top if "g" in top and {"h", "hr"} & top else {path[-1] for path in paths}
    return {"h", "g"} <= names and not {"hr", "hd"} & names


def _only_array(matches: Variables, wanted: str, remedy: str) -> tuple[str, Numeric] | None:
    """The least nested array among `matches`, or None if there are no matches at all."""
    arrays = {name: value for name, value in matches.items() if isinstance(value, Numeric)}
    depth = min(map(len, map(_scope, arrays)), default=0)
    nearest = [(name, array) for name, array in arrays.items() if len(_scope(name)) == depth]
    if len(nearest) > 1:
        rivals = [f"{name} {array.shape}" for name, array in nearest]
        listed = " and ".join(rivals) if len(rivals) == 2 else list_names(rivals)
        raise FileFault(f"variable {wanted} is ambiguous: {listed} match it; {remedy}")
    if nearest:
        return nearest[0]
    for name, value in matches.items():
        assert isinstance(value, Other)
        raise FileFault(f"variable {name}: must be an array of numbers, but is {value.kind}")
    return None


def _scope(name: str) -> tuple[str, ...]:
    return plain_path(name)[:-1]


def _offered(variables: Variables) -> dict[str, Variable]:
    """Joined arrays in place of their parts. But beside a whole G, H_r is Hr and not part of H."""
    joined = {name: v for name, v in variables.items() if isinstance(v, Numeric) and v.parts}
    whole_g = matching(variables, "G").keys() - joined.keys()
    hidden: set[str] = set()
    for name, array in joined.items():
        hidden.update([name] if whole_g and plain_path(array.parts[0])[-1] == "hr" else array.parts)
    return {name: value for name, value in variables.items() if name not in hidden}


def _find(
    variables: Variables, role: str, usual: str, asked: str | None, chosen: list[NamedArray]
) -> NamedArray | None:
    optional = role == "Hd"
    if asked is None:
        matches = _beside(matching(_offered(variables), usual), chosen, variables, optional)
        if optional and all(value == EMPTY for value in matches.values()):
            return None
    else:
        matches = _asked_for(variables, asked, chosen)
        if optional and not matches and asked.lower() == NO_VARIABLE:
            return None
    wanted = asked or usual
    if found := _only_array(matches, wanted, f"choose with file.{role}=NAME"):
        return NamedArray(role, *found)
    raise _MissingVariable(
        f"variable {wanted} ({ROLES[role].meaning}) is missing; found {contents(variables)}; name "
        f"it with file.{role}=NAME, or save every link in one dictionary, numpy.savez or folder"
    )


def _asked_for(variables: Variables, asked: str, chosen: list[NamedArray]) -> dict[str, Variable]:
    if asked in variables:
        return {asked: variables[asked]}
    real, plus, imaginary = asked.partition("+")
    if plus and real in variables and imaginary in variables:
        return {asked: join_variables(variables, real, imaginary)}
    matches = matching(variables, asked)
    scopes = {_scope(named.name) for named in chosen}
    return {name: v for name, v in matches.items() if _scope(name) in scopes} or matches


def _beside(
    matches: dict[str, Variable], chosen: list[NamedArray], variables: Variables, optional: bool
) -> dict[str, Variable]:
    """The matches that belong with the links already `chosen`: train.G never gets test.Hd."""
    scopes = {_scope(named.name) for named in chosen}
    near = {name: value for name, value in matches.items() if _scope(name) in scopes}
    if any(isinstance(v, Numeric) or v == EMPTY for v in near.values()) or (
        optional and scopes == {()}
    ):
        return near
    leaves = {plain_path(named.name)[-1] for named in chosen}
    foreign = {
        _scope(name)
        for name, value in variables.items()
        if isinstance(value, Numeric) and plain_path(name)[-1] in leaves
    }
    return near | {name: value for name, value in matches.items() if _scope(name) not in foreign}
