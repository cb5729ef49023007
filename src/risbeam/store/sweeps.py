"""What a name means to `status`, `results`, `figure` and `delete`: one sweep, and never two."""

import os
import shlex
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from risbeam.errors import InputError
from risbeam.locations import SWEEPS
from risbeam.store.records import Manifest, PlannedJob

STUDY = "study:"
SUFFIXES = (".yaml", ".yml")
# A launch, by `Manifest.launched`, and the name of one of its sweep files.
Part = tuple[float, str]


class UnknownSweepError(InputError):
    """Nothing of that name was launched."""


def find_sweep(
    manifests: Sequence[Manifest], name: str | Path, sure: bool = False
) -> list[Manifest]:
    """The launches that `name` means, each with only the jobs and figures that it means.

    `name` is a command as `status` shows it, a sweep file's path or bare name, or a `study.name`,
    which may be written as study:NAME. For `sure`, see `sweep_files`.
    """
    text = str(name).removeprefix("risbeam ")
    launches = [m for m in manifests if m.command == f"risbeam {text}"]
    if launches := launches or [m for m in manifests if m.name == text and not _parts(m)]:
        if len(paths := {str(m.file) for m in launches}) > 1:  # From two folders.
            raise _ambiguous(text, paths)
        return launches
    files = sweep_files(manifests, sure)
    found = {
        str(file): [
            _of_file(m, file.stem) for m in manifests if files.get((m.launched, file.stem)) == file
        ]
        for file in _fitting(text, {*files.values()})
    }
    if study := [n for m in manifests if (n := _of_study(m, text.removeprefix(STUDY))).jobs]:
        alike = any([m.jobs for m in each] == [m.jobs for m in study] for each in found.values())
        found |= {} if alike else {STUDY + text.removeprefix(STUDY): study}
    if len(found) > 1:
        raise _ambiguous(text, found)
    if not found:
        elsewhere = (str(file) for file in files.values() if file.stem == Path(text).stem)
        known = dict.fromkeys([*(m.name for m in manifests), *elsewhere])
        listed = ", ".join(map(repr, known)) or "none"
        raise UnknownSweepError(f"the store has no sweep {text!r}; it has {listed}")
    return found.popitem()[1]


def sweep_files(manifests: Sequence[Manifest], sure: bool = False) -> dict[Part, Path]:
    """The file of each part of each launch. It is relative where its folder is not known.

    A file that is gone has moved, if one of its name has since listed all the jobs of its launch.
    A fix changes a job's key, so its label counts too, but not where one must be `sure`.
    """
    files: dict[Part, Path] = {}
    launches: dict[Path, list[list[set[str]]]] = defaultdict(list)
    for manifest in manifests:
        for part in _parts(manifest):
            file = files[manifest.launched, part] = _file(manifest, part)
            jobs = _jobs_of(manifest, part)
            by_key = sure and file.is_absolute() and not _is_there(file)
            launches[file].append([{job.key} if by_key else {job.key, job.label} for job in jobs])
    moves = {}
    for new in launches:
        listed = {word for jobs in launches[new] for job in jobs for word in job}
        for old in (old for old in launches if old.stem == new.stem and not _is_there(old)):
            plausible = _is_there(new) or (len(old.parts) == 1 and old != new)
            if plausible and any(all(job & listed for job in jobs) for jobs in launches[old]):
                moves[old] = new
    return {part: moves.get(file, file) for part, file in files.items()}


def _ambiguous(name: str, meanings: Iterable[str]) -> InputError:
    return InputError(f"{name!r} fits {' and '.join(sorted(meanings))}; name one of those")


def _parts(manifest: Manifest) -> set[str]:
    """The names of its sweep files. A command that was typed has none."""
    parts = {*(job.part for job in manifest.jobs), *(e.sweep for e in manifest.figures)} - {""}
    return parts and {manifest.name, *parts}


def _file(manifest: Manifest, part: str) -> Path:
    recorded = next((each for each in manifest.figures if each.sweep == part), None)
    if recorded and recorded.shipped:
        return SWEEPS.resolve() / f"{part}.yaml"
    if recorded and recorded.path:
        return Path(recorded.path)
    typed = shlex.split(manifest.command)[2:3]  # An archive keeps no paths but those typed.
    return _with_suffix(typed[0] if typed and Path(typed[0]).stem == part else part)


def _fitting(text: str, files: set[Path]) -> set[Path]:
    """A path fits its own file. Failing that, it fits by its end a file that is gone."""
    if "/" not in text and not text.lower().endswith(SUFFIXES):
        return {file for file in files if file.stem == text}
    typed = _with_suffix(text).expanduser()
    whole = typed.resolve()
    # `sweep` also looks for a file in ./sweeps, and among the shipped ones.
    places = (folder / typed for folder in (Path(), Path("sweeps"), SWEEPS))
    meant = next((place.resolve() for place in places if place.is_file()), whole)
    gone = {file for file in files if not _is_there(file)}
    return (
        files & {meant, typed}
        or {file for file in gone if _ends_with(file, typed)}
        or {file for file in gone if _ends_with(whole, file)}
    )


def _of_file(manifest: Manifest, part: str) -> Manifest:
    if part == manifest.name:
        return manifest
    if len({each.path for each in manifest.figures if each.sweep == part}) > 1:
        raise InputError(f"{manifest.name} includes two files named {part}; rename one")
    jobs = _jobs_of(manifest, part)
    parts = {part, *(job.part for job in jobs)}
    figures = [each for each in manifest.figures if each.sweep in parts]
    return replace(manifest, jobs=jobs, figures=figures)


def _of_study(manifest: Manifest, name: str) -> Manifest:
    jobs = [job for job in manifest.jobs if job.facts.get("study_name") == name]
    return replace(manifest, jobs=jobs, figures=[])


def _jobs_of(manifest: Manifest, part: str) -> list[PlannedJob]:
    """With those of the files that it includes."""
    parts = next((each.parts for each in manifest.figures if each.sweep == part), [part])
    return [job for job in manifest.jobs if part == manifest.name or job.part in parts]


def _with_suffix(name: str) -> Path:
    return Path(name if name.lower().endswith(SUFFIXES) else f"{name}.yaml")


def _is_there(file: Path) -> bool:
    return file.is_absolute() and os.path.isfile(file)  # noqa: PTH113, as it may be unreadable


def _ends_with(path: Path, end: Path) -> bool:
    return path.parts[-len(end.parts) :] == end.parts
