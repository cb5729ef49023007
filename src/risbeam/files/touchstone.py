"""A surface's states from Touchstone files, one for each state, as network analysers write them."""

import re
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from risbeam.errors import InputError
from risbeam.files.faults import FileFault, blame
from risbeam.files.state_titles import Sweep, in_polar_form
from risbeam.physics.surfaces.table import FREQUENCY_TOLERANCE

SUFFIX = re.compile(r"\.(s\d+p|ts)", re.IGNORECASE)


def touchstone_files(path: Path) -> list[Path]:
    """Those of a folder or a pattern, in numerical order. A CSV file has none."""
    if not (path.is_dir() or SUFFIX.fullmatch(path.suffix)):
        return []
    listed = path.iterdir() if path.is_dir() else path.parent.glob(path.name)
    files = [f for f in listed if SUFFIX.fullmatch(f.suffix) and not f.name.startswith(".")]
    if len({file.suffix.lower() for file in files}) != 1:
        raise InputError(f"surface.file {path}: needs files of one kind, such as all the *.s1p")
    return sorted(files, key=_by_numbers)


def _by_numbers(path: Path) -> list[str | float]:
    """So that state10 comes after state9, 1p5V after 1p25V, and bias_-1V after bias_-2V."""
    parts = re.split(r"((?:(?<![^_ =])-)?\d+(?:[.p]\d+)?)", path.stem)
    return [float(part.replace("p", ".")) if n % 2 else part for n, part in enumerate(parts)]


def read_touchstone(
    files: list[Path], ghz: float | None, parameter: str
) -> tuple[list[float], list[float], list[str]]:
    """Gains in dB, phases in degrees, and names. `parameter` is such as S11."""
    reflections, *conditions = np.array([_read(path, ghz, parameter) for path in files]).T
    for subject, values in zip(("frequency", "reference impedance R"), conditions, strict=True):
        for other in np.flatnonzero(~np.isclose(values, values[0], rtol=1e-3)):
            raise InputError(
                f"surface.file: {files[0].name} and {files[other].name} differ in their {subject}, "
                f"{values[0].real:g} and {values[other].real:g}; export all states alike"
            )
    return *in_polar_form(reflections.tolist()), [file.name for file in files]


def touchstone_sweeps(files: list[Path], parameter: str) -> list[Sweep]:
    return [_sweep(path, parameter)[0] for path in files]


def _read(path: Path, ghz: float | None, parameter: str) -> tuple[complex, float, complex]:
    """The coefficient, its frequency in GHz, and its reference impedance."""
    (measured, *parts), impedances = _sweep(path, parameter)
    ghz = measured[0] if ghz is None and len(measured) == 1 else ghz
    if ghz is None or abs(ghz - np.clip(ghz, *measured[[0, -1]])) > FREQUENCY_TOLERANCE * ghz:
        span = f"{measured[0]:g} to {measured[-1]:g} GHz"
        raise InputError(
            f"surface.file {path}: covers {span}; set surface.frequency_ghz within that"
        )
    amplitude, phase, impedance = (np.interp(ghz, measured, part) for part in (*parts, impedances))
    return amplitude * np.exp(1j * phase), ghz, impedance


def _sweep(path: Path, parameter: str) -> tuple[Sweep, np.ndarray]:
    """With the reference impedance at each frequency."""
    if find_spec("skrf") is None:
        raise InputError("surface.file: Touchstone files need risbeam's `touchstone` extra")
    # Not skrf.Network(path), which first tries to unpickle the file.
    from skrf.io import Touchstone

    with blame(f"surface.file {path}"), warnings.catch_warnings(action="ignore"):
        file = Touchstone(str(path))
        if file.parameter not in ("s", "z") and not file.version.startswith("2"):
            # scikit-rf 2.3 scales them all as it does Z.
            raise FileFault(f"holds {str(file.parameter).upper()} parameters; export S parameters")
        hertz, s = file.get_sparameter_arrays()
        out, into = (int(digit) - 1 for digit in parameter[1:])
        if len(hertz) == 0 or max(out, into) >= s.shape[1]:
            raise FileFault(f"holds no {parameter}; see surface.parameter")
        return Sweep.of(hertz / 1e9, s[:, out, into]), np.asarray(file.z0)[np.argsort(hertz), into]
