"""The description of a figure: its options, and their checks."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from risbeam.errors import InputError, require
from risbeam.keys.validation import checked_settings, did_you_mean
from risbeam.report.wording import FORMULA, axis_label, drawable
from risbeam.store.params import value_text
from risbeam.store.records import COSTS

BUDGET = "{budget}"
KINDS = ("curves", "bars", "cdf", "training", "table")
# As `x`, `series`, `rows` or `columns`, either stands for the method, be it a solver or a network.
METHOD_CHOICES = ("method", "model")
MAX_FIGURES, MAX_LISTED = 200, 40
# The metrics that the stored rates give for each test channel. Of others there is only a mean.
PER_CHANNEL = re.compile(r"test/(wsr|min_rate|unserved_share|rate_user_\d+)")
# Their keys name series.
_BY_SERIES = ("labels", "colors", "markers", "linestyles")
# What YAML and Python make of \theta, \beta or \Phi between double quotes.
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x85\u2028\u2029]")
Limits = tuple[float | None, float | None]


@dataclass(frozen=True)
class Description:
    """What a figure or a table shows, and how. docs/guides/figures.md describes each option.

    The fields after `differences` are no options. `apart` are the keys that each figure holds
    fixed. An `automatic` one is the report's own, and may be of a further kind, as in figures.py.
    A `pooled` one takes all its jobs together, whatever else they differ in.
    """

    kind: str = "curves"
    x: str | None = None
    y: tuple[str, ...] = ()
    where: dict[str, Any] = field(default_factory=dict)
    series: tuple[str, ...] | None = None
    rows: str | None = None
    columns: str | None = None
    split: bool = False
    trials: bool = False
    ring: int | None = None
    min_points: int = 1
    reference: dict[str, tuple[tuple[float, float], ...]] = field(default_factory=dict)
    order: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)
    colors: dict[str, str] = field(default_factory=dict)
    markers: dict[str, str] = field(default_factory=dict)
    linestyles: dict[str, str] = field(default_factory=dict)
    xlabel: str | None = None
    ylabel: tuple[str, ...] = ()
    xlim: Limits | None = None
    ylim: Limits | None = None
    xscale: Literal["linear", "log"] | None = None
    yscale: Literal["linear", "log"] | None = None
    width: Literal[1, 2] = 1
    height: float | None = None
    caption: str | None = None
    intervals: bool = True
    unserved: bool = False
    digits: int | None = None
    differences: bool | str = False
    name: str = "figure"
    title: str = ""
    apart: tuple[str, ...] = ()
    automatic: bool = False
    pooled: bool = False

    def __post_init__(self) -> None:
        require(0.5 <= (self.height or 1) <= 9, "height", "from 0.5 to 9 inches", self.height)
        require(0 <= (self.digits or 0) <= 12, "digits", "from 0 to 12", self.digits)
        if isinstance(self.differences, str):
            tested = self.kind not in ("cdf", "training")
            require(tested, "kind", "curves, bars or table with `differences`", self.kind)
        require(self.kind != "curves" or bool(self.x), "x", "a key, for kind: curves", self.x)
        if self.kind in ("cdf", "training"):
            require(self.x is None, "x", f"left out for kind: {self.kind}", self.x)
        if self.kind in ("cdf", "bars"):
            require(len(self.y) <= 1, "y", f"one metric for kind: {self.kind}", list(self.y))
        require(len({*self.y}) == len(self.y), "y", "different metrics", list(self.y))
        has_curves = self.kind == "curves" or not self.reference
        require(has_curves, "kind", "curves with `reference`", self.kind)
        fits = len(self.ylabel) in (0, len(self.metrics))
        require(fits, "ylabel", "one text for each metric of y", list(self.ylabel))
        for axis in "xy":
            limits = [end for end in getattr(self, f"{axis}lim") or () if end is not None]
            require(len({*limits}) == len(limits), f"{axis}lim", "two different ends", limits)
            if getattr(self, f"{axis}scale") == "log":
                require(min(limits, default=1) > 0, f"{axis}lim", "above 0 on a log axis", limits)
        for name in self.y:
            logged = self.kind != "training" or not name.startswith(("test/", *COSTS))
            require(logged, "y", "logged at each epoch, such as val/wsr_hard or train/loss", name)
            stored = self.kind != "cdf" or bool(PER_CHANNEL.fullmatch(name))
            require(stored, "y", "test/wsr, test/min_rate or test/rate_user_K for a CDF", name)
        self._check_texts()
        self._check_style()

    @property
    def metrics(self) -> tuple[str, ...]:
        """`y`, or its default. The users' rates of a CDF have no name, and stand as test/wsr."""
        if self.kind == "table":
            return self.y or ("test/wsr", *COSTS)
        return self.y or ("val/wsr_hard" if self.kind == "training" else "test/wsr",)

    @property
    def y_labels(self) -> list[str]:
        """One for each metric. A label names its row of panels, so no two may be equal."""
        labels = self.ylabel or [*map(axis_label, self.metrics)]
        pairs = zip(labels, self.metrics, strict=True)
        return [f"{label}, {y}" if labels.count(label) > 1 else label for label, y in pairs]

    @property
    def placed_keys(self) -> list[str]:
        """The config keys of its axis, series and panels. `x` may be a metric."""
        return [*filter(None, (self.x, *(self.series or ()), self.rows, self.columns))]

    @property
    def texts(self) -> list[str]:
        """All that the user wrote, apart from the caption."""
        return [*self.labels.values(), *self.reference, *self.ylabel, self.xlabel or ""]

    @property
    def formulas(self) -> set[str]:
        return _formulas([*self.texts, self.caption or ""])

    def _check_texts(self) -> None:
        for text in (*self.texts, self.caption or ""):
            # A label may have two lines, but a line break in its formula was \nu.
            broken = text != self.caption and "\n" in "".join(FORMULA.findall(text))
            if broken or _CONTROL.search(text):
                raise InputError(
                    f"{text!r} has a control character, because a backslash between double quotes "
                    "is an escape; use single quotes in YAML, or a raw string in Python"
                )
        for formula in self.formulas:
            bare = re.sub(r"\\.", "", formula)
            require(bare.count("{") == bare.count("}"), "a formula", "balanced in { and }", formula)

    def _check_style(self) -> None:
        # Captions and tables are only for LaTeX, which knows more commands than Matplotlib.
        drawn = _formulas(map(drawable, self.texts)) if self.kind != "table" else set()
        if not (self.colors or self.markers or self.linestyles or drawn):
            return
        from matplotlib.lines import Line2D  # Matplotlib is slow to import.
        from matplotlib.mathtext import MathTextParser

        try:
            for option in ("color", "marker", "linestyle"):
                for name, value in getattr(self, f"{option}s").items():
                    subject = f"{option}s.{name} is not a {option}"
                    Line2D([], [], **{option: value})
            for formula in drawn:
                subject = f"{formula} is not a formula"
                MathTextParser("path").parse(formula)
        except ValueError as error:
            cause = str(error).strip().splitlines()[-1]
            raise InputError(f"{subject} that can be drawn: {cause}") from None


def automatic(name: str, title: str, kind: str = "curves", **options: Any) -> Description:
    """One of the report's own, which shows the share of unserved users."""
    return Description(kind, name=name, title=title, automatic=True, unserved=True, **options)


def described(name: str, given: Any) -> Description:
    """From YAML's or Python's values. One name may stand for a list of one."""
    usable = re.fullmatch(r"\w[\w-]{0,79}", name.replace(BUDGET, "b"), re.ASCII) is not None
    require(usable, "its name", "up to 80 letters, digits, _ and -", name)
    require(isinstance(given, dict), "a figure", "a mapping, such as {x: system.elements}", given)
    values = {str(key): value for key, value in given.items() if value is not None}
    for option in values.keys() & {"y", "ylabel", "series", "order"}:
        values[option] = [*map(value_text, as_list(values[option]))]
    for option in values.keys() & {*_BY_SERIES}:
        if isinstance(values[option], dict):
            values[option] = {value_text(name): text for name, text in values[option].items()}
            for name in (name for name, text in values[option].items() if text is None):
                raise InputError(f"{option}.{name} has no value; put quotes around one with a #")
    for option in values:
        require_known(option, [*Description.__annotations__][:-5], "there is no option ")
    kind = values.get("kind", "curves")
    require(kind in KINDS, "kind", f"one of {', '.join(KINDS)}", kind)
    options = checked_settings(Description, values | {"name": name}, "figure")
    # `order` and the styles may call a series by the text that `labels` gives it.
    names = {text: name for name, text in options.labels.items() if text not in options.labels}
    styles: dict[str, Any] = {
        option: {names.get(name, name): value for name, value in getattr(options, option).items()}
        for option in _BY_SERIES
    }
    styles["differences"] = names.get(str(options.differences), options.differences)
    return replace(options, order=tuple(names.get(name, name) for name in options.order), **styles)


def require_few_figures(figures: dict[str, Any]) -> None:
    require(len(figures) <= MAX_FIGURES, "figures", f"at most {MAX_FIGURES}", len(figures))


@contextmanager
def blaming_figure(name: str, sweep: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        cause = str(error).removeprefix("figure.")
        raise InputError(f"figure {name} of {sweep}: {cause}") from None


def _formulas(texts: Iterable[str]) -> set[str]:
    return {formula for text in texts for formula in FORMULA.findall(text)}


def as_list(value: Any) -> list[Any]:
    return [*value] if isinstance(value, list | tuple) else [value]


def require_known(
    name: str, known: Collection[str], complaint: str, choices: Collection[str] = ()
) -> None:
    """The message ends with the nearest of `known`, or else with `choices`, by default `known`."""
    if name not in known:
        listed = sorted(choices or known)
        listed[MAX_LISTED:] = ["..."] if listed[MAX_LISTED:] else []
        near = did_you_mean(name, sorted(known, key=lambda each: not each.startswith("system.")))
        raise InputError(complaint + name + (near or f"; choose from {', '.join(listed)}"))
