"""Which format a file is in, judged by its first bytes."""

from contextlib import ExitStack
from pathlib import Path

from numpy.lib.format import MAGIC_PREFIX as NPY_SIGNATURE

from risbeam.files.faults import FileFault
from risbeam.files.formats import delimited, hdf5, mat5, npz, octave_text, pt
from risbeam.files.formats.archives import open_archive
from risbeam.files.limits import MAX_CSV_BYTES, MAX_OCTAVE_TEXT_BYTES, check_text_size
from risbeam.files.variables import BARE, Node

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
LFS_SIGNATURE = b"version https://git-lfs"
MAT73_HEADER_BYTES = 512
TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
BINARY_SUFFIXES = (".npz", ".npy", ".mat", ".pt", ".pth", ".h5", ".hdf5", ".hdf")


def list_file(path: Path, resources: ExitStack) -> dict[str, Node]:
    """What is at the top of a file. `resources` keeps it readable."""
    if not path.exists():
        raise FileFault("no such file")
    if not path.is_file():
        raise FileFault("is not a regular file")
    file = resources.enter_context(path.open("rb"))
    start = file.read(MAT73_HEADER_BYTES + len(HDF5_SIGNATURE))
    suffix = path.suffix.lower()
    if start.startswith(b"PK"):
        archive = resources.enter_context(open_archive(file))
        module = pt if pt.is_torch_archive(archive) else npz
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
