"""Sweep files: lists of command lines, with the overrides that they share."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from risbeam.config.commands import JOB_COMMANDS
from risbeam.errors import InputError
from risbeam.keys.validation import checked_settings
from risbeam.locations import SWEEPS
from risbeam.store.params import value_text
from risbeam.store.records import FigureSet

MAX_BYTES = 1_000_000
SUFFIXES = (".yaml", ".yml")


@dataclass(frozen=True)
class BudgetVariant:
    """At one budget, `shared` is added to the sweep's own and `jobs` replaces its jobs."""

    shared: tuple[str, ...] = ()
    jobs: tuple[str, ...] | None = None


@dataclass(frozen=True)
class SweepFile:
    description: str = ""
    include: tuple[str, ...] = ()
    shared: tuple[str, ...] = ()
    jobs: tuple[str, ...] = ()
    budgets: dict[str, dict[str, Any]] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class SweepLine:
    """One line of `jobs`, with the shared overrides before its `own`."""

    part: str
    command: str
    overrides: list[str]
    own: list[str]


def find_sweep(name: str | None, beside: Path | None = None) -> Path:
    """A path as it is; otherwise NAME.yaml in ./sweeps, and then among the shipped ones."""
    folders = [beside or Path(), Path("sweeps"), SWEEPS]
    if name:
        names = [name] if name.lower().endswith(SUFFIXES) else [name + end for end in SUFFIXES]
        for path in (folder / Path(file).expanduser() for folder in folders for file in names):
            if path.is_file():
                return path.resolve()
    shipped = ", ".join(sorted(path.stem for path in SWEEPS.glob("*.yaml")))
    problem = f"there is no sweep {name!r}" if name else "name a sweep"
    raise InputError(f"{problem}: give a path, or one of {shipped}")


def sweep_lines(
    path: Path, budget: str | None, default_budget: str, parents: Sequence[Path] = ()
) -> Iterator[SweepLine]:
    """`budget` is the one on the command line, if any."""
    if path in parents:
        raise InputError(f"sweep {path} includes itself")
    try:
        sweep = checked_settings(SweepFile, read_yaml(path), "sweep")
        variants = {
            name: checked_settings(BudgetVariant, values, f"budgets.{name}")
            for name, values in sweep.budgets.items()
        }
        shared = _split(sweep.shared)
        own = [word.removeprefix("budget=") for word in shared if word.startswith("budget=")]
        default_budget = own[-1] if own else default_budget
        variant = variants.get(budget or default_budget, BudgetVariant())
        shared += _split(variant.shared)
        lines = [_split([job]) for job in (sweep.jobs if variant.jobs is None else variant.jobs)]
        if not lines and not sweep.include:
            raise InputError("it has no `jobs` and no `include`")
        for overrides in lines:
            if not overrides or overrides[0] not in JOB_COMMANDS:
                commands = ", ".join(JOB_COMMANDS)
                raise InputError(f"job {' '.join(overrides)!r} must start with {commands}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for name in sweep.include:
        included = find_sweep(name, path.parent)
        for line in sweep_lines(included, budget, default_budget, [*parents, path]):
            yield replace(line, overrides=[*shared, *line.overrides])
    for command, *overrides in lines:
        yield SweepLine(path.stem, command, [*shared, *overrides], overrides)


def figure_sets(path: Path) -> list[FigureSet]:
    """Of this file, and then of those that it includes. Call `sweep_lines` first, to check it."""
    sweep = checked_settings(SweepFile, read_yaml(path), "sweep")
    inner = [each for name in sweep.include for each in figure_sets(find_sweep(name, path.parent))]
    paths = {path.stem: str(path)}
    for each in inner:
        if paths.setdefault(each.sweep, str(each.path)) != each.path:
            raise InputError(
                f"{each.path} and {paths[each.sweep]} would share their figures; rename one"
            )
    figures, shipped = own_figures(path), path.parent == SWEEPS.resolve()
    return [FigureSet(path.stem, list(paths), figures, str(path), shipped=shipped), *inner]


def own_figures(path: Path) -> dict[str, Any]:
    return dict(_with_text_keys(checked_settings(SweepFile, read_yaml(path), "sweep").figures))


def _with_text_keys(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, dict):
        return {value_text(key): _with_text_keys(member) for key, member in value.items()}
    if isinstance(value, list):
        return [*map(_with_text_keys, value)]
    return value if value is None or isinstance(value, int | float) else str(value)


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        # YAML would silently keep the last of two `jobs` lists.
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise InputError(f"line {key.start_mark.line + 1}: {key.value} is given twice")
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> dict[str, Any]:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"a sweep file may hold at most {MAX_BYTES:,} bytes")
    try:
        # As bytes, so that a byte-order mark chooses the encoding.
        documents = [doc for doc in yaml.load_all(path.read_bytes(), _Loader) if doc is not None]
    except yaml.reader.ReaderError as error:
        raise InputError(f"byte {error.position} is not UTF-8 text; save it as UTF-8") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise InputError(f"line {line} is not valid YAML: {error.problem}") from None
    if len(documents) != 1 or not isinstance(documents[0], dict):
        raise InputError("it must be one mapping, with a list of `jobs`")
    return {str(key): value for key, value in documents[0].items() if value is not None}


def _split(lines: Sequence[str]) -> list[str]:
    """Split lines into words as a shell would."""
    try:
        overrides = [override for line in lines for override in shlex.split(line)]
    except ValueError as error:
        raise InputError(f"a line has an open quote ({error})") from None
    return [override for override in overrides if override != "-m"]
