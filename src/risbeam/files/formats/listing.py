"""Stage 1: open a file or a folder, and list its variables by name without reading their values."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from numpy.lib.format import MAGIC_PREFIX as NPY_SIGNATURE

from risbeam.files.faults import (
    MAX_CSV_BYTES,
    MAX_FOLDER_FILES,
    MAX_FOLDER_TEXT_BYTES,
    MAX_OCTAVE_TEXT_BYTES,
    FileFault,
    blame,
    cause_of,
    check_text_size,
)
from risbeam.files.formats import delimited, hdf5, mat5, npz, octave_text, pt
from risbeam.files.formats.archives import open_archive
from risbeam.files.formats.nesting import Allowance, flatten
from risbeam.files.variables import BARE, Node, Other, Variable, Variables, with_joined_parts

# What numpy.savez calls an array that was given no name.
NUMPY_UNNAMED = "arr_0"
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
LFS_SIGNATURE = b"version https://git-lfs"
MAT73_HEADER_BYTES = 512
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
BINARY_SUFFIXES = (".npz", ".npy", ".mat", ".pt", ".pth", ".h5", ".hdf5", ".hdf")


@contextmanager
def opening(path: str | Path) -> Iterator[ExitStack]:
    """Resources that stay open if the block succeeds. If it fails, the error names `path`."""
    with ExitStack() as on_failure, blame(path):
        yield on_failure.enter_context(ExitStack())
        on_failure.pop_all()


def list_variables(
    path: Path, resources: ExitStack, suffices: Callable[[Variables], bool] | None = None
) -> Variables:
    """Arrays by dotted name, readable until `resources` closes.

    If what is at the top of the file `suffices`, its structs and cells get only a brief look.
    """
    nodes = _list_folder(path, resources) if path.is_dir() else _list_file(path, resources)
    if BARE in nodes:
        nodes = {path.stem: nodes.pop(BARE)} | nodes
    top = {name: v if isinstance(v, Variable) else Other(v.kind) for name, v in nodes.items()}
    brief = suffices is not None and top != nodes and suffices(top)
    return with_joined_parts(flatten(nodes, Allowance.brief() if brief else Allowance(), resources))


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
            return _list_file(path, resources)
        except Exception as error:
            return {BARE: Other(f"not readable from {path.name}: {cause_of(error)}", unread=True)}
    try:
        nodes = _list_file(path, resources)
    except Exception as error:
        raise FileFault(f"{path.name}: {cause_of(error)}") from error
    return {BARE: nodes[NUMPY_UNNAMED]} if list(nodes) == [NUMPY_UNNAMED] else nodes


def _list_file(path: Path, resources: ExitStack) -> dict[str, Node]:
    """What is at the top of a file, whose format is judged by its first bytes."""
    if not path.exists():
        raise FileFault("no such file")
    if not path.is_file():
        raise FileFault("is not a regular file")
    file = resources.enter_context(path.open("rb"))
    start = file.read(MAT73_HEADER_BYTES + len(HDF5_SIGNATURE))
    suffix = path.suffix.lower()
    if start.startswith(b"PK"):
        archive = resources.enter_context(open_archive(file))
        module = npz if pt.torch_folder(archive) is None else pt
        return dict(module.list_variables(archive, file, resources))
    if start.startswith(NPY_SIGNATURE):
        return {BARE: npz.declare_npy(file)}
    if pt.LEGACY_MAGIC in start[:32]:
        return pt.list_legacy_variables(file)
    matlab = start.startswith(b"MATLAB 7.3")
    if matlab or HDF5_SIGNATURE in (start[:8], start[MAT73_HEADER_BYTES:]):
        return hdf5.list_variables(path, matlab or suffix == ".mat", resources)
    if octave_text.RECORD.search(start):
        return octave_text.list_variables(_read_text(path, MAX_OCTAVE_TEXT_BYTES))
    if suffix in TEXT_SUFFIXES and start and not start.startswith((b"MATLAB 5", LFS_SIGNATURE)):
        return {BARE: delimited.declare_matrix(_read_text(path, MAX_CSV_BYTES))}
    if start[mat5.HEADER_BYTES - 2 : mat5.HEADER_BYTES] in mat5.BYTE_ORDERS:
        return mat5.list_variables(file, resources)
    raise FileFault(_why_unknown(start, suffix))


def _read_text(path: Path, limit: int) -> bytes:
    check_text_size(path.stat().st_size, limit)
    return path.read_bytes()


def _why_unknown(start: bytes, suffix: str) -> str:
    if not start:
        return "the file is empty"
    if start.startswith(b"MATLAB"):
        return "truncated or damaged inside its header"
    if start.startswith(b"# Created by Octave"):
        return "holds no variables; if it is not truncated, save it again with -v7"
    if start.startswith(LFS_SIGNATURE):
        return "is a Git LFS pointer; fetch the data with `git lfs pull`"
    if start.startswith(b"\x1f\x8b"):
        return "is compressed with gzip; unpack it first"
    if suffix == ".mat":
        return "is not a MATLAB v5 to v7.3 file; in MATLAB or Octave, save it with -v7"
    return "is not a .npz, .npy, .mat, .pt, HDF5 or .csv file"
