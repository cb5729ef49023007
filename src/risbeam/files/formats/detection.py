"""Which format a file is in, judged by its first bytes."""

from contextlib import ExitStack
from pathlib import Path

from risbeam.files.faults import FileFault
from risbeam.files.formats import mat5, mat73, npz, pt
from risbeam.files.formats.archives import open_archive
from risbeam.files.variables import Variable

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
MAT73_HEADER_BYTES = 512


def list_variables(path: Path, resources: ExitStack) -> tuple[dict[str, Variable], str]:
    """The variables, and the format's usual sample axis. `resources` keeps them readable."""
    if not path.exists():
        raise FileFault("no such file")
    if not path.is_file():
        raise FileFault("is a directory" if path.is_dir() else "is not a regular file")
    file = resources.enter_context(path.open("rb"))
    start = file.read(MAT73_HEADER_BYTES + len(HDF5_SIGNATURE))
    named_mat = path.suffix.lower() == ".mat"
    if start.startswith(b"PK"):
        archive = resources.enter_context(open_archive(file))
        module = pt if pt.is_torch_archive(archive) else npz
        return module.list_variables(archive, file, resources), "first"
    if pt.LEGACY_MAGIC in start[:32]:
        return pt.list_legacy_variables(file), "first"
    # Other HDF5 files do not reverse their axes, so only MATLAB's are taken.
    if start.startswith(b"MATLAB 7.3") or (
        named_mat and HDF5_SIGNATURE in (start[:8], start[MAT73_HEADER_BYTES:])
    ):
        return mat73.list_variables(path, resources), "last"
    if start[mat5.HEADER_BYTES - 2 : mat5.HEADER_BYTES] in mat5.BYTE_ORDERS:
        return mat5.list_variables(file, resources), "last"
    raise FileFault(_why_unknown(start, named_mat))


def _why_unknown(start: bytes, named_mat: bool) -> str:
    if not start:
        return "the file is empty"
    if start.startswith(b"MATLAB"):
        return "truncated or damaged inside its header"
    if start.startswith(b"\x93NUMPY"):
        return "holds one unnamed array; use numpy.savez(file, G=G, Hr=Hr)"
    if start.startswith(b"version https://git-lfs"):
        return "is a Git LFS pointer; fetch the data with `git lfs pull`"
    if named_mat:
        return "is not a MATLAB v5 to v7.3 file; in MATLAB or Octave, save it with -v7"
    return "is not a .npz, .mat or .pt file"
