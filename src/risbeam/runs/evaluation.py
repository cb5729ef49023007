"""What defines one evaluation: of a method, or of a file of designs that were made elsewhere."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch

from risbeam.data.case import Case
from risbeam.data.revisions import UNVALIDATED, revisions_of
from risbeam.data.samples import draw_digests
from risbeam.data.source import FileSource
from risbeam.errors import InputError, require_unchanged
from risbeam.files.solutions import GivenDesign, SolutionFile, read_solution
from risbeam.keys.placement import Config
from risbeam.physics.channels import Channels
from risbeam.physics.design import (
    ANY_LAYOUT,
    ANY_OBJECTIVE,
    EVERY_SURFACE,
    Design,
    Solver,
    Supports,
    control_of,
)
from risbeam.physics.feasibility import amplitude_fault
from risbeam.physics.link import Link
from risbeam.runs import names
from risbeam.runs.methods import Method
from risbeam.solvers.parts.precoding import design_with_best_precoder


@dataclass(frozen=True)
class GivenSolution:
    """A file that has been checked against the channels and the link.

    With `columns`, its elements run down the columns.
    """

    path: Path
    fingerprint: str
    has_precoder: bool
    summary: tuple[str, ...]
    columns: int | None = None
    design_for = "actual"

    @classmethod
    def read(
        cls, path: Path, case: Case, columns: int | None, stated: Collection[str]
    ) -> "GivenSolution":
        """`stated` are the keys that the user or a file gave."""
        design, fingerprint, summary, learned, last_draws = _read(path, case, columns, stated)
        if learned[_scored_rows(case)].any():
            raise InputError(
                f"{path}: the network that solved these samples had learned from some of them; "
                "score its test part, with split=test and the data.seed of its training"
            )
        if last_draws is not None and case.link.csi.has_draws:
            scored = draw_digests(case.source.test_chunks(case.link.csi), case.link.csi.shown_draws)
            if torch.isin(scored, last_draws).any():
                raise InputError(
                    f"{path}: `solve` made it from draws on which it would now be scored; solve a "
                    "file that holds only the first csi.draws, or evaluate the method itself"
                )
        if design.amplitude is not None:
            _check_amplitudes(path, design, case)
        return cls(path, fingerprint, design.W is not None, summary, columns)

    @property
    def label(self) -> str:
        return self.path.stem + ("" if self.has_precoder else " (best W)")

    def changed_options(self) -> dict[str, Any]:
        return {}

    def config(self) -> Config:
        order = {"file.element_order": "columns", "system.columns": self.columns}
        return {"solution": str(self.path)} | (order if self.columns else {})

    def identity(self) -> dict[str, Any]:
        return {"solution": self.fingerprint, "method": self.label}

    def replay(self, case: Case) -> Solver:
        """A solver that answers the test channels, asked a chunk at a time and in order."""
        file = _read(self.path, case, self.columns, ["surface"])
        require_unchanged(file.fingerprint == self.fingerprint, self.path)
        return _Replay(file.design, _scored_rows(case))


class _Replay:
    supports = Supports(ANY_OBJECTIVE, EVERY_SURFACE, layouts=ANY_LAYOUT)

    def __init__(self, design: GivenDesign, rows: torch.Tensor) -> None:
        self.design, self.rows = design, rows

    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        rows, self.rows = self.rows.tensor_split([len(channels)])
        design = Design(**self.design.take(rows)._asdict())
        if design.W is not None:
            return design
        control = control_of(design, link.as_passive(channels.elements))
        return design_with_best_precoder(control, channels, link, seed, design.amplitude)


def _check_amplitudes(path: Path, design: GivenDesign, case: Case) -> None:
    source, start = case.source, 0
    source = replace(source, held_out=False) if isinstance(source, FileSource) else source
    for channels in source.test_chunks(case.link.csi):
        given = design.take(slice(start, start + len(channels)))
        assert given.amplitude is not None
        if fault := amplitude_fault(given.amplitude, given.W, channels, case.link):
            raise InputError(f"{path}: in sample {start + fault[0]} (counting from 0), {fault[1]}")
        start += len(channels)


def _read(path: Path, case: Case, columns: int | None, stated: Collection[str]) -> SolutionFile:
    source = case.source
    samples = source.samples if isinstance(source, FileSource) else source.data.test_samples
    return read_solution(path, samples, source.shape, case.link, columns, stated)


def _scored_rows(case: Case) -> torch.Tensor:
    source = case.source
    if not isinstance(source, FileSource):
        return torch.arange(source.data.test_samples)
    return source.split_indices()[0] if source.held_out else torch.arange(source.samples)


@dataclass(frozen=True)
class Evaluation:
    """If `validated`, it is scored on the validation set as well, for a study to choose by."""

    method: Method | GivenSolution
    case: Case
    seed: int
    validated: bool = False

    @property
    def name(self) -> str:
        case = names.case_name(self.case) + names.DESIGNED_FOR[self.method.design_for]
        return names.full_name([self.method.label, case], self.case, self.seed)

    def identity(self) -> dict[str, Any]:
        identity = self.case.identity()
        identity["floor"] = self.case.link.objective.min_rates
        if not (self.validated or self.case.link.csi.uses_validation):
            del identity["data"]["validation_samples"]
        identity |= self.method.identity()
        methods = identity.get("method"), None if self.validated else UNVALIDATED
        return identity | revisions_of(self.case, *methods) | {"seed": self.seed}

    def config(self) -> Config:
        return self.case.config() | self.method.config() | {"seed": self.seed}
