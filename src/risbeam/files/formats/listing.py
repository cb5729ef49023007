"""Open a file or a folder, and list its variables by name."""

import re
import zipfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from risbeam.files.faults import MAX_FILE_BYTES, MIB, FileFault, blame, cause_of, check_bytes
from risbeam.files.formats import numpy_files, octave_text, pt
from risbeam.files.formats.nesting import MAX_CELLS, Flattener, Node, Struct, node_of
from risbeam.files.variables import BARE, Other, Variables, with_joined_parts

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
SUFFIXES = (".npz", ".npy", ".mat", ".pt", ".pth", ".h5", ".hdf5", ".hdf", *TEXT_SUFFIXES)
MAX_CSV_BYTES, MAX_TEXT_BYTES, MAX_FOLDER_FILES = 64 * MIB, 256 * MIB, 256
FEW_CELLS = 2000
# By how a file that cannot be read starts.
CAUSES = {
    rb"\Z": "the file is empty",
    rb"MATLAB": "truncated or damaged inside its header",
    rb"version https://git-lfs": "is a Git LFS pointer; fetch the data with `git lfs pull`",
    rb"\x1f\x8b": "is compressed with gzip; unpack it first",
}
Members = Mapping[str, Callable[[], Node]]


@contextmanager
def variables_of(
    source: str | Path,
    asked: Collection[str] = (),
    suffices: Callable[[Variables], object] | None = None,
) -> Iterator[Variables]:
    """Arrays by dotted name. Within the block they can be read, and a fault names `source`.

    `asked` names may choose cells. Large cell arrays are not looked into if the rest `suffices`.
    """

    def flattened(cells: int) -> Variables:
        flatten = Flattener(asked, cells).flatten
        parts = [flatten(name or path.stem, look) for name, look in members.items()]
        return with_joined_parts({name: value for part in parts for name, value in part.items()})

    with ExitStack() as resources, blame(source):
        path, variables = Path(source).expanduser(), None
        members = _of_folder(path, resources) if path.is_dir() else _of_file(path, resources)
        with suppress(FileFault):
            if suffices and suffices(few := flattened(FEW_CELLS)):
                variables = few
        yield variables or flattened(MAX_CELLS)


def data_files(path: Path) -> list[Path]:
    """The file itself, or those that are read of a folder."""
    if not path.is_dir():
        return [path]
    known = (one for one in path.iterdir() if one.suffix.lower() in SUFFIXES and not one.is_dir())
    return sorted(one for one in known if not one.name.startswith((".", "~$")))


def _of_folder(folder: Path, resources: ExitStack) -> Members:
    paths = data_files(folder)
    if not paths:
        raise FileFault(f"is a directory with no file that ends in {', '.join(SUFFIXES)}")
    if len(paths) > MAX_FOLDER_FILES:
        raise FileFault(f"is a directory over the limit of {MAX_FOLDER_FILES} data files")
    sizes = (p.stat().st_size for p in paths if p.suffix.lower() in TEXT_SUFFIXES and p.exists())
    # A file over its own limit is not parsed, so it costs nothing.
    check_bytes(sum(size for size in sizes if size <= MAX_CSV_BYTES), MAX_TEXT_BYTES, "of text")
    listings = {path: _of_member(path, resources) for path in paths}
    owners = Counter(name or path.stem for path, members in listings.items() for name in members)
    stems = Counter(path.stem for path in paths)
    merged: dict[str, Callable[[], Node]] = {}
    for path, members in listings.items():
        # Files that share a name each keep their variables apart, as a struct would.
        scope = ""
        if any(owners[name or path.stem] > 1 for name in members):
            scope = f"{path.stem if stems[path.stem] == 1 else path.name.replace('.', '_')}."
        merged |= {scope + (name or path.stem): look for name, look in members.items()}
    return merged


def _of_member(path: Path, resources: ExitStack) -> Members:
    try:
        members = _of_file(path, resources)
    except Exception as error:
        if path.suffix.lower() not in TEXT_SUFFIXES:
            raise FileFault(f"{path.name}: {cause_of(error)}") from error
        # Notes and logs matter only if they turn out to be wanted.
        unread = Other(f"not readable from {path.name}: {cause_of(error)}", unread=True)
        return {BARE: lambda: unread}
    # What numpy.savez calls an array that was given no name.
    return {BARE: members["arr_0"]} if list(members) == ["arr_0"] else members


def _of_file(path: Path, resources: ExitStack) -> Members:
    node = _top_of(path, resources)
    return node.members if isinstance(node, Struct) else {BARE: lambda: node}


def _top_of(path: Path, resources: ExitStack) -> Node:
    """The format is judged by the first bytes. Slow libraries are imported for their own only."""
    if not path.is_file():
        raise FileFault("is not a regular file" if path.exists() else "no such file")
    file, size = resources.enter_context(path.open("rb")), path.stat().st_size
    start, suffix = file.read(512), path.suffix.lower()
    file.seek(0)
    if start.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(file)
        if pickles := [name for name in archive.namelist() if name.endswith("/data.pkl")]:
            return node_of(pt.load(file, archive, pickles[0].removesuffix("/data.pkl")))
        return numpy_files.struct_of(archive)
    if start.startswith(b"\x93NUMPY"):
        return numpy_files.declare_npy(file)
    if octave_text.RECORD.search(start):
        check_bytes(size, MAX_TEXT_BYTES, "of text")
        return octave_text.struct_of(file.read())
    is_mat5 = start[124:128] in (b"\x00\x01IM", b"\x01\x00MI")
    if is_mat5 or pt.LEGACY_MAGIC in start[:32]:
        from risbeam.files.formats import mat5

        check_bytes(size, MAX_FILE_BYTES, "in one file")
        return Struct(mat5.list_variables(file)) if is_mat5 else node_of(pt.load(file))
    import h5py

    if h5py.is_hdf5(path):
        from risbeam.files.formats import hdf5

        # Many clusters' file systems have no locks.
        group = resources.enter_context(h5py.File(path, "r", locking="best-effort"))
        return hdf5.struct_of(group, start.startswith(b"MATLAB 7.3") or suffix == ".mat")
    if cause := next((text for mark, text in CAUSES.items() if re.match(mark, start)), None):
        raise FileFault(cause)
    if suffix in TEXT_SUFFIXES:
        from risbeam.files.formats import text

        check_bytes(size, MAX_CSV_BYTES, "of text")
        return text.declare_matrix(file.read())
    remedy = "; in MATLAB or Octave, save it with -v7" if suffix == ".mat" else ""
    raise FileFault(f"is damaged, or not a .npz, .npy, .mat, .pt, HDF5 or .csv file{remedy}")
