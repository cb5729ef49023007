"""All the variables of a file, or of a folder of files, by name."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path

from risbeam.files.faults import FileFault, cause_of
from risbeam.files.formats.detection import BINARY_SUFFIXES, TEXT_SUFFIXES, list_file
from risbeam.files.limits import (
    MAX_CSV_BYTES,
    MAX_FOLDER_FILES,
    MAX_FOLDER_TEXT_BYTES,
    check_text_size,
)
from risbeam.files.nesting import Allowance, flatten
from risbeam.files.parts import with_joined_parts
from risbeam.files.variables import BARE, Node, Numeric, Other, Variable

# What numpy.savez calls an array that was given no name.
NUMPY_UNNAMED = "arr_0"


def list_variables(
    path: Path, resources: ExitStack, suffices: Callable[[Mapping[str, Variable]], bool]
) -> dict[str, Variable]:
    """Arrays by dotted name. If what is at the top `suffices`, containers get only a glance."""
    nodes = _list_folder(path, resources) if path.is_dir() else list_file(path, resources)
    if BARE in nodes:
        nodes = {path.stem: nodes.pop(BARE)} | nodes
    top = {name: node for name, node in nodes.items() if isinstance(node, Numeric | Other)}
    containers = {
        name: Other(node.kind) for name, node in nodes.items() if not isinstance(node, Numeric)
    }
    allowance = Allowance.glance() if suffices(containers | top) else Allowance()
    return with_joined_parts(flatten(nodes, allowance, resources))


def _list_folder(folder: Path, resources: ExitStack) -> dict[str, Node]:
    listings = {path: _list_member(path, resources) for path in _data_files(folder)}
    owners = Counter(name or path.stem for path, nodes in listings.items() for name in nodes)
    stems = Counter(path.stem for path in listings)
    merged: dict[str, Node] = {}
    for path, nodes in listings.items():
        # Files that share a name each keep their variables apart, as a struct would.
        scope = ""
        if any(owners[name or path.stem] > 1 for name in nodes):
            scope = f"{path.stem if stems[path.stem] == 1 else path.name.replace('.', '_')}."
        merged |= {scope + (name or path.stem): node for name, node in nodes.items()}
    return merged


def _data_files(folder: Path) -> list[Path]:
    paths = []
    for path in folder.iterdir():
        known = path.suffix.lower() in BINARY_SUFFIXES + TEXT_SUFFIXES
        if known and not path.name.startswith((".", "~$")) and not path.is_dir():
            paths.append(path)
        if len(paths) > MAX_FOLDER_FILES:
            raise FileFault(f"is a directory over the limit of {MAX_FOLDER_FILES} data files")
    if not paths:
        suffixes = ", ".join(BINARY_SUFFIXES + TEXT_SUFFIXES)
        raise FileFault(f"is a directory with no file that ends in {suffixes}")
    sizes = (p.stat().st_size for p in paths if p.suffix.lower() in TEXT_SUFFIXES and p.exists())
    # A file over its own limit is not parsed, so it costs nothing.
    check_text_size(sum(size for size in sizes if size <= MAX_CSV_BYTES), MAX_FOLDER_TEXT_BYTES)
    return sorted(paths)


def _list_member(path: Path, resources: ExitStack) -> dict[str, Node]:
    if path.suffix.lower() in TEXT_SUFFIXES:
        # Notes and logs matter only if they turn out to be wanted.
        try:
            return list_file(path, resources)
        except Exception as error:
            return {BARE: Other(f"not readable from {path.name}: {cause_of(error)}", unread=True)}
    try:
        nodes = list_file(path, resources)
    except Exception as error:
        raise FileFault(f"{path.name}: {cause_of(error)}") from error
    return {BARE: nodes[NUMPY_UNNAMED]} if list(nodes) == [NUMPY_UNNAMED] else nodes
