"""Which variable holds which link."""

from collections.abc import Mapping
from dataclasses import dataclass

from risbeam.files.faults import FileFault
from risbeam.files.options import ReadOptions
from risbeam.files.variables import EMPTY, Numeric, Other, Variable

MEANINGS = {"G": "AP to RIS", "Hr": "RIS to users", "Hd": "AP to users"}
SIMRIS_NAMES = {"G": "H", "Hr": "G", "Hd": "D"}
MAX_LISTED = 12


@dataclass(frozen=True)
class Named:
    """The variable `name`, chosen to hold `link`: G, Hr or Hd."""

    link: str
    name: str
    array: Numeric

    def __str__(self) -> str:
        return f"{self.name} {self.array.shape}"


def is_simris(variables: Mapping[str, Variable], options: ReadOptions) -> bool:
    """Unless told: H and G with nothing that belongs to the standard names."""
    if options.layout != "auto":
        return options.layout == "simris"
    if options.G or options.Hr:
        return False
    names = {_plain(name) for name, value in variables.items() if isinstance(value, Numeric)}
    return {"h", "g"} <= names and not {"hr", "hd"} & names


def find_links(
    variables: Mapping[str, Variable], options: ReadOptions, simris: bool
) -> list[Named]:
    """G, Hr and, where there is one, Hd, in that order."""
    links: list[Named] = []
    for link in MEANINGS:
        usual = SIMRIS_NAMES[link] if simris else link
        found = _find(variables, link, usual, getattr(options, link))
        if found is None:
            continue
        for earlier in links:
            if earlier.name == found.name:
                raise FileFault(
                    f"variable {found.name}: cannot be both {earlier.link} and {link}; "
                    f"set file.{earlier.link} and file.{link} to different names"
                )
        links.append(found)
    return links


def list_names(names: list[str]) -> str:
    rest = f" and {len(names) - MAX_LISTED} more" if len(names) > MAX_LISTED else ""
    return ", ".join(names[:MAX_LISTED]) + rest


def _plain(name: str) -> str:
    return name.replace("_", "").lower()


def _find(
    variables: Mapping[str, Variable], link: str, usual: str, asked: str | None
) -> Named | None:
    wanted = asked or usual
    if asked is not None and asked in variables:
        matches = {asked: variables[asked]}
    else:
        matches = {name: v for name, v in variables.items() if _plain(name) == _plain(wanted)}
    arrays = [Named(link, name, v) for name, v in matches.items() if isinstance(v, Numeric)]
    if len(arrays) > 1:
        raise FileFault(
            f"variable {wanted} is ambiguous: {' and '.join(map(str, arrays))} match it; "
            f"choose with file.{link}=NAME"
        )
    if arrays:
        return arrays[0]
    if link == "Hd" and asked is None and all(value == EMPTY for value in matches.values()):
        return None
    for name, value in matches.items():
        if isinstance(value, Other):
            raise FileFault(f"variable {name}: must be an array of numbers, but is {value.kind}")
    held = [
        f"{name} ({value.kind})" if isinstance(value, Other) else name
        for name, value in variables.items()
    ]
    raise FileFault(
        f"variable {wanted} ({MEANINGS[link]}) is missing; found {list_names(held) or 'nothing'}; "
        f"name it with file.{link}=NAME"
    )
