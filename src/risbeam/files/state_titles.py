"""Which column of a table of states is which, and in what unit, from its title."""

import cmath
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from risbeam.files.faults import FileFault

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
# Where a title has several units, the first of these counts.
DEGREES = {"pi": 180.0, "mrad": 0.18 / np.pi, r"rad\w*": 180 / np.pi, r"deg\w*": 1.0}
LINEAR = "amplitude|amp|magnitude|mag|abs|lin|linear"
# The words that give a title each role. The first pair of roles that a table has is read.
ROLES = {
    "gain": rf"{LINEAR}|gain|loss|attenuation|s\d\d|gamma|reflection|db",
    "phase": r"phase|c?ang|arg",
    "angle": r"angle|deg\w*|rad\w*",
    "real": "re|real",
    "imag": "im|imag|imaginary",
}
PAIRS = (("gain", "phase"), ("real", "imag"), ("gain", "angle"))
REMARKS = r"error|std|uncertainty|tolerance|notes?|comments?|target|ideal|nominal|design|desired"
# As in Angle of incidence, Ref.Imp. [Re] and Loss tangent.
OTHERS = "incidence|imp|tan|tangent"
# The keys of `surface.titles`, each with its role.
STATED = dict.fromkeys(("gain_db", "loss_db", "amplitude"), "gain")
STATED |= {"phase_deg": "phase", "phase_rad": "phase", "real": "real", "imag": "imag"}
ADVICE = f"surface.titles.KEY=TITLE for two of the keys {', '.join(STATED)}"
# A simulator's lossless cell comes out a little above 1.
ROUNDING = 1e-3


class Sweep(NamedTuple):
    """One state at rising frequencies, (F,) each. The phase is in radians, and has no jumps.

    Between two points the coefficient turns, so a straight line would lose amplitude.
    """

    ghz: np.ndarray
    amplitude: np.ndarray
    phase: np.ndarray

    @classmethod
    def of(cls, ghz: np.ndarray, reflection: np.ndarray) -> "Sweep":
        order = np.argsort(ghz)
        return cls(ghz[order], abs(reflection[order]), np.unwrap(np.angle(reflection[order])))


def words(title: str) -> str:
    """In lower case, with a space between them, and signs spelled out."""
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z]|dB)", " ", title).lower()
    signs = {"°": "deg", "|": "abs", "^2": "power", "²": "power", "π": "pi", "%": "percent"}
    for sign, word in (signs | {"θ": "theta", "φ": "phi"}).items():
        text = text.replace(sign, f" {word} ")
    return " ".join(re.findall(r"[^\W_]+", text))


def has(text: str, pattern: str) -> bool:
    return bool(re.search(rf"\b({pattern})\d*\b", words(text)))


def is_parameter(title: str) -> bool:
    """Whether it is something that was set, and not a result or a remark."""
    results = [ROLES["gain"].removesuffix("|db"), ROLES["phase"], ROLES["real"], ROLES["imag"]]
    return has(title, f"{OTHERS}|state") or not has(title, "|".join([REMARKS, *results]))


def titled(start: str, titles: list[str], key: str) -> str:
    """The one title that is `start`, or else that starts with it."""
    for ending in ("$", r"\b", ""):
        found = [t for t in titles if re.match(re.escape(words(start)) + ending, words(t))]
        if len(found) == 1:
            return found[0]
    raise FileFault(f"{key} must start the title of one column: {', '.join(titles) or 'none'}")


@dataclass(frozen=True)
class Titles:
    """`stated` is `surface.titles`. Where a table has several S parameters, `parameter` is read."""

    stated: Mapping[str, str | tuple[str, ...]]
    parameter: str

    def fit(self, titles: list[str]) -> bool:
        return bool(self._candidates(titles))

    def of_states(self, titles: list[str]) -> list[str]:
        named = np.atleast_1d(self.stated.get("state", ()))
        return [titled(str(start), titles, "surface.titles.state") for start in named]

    def roles(self, titles: list[str]) -> dict[str, str]:
        """The two titles that hold the reflection, by their roles."""
        roles = {}
        preferred = "^(gain db|phase deg)$", self.parameter.lower(), "^(?!theta|phi|inc)"
        for role, found in self._candidates(titles).items():
            for sign in preferred:
                found = [title for title in found if re.search(sign, words(title))] or found
            if len(found) > 1:
                raise FileFault(f"{found[0]} and {found[1]} may both be the {role}; set {ADVICE}")
            roles[role] = found[0]
        if self.stated.keys() - {"state"}:
            return roles
        # As in S21 beside S11, or 5.8GHz beside 28GHz.
        marks = [{*re.findall(r"\w*\d\w*", words(title))} for title in roles.values()]
        if all(marks) and marks[0] != marks[1]:
            raise FileFault(f"{' and '.join(roles.values())} seem to be of different measurements")
        for title in (title for title in roles.values() if has(title, "z|y|ohms?")):
            raise FileFault(f"{title} is an impedance or an admittance; give the reflection S11")
        return roles

    def polar(
        self, roles: dict[str, str], measured: dict[str, tuple[str, np.ndarray]]
    ) -> tuple[list[float], list[float]]:
        """Gains in dB and phases in degrees. `measured` has each role's words and numbers."""
        stated = {STATED[key]: key for key in self.stated.keys() & STATED}
        (gain_words, gains), (phase_words, phases) = (
            (stated.get(role, text), values) for role, (text, values) in measured.items()
        )
        if "real" in roles:
            return in_polar_form([*map(complex, gains, phases)])
        first, second = roles.values()
        return _gain_db(gains, gain_words, first), _phase_deg(phases, phase_words, second)

    def _candidates(self, titles: list[str]) -> dict[str, list[str]]:
        usable = [title for title in titles if not has(title, f"{REMARKS}|{OTHERS}")]
        found = {role: [t for t in usable if has(t, pattern)] for role, pattern in ROLES.items()}
        found["gain"] = [t for t in found["gain"] if t not in found["phase"] + found["angle"]]
        stated = {STATED[key]: words(str(v)) for key, v in self.stated.items() if key in STATED}
        for role, start in stated.items():
            starting = [title for title in titles if words(title).startswith(start)]
            found[role] = [title for title in starting if words(title) == start] or starting
        for pair in PAIRS:
            first, second = (found[role] for role in pair)
            if stated.keys() <= {*pair} and second and {*first} - {*second}:
                return {pair[0]: [t for t in first if t not in second], pair[1]: second}
        return {}


def in_polar_form(reflections: list[complex]) -> tuple[list[float], list[float]]:
    """Gains in dB and phases in degrees."""
    return _decibels(map(abs, reflections)), [math.degrees(cmath.phase(r)) for r in reflections]


def _decibels(amplitudes: Iterable[float]) -> list[float]:
    """Down to the -200 dB that a table may have."""
    return [20 * math.log10(max(amplitude, 1e-10)) for amplitude in amplitudes]


def _gain_db(values: np.ndarray, text: str, title: str) -> list[float]:
    is_loss = has(text, "loss|attenuation")
    if has(text, "db"):
        # Some write a loss as a negative number, and noise can change the sign of a small one.
        guessed = is_loss and text != "loss_db"
        if guessed and values.min() < -1 and values.max() > 1:
            raise FileFault(f"the sign of {title} is ambiguous; set surface.titles.loss_db")
        negative = guessed and (values.min() < -1 or values.max() <= 0)
        return [*map(float, -values if is_loss and not negative else values)]
    if is_loss or not has(text, LINEAR):
        raise _unit_missing(title, "(dB) or the word amplitude")
    values = values / 100 if has(text, "percent") else values
    if not 0 <= values.min() <= values.max() <= 1 + ROUNDING:
        raise FileFault(f"{title} is not from 0 to 1; if it is in dB, set surface.titles.gain_db")
    return _decibels(np.sqrt(values) if has(text, "power|squared") else values)


def _phase_deg(values: np.ndarray, text: str, title: str) -> list[float]:
    if has(text, "lag|delay"):
        raise FileFault(f"the sign of {title} is ambiguous; give the reflection's phase")
    unit = next((degrees for unit, degrees in DEGREES.items() if has(text, unit)), None)
    if unit is None and abs(values).max() <= 2.01 * np.pi:
        raise _unit_missing(title, "(deg) or (rad)")
    # Instruments write 9.91E37 or -9999 for a value that they could not measure.
    if abs(degrees := values * (unit or 1)).max() > 20 * 360:
        raise FileFault(f"{title} has a phase of over 20 turns")
    return [*map(float, degrees)]


def _unit_missing(title: str, units: str) -> FileFault:
    return FileFault(f"the unit of {title} is ambiguous, so add {units} to it, or set {ADVICE}")
