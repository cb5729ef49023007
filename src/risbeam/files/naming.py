"""Which variable holds which link."""

from collections.abc import Mapping
from dataclasses import dataclass

from risbeam.files.faults import FileFault
from risbeam.files.links import CASCADE, CASCADED, LINKS, SEPARATE
from risbeam.files.options import ReadOptions
from risbeam.files.parts import join_variables
from risbeam.files.spellings import list_names, plain_path
from risbeam.files.variables import EMPTY, Numeric, Other, Variable

# As the value of file.Hd: there are no direct links, whatever else the file holds.
NO_VARIABLE = "none"
Variables = Mapping[str, Variable]


class _MissingLink(FileFault):
    pass


@dataclass(frozen=True)
class Named:
    """The variable `name`, chosen to hold `link`: G, Hr, cascade or Hd."""

    link: str
    name: str
    array: Numeric

    def __str__(self) -> str:
        return f"{self.name} {self.array.shape}"

    @property
    def scope(self) -> tuple[str, ...]:
        return _scope(self.name)


def is_simris(variables: Variables, options: ReadOptions) -> bool:
    """Unless told: H and G with nothing that belongs to the standard names."""
    if options.layout != "auto":
        return options.layout == "simris"
    if options.G or options.Hr or options.cascade:
        return False
    paths = [plain_path(name) for name, v in _offered(variables).items() if isinstance(v, Numeric)]
    top = {path[0] for path in paths if len(path) == 1}
    names = top if "g" in top and {"h", "hr"} & top else {path[-1] for path in paths}
    return {"h", "g"} <= names and not {"hr", "hd"} & names


def find_links(variables: Variables, options: ReadOptions, simris: bool) -> list[Named]:
    """G and Hr, or else their cascade, and then Hd where there is one."""
    if options.cascade:
        return _find_each(CASCADED, variables, options, simris=False)
    try:
        return _find_each(SEPARATE, variables, options, simris)
    except _MissingLink as fault:
        if options.G or options.Hr or simris:
            raise
        if matching(_offered(variables), CASCADE):
            return _find_each(CASCADED, variables, options, simris=False)
        raise FileFault(f"{fault}; for the product of both links, set file.cascade=NAME") from None


def users_link(links: list[Named]) -> Named:
    """The one that reaches the users through the surface."""
    return next(named for named in links if named.link in ("Hr", CASCADE))


def _find_each(
    wanted: tuple[str, ...], variables: Variables, options: ReadOptions, simris: bool
) -> list[Named]:
    found: dict[str, Named] = {}
    # Those that the user named go first, and draw the others to their struct.
    for link in sorted(wanted, key=lambda link: getattr(options, link) is None):
        usual = LINKS[link].simris_name if simris else link
        named = _find(variables, link, usual, getattr(options, link), list(found.values()))
        if named is not None:
            found[link] = named
    links = [found[link] for link in LINKS if link in found]
    for index, named in enumerate(links):
        for earlier in links[:index]:
            if earlier.name == named.name:
                raise FileFault(
                    f"variable {named.name}: cannot be both {earlier.link} and {named.link}; "
                    f"set file.{earlier.link} and file.{named.link} to different names"
                )
    return links


def holds_links(variables: Variables, options: ReadOptions) -> bool:
    try:
        find_links(variables, options, is_simris(variables, options))
    except FileFault:
        return False
    return True


def unused(variables: Variables, links: list[Named]) -> dict[str, Variable]:
    used = {name for named in links for name in (named.name, *named.array.parts)}
    offered = _without_containers(_offered(variables))
    return {
        name: value
        for name, value in offered.items()
        if name not in used and not (isinstance(value, Numeric) and used & set(value.parts))
    }


def matching(variables: Variables, wanted: str) -> dict[str, Variable]:
    """The variables whose names end in `wanted`, loosely spelled."""
    end = plain_path(wanted)
    return {name: v for name, v in variables.items() if plain_path(name)[-len(end) :] == end}


def only_array(matches: Variables, wanted: str, remedy: str) -> tuple[str, Numeric] | None:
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


def contents(variables: Variables) -> str:
    """What a file holds, for the message that something is not there."""
    held = _without_containers(_offered(variables))
    # What could not be read goes first, as it may well be what is sought.
    names = sorted(held, key=lambda name: not getattr(held[name], "unread", False))
    kinds = {name: f" ({v.kind})" for name, v in held.items() if isinstance(v, Other)}
    return list_names([name + kinds.get(name, "") for name in names]) or "nothing"


def _scope(name: str) -> tuple[str, ...]:
    return plain_path(name)[:-1]


def _without_containers(variables: Variables) -> dict[str, Variable]:
    parents = {name.rpartition(".")[0] for name in variables}
    return {
        name: value
        for name, value in variables.items()
        if name not in parents or isinstance(value, Numeric) or value.unread
    }


def _offered(variables: Variables) -> dict[str, Variable]:
    """Joined arrays in place of their parts. But beside a whole G, H_r is Hr and not part of H."""
    joined = {name: v for name, v in variables.items() if isinstance(v, Numeric) and v.parts}
    whole_g = matching(variables, "G").keys() - joined.keys()
    hidden: set[str] = set()
    for name, array in joined.items():
        hidden.update([name] if whole_g and plain_path(array.parts[0])[-1] == "hr" else array.parts)
    return {name: value for name, value in variables.items() if name not in hidden}


def _find(
    variables: Variables, link: str, usual: str, asked: str | None, chosen: list[Named]
) -> Named | None:
    optional = LINKS[link].optional
    if asked is None:
        matches = _beside(matching(_offered(variables), usual), chosen, variables, optional)
        if optional and all(value == EMPTY for value in matches.values()):
            return None
    else:
        matches = _asked_for(variables, asked, chosen)
        if optional and not matches and asked.lower() == NO_VARIABLE:
            return None
    wanted = asked or usual
    if found := only_array(matches, wanted, f"choose with file.{link}=NAME"):
        return Named(link, *found)
    remedy = f"name it with file.{link}=NAME"
    if len(variables) == 1 and isinstance(next(iter(variables.values())), Numeric):
        remedy = (
            "give every link: in one dictionary, in one file as numpy.savez writes it, or in a "
            "folder with a file for each"
        )
    raise _MissingLink(
        f"variable {wanted} ({LINKS[link].meaning}) is missing; found {contents(variables)}; "
        + remedy
    )


def _asked_for(variables: Variables, asked: str, chosen: list[Named]) -> dict[str, Variable]:
    if asked in variables:
        return {asked: variables[asked]}
    real, plus, imaginary = asked.partition("+")
    if plus and real in variables and imaginary in variables:
        return {asked: join_variables(variables, real, imaginary)}
    matches = matching(variables, asked)
    scopes = {named.scope for named in chosen}
    return {name: v for name, v in matches.items() if _scope(name) in scopes} or matches


def _beside(
    matches: dict[str, Variable], chosen: list[Named], variables: Variables, optional: bool
) -> dict[str, Variable]:
    """The matches that belong with the links already `chosen`: train.G never gets test.Hd."""
    scopes = {named.scope for named in chosen}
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
