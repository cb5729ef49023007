"""A surface's states from Touchstone files, one for each state, as network analysers write them."""

import re
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from risbeam.errors import InputError
from risbeam.files.faults import FileFault, blame
from risbeam.files.state_sheets import as_states
from risbeam.physics.surface import MAX_STATES

SUFFIX = ".s1p"
MAX_BYTES = 20_000_000


def touchstone_files(named: str | Path | tuple[str, ...]) -> list[Path]:
    """Those of a list, or of a folder or a pattern in numerical order. A CSV has none."""
    if isinstance(named, tuple):
        return [Path(name).expanduser() for name in named]
    path = Path(named).expanduser()
    if not path.is_dir() and path.suffix.lower() != SUFFIX:
        return []
    listed = path.iterdir() if path.is_dir() else path.parent.glob(path.name)
    files = [f for f in listed if f.suffix.lower() == SUFFIX and not f.name.startswith(".")]
    if not files:
        raise InputError(f"surface.file {named}: found no {SUFFIX} file")
    return sorted(files, key=_by_numbers)


def _by_numbers(path: Path) -> list[str | float]:
    """So that state10 comes after state9, 0.5V after 0.25V, and bias_-1V after bias_-2V."""
    parts = re.split(r"((?:(?<![^_ =])-)?\d+(?:\.\d+)?)", path.stem)
    return [float(part) if index % 2 else part for index, part in enumerate(parts)]


def read_touchstone(files: list[Path], ghz: float | None) -> dict[str, list[float]]:
    """S11 of each file, as `gain_db` and `phase_deg`."""
    if not 2 <= len(files) <= MAX_STATES:
        raise InputError(
            f"surface.file needs 2 to {MAX_STATES} {SUFFIX} files, one for each state, not "
            f"{len(files)}; name their folder, or list them as [a{SUFFIX},b{SUFFIX}]"
        )
    if find_spec("skrf") is None:
        raise InputError("surface.file: Touchstone files need risbeam's `touchstone` extra")
    return as_states([_reflection(path, ghz) for path in files])


def _reflection(path: Path, ghz: float | None) -> complex:
    # Not skrf.Network(path), which first tries to unpickle the file.
    from skrf.io import Touchstone

    with blame(f"surface.file {path}"):
        if path.stat().st_size > MAX_BYTES:
            raise FileFault(f"holds more than the limit of {MAX_BYTES:,} bytes")
        try:
            with warnings.catch_warnings(action="ignore"):
                hertz, s = Touchstone(str(path)).get_sparameter_arrays()
        except Exception as error:  # A damaged file can fail anywhere in the parser.
            raise FileFault(f"is not a Touchstone file that can be read: {error}") from None
        if len(hertz) == 0 or s.shape[1:] != (1, 1):
            raise FileFault("must hold the reflection of one port")
        order = np.argsort(hertz)
        measured, s11 = hertz[order] / 1e9, s[order, 0, 0]
        ghz = measured[0] if ghz is None and len(measured) == 1 else ghz
        if ghz is None or not measured[0] * (1 - 1e-9) <= ghz <= measured[-1] * (1 + 1e-9):
            span = f"{measured[0]:g} to {measured[-1]:g}"
            raise FileFault(f"covers {span} GHz; set surface.frequency_ghz within that")
        # Between two points the coefficient turns, so a straight line would lose amplitude.
        amplitude = np.interp(ghz, measured, abs(s11))
        return complex(amplitude * np.exp(1j * np.interp(ghz, measured, np.unwrap(np.angle(s11)))))
