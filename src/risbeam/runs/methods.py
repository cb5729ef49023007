"""A method named by its settings: a solver, a checkpoint, or a checkpoint polished by search."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from risbeam.errors import require, require_unchanged
from risbeam.keys.identity import identity_of_options
from risbeam.keys.placement import Config, leaves
from risbeam.networks.checkpoint import TrainedModel, load_checkpoint
from risbeam.physics.channels import Channels, Shape
from risbeam.physics.design import Design, Solver, Supports
from risbeam.physics.link import Link
from risbeam.solvers.as_if_ideal import AsIfIdeal
from risbeam.solvers.registry import SOLVERS, make_solver

FROM_CHECKPOINT = "checkpoint"
DesignFor = Literal["actual", "ideal", "ideal_phases"]


@dataclass(frozen=True)
class Polished:
    model: TrainedModel
    search: Any

    @property
    def supports(self) -> Supports:
        return replace(self.search.supports, limits=self.model.supports.limits)

    def solve(self, channels: Channels, link: Link, seed: int) -> Design:
        start = self.model.solve(channels, link, seed)
        level = None if start.level is None else start.level.cpu()
        on_cpu = Design(start.phase.cpu(), start.precoder.cpu(), level=level)
        design: Design = self.search.polish(on_cpu, channels, link, seed)
        return design


def build_solver(
    name: str, options: dict[str, Any], model: TrainedModel | None, design_for: DesignFor = "actual"
) -> Solver:
    """A model is used as it is, unless `start` asks search to polish its answer."""
    if design_for != "actual":
        bits = model.link.bits if model and "bits" not in model.network.adapts_to else None
        return AsIfIdeal(build_solver(name, options, model), design_for == "ideal_phases", bits)
    if options.get("start") == FROM_CHECKPOINT:
        require(model is not None, "checkpoint", "given with method.start=checkpoint", None)
        assert model is not None
        return Polished(model, make_solver(name, **options | {"start": None}))
    return model or make_solver(name, **options)


@dataclass(frozen=True)
class Method:
    """`plugin_digest` stands for the code of a solver or backbone from outside the package.

    `title` stands for the checkpoint in run names.
    """

    name: str = "search"
    options: dict[str, Any] = field(default_factory=dict)
    checkpoint: Path | None = None
    plugin_digest: str | None = None
    title: str | None = None
    design_for: DesignFor = "actual"

    @property
    def uses_solver(self) -> bool:
        return self.checkpoint is None or self.options.get("start") == FROM_CHECKPOINT

    @property
    def label(self) -> str:
        # The start of its digest tells one checkpoint's runs from another's.
        network = self.checkpoint and (self.title or f"checkpoint {self._checkpoint_digest[:6]}")
        if not self.uses_solver:
            return str(network)
        start = network or self.options.get("start")
        return f"{start}+{self.name}" if start else self.name

    def changed_options(self) -> dict[str, Any]:
        """The solver's options that are neither its defaults nor in `label`."""
        if not self.uses_solver:
            return {}
        defaults = SOLVERS.defaults(self.name)
        return {k: v for k, v in self.options.items() if k != "start" and v != defaults.get(k)}

    @cached_property
    def _checkpoint_digest(self) -> str:
        return _digest(self.checkpoint)

    def solver(self) -> Solver:
        model = None
        if self.checkpoint:
            require_unchanged(_digest(self.checkpoint) == self._checkpoint_digest, self.checkpoint)
            model = load_checkpoint(self.checkpoint)
        return build_solver(self.name, self.options, model, self.design_for)

    def check(self, shape: Shape, link: Link) -> None:
        """Refuse a problem that it does not support."""
        name = f"method={self.label}" if self.uses_solver else self.label
        self.solver().supports.require(shape, link, name)

    def config(self) -> Config:
        config = {"method": {"name": self.name, **self.options}} if self.uses_solver else {}
        checkpoint = {"checkpoint": str(self.checkpoint)} if self.checkpoint else {}
        return dict(leaves(config)) | checkpoint | {"design_for": self.design_for}

    def identity(self) -> dict[str, Any]:
        identity: dict[str, Any] = {"plugin": self.plugin_digest}
        if self.uses_solver:
            options = identity_of_options(self.name, self.options, SOLVERS.defaults(self.name))
            identity |= {"method": self.name, "options": options}
        if self.checkpoint:
            identity["checkpoint"] = self._checkpoint_digest
        if self.design_for != "actual":
            identity["design_for"] = self.design_for
        return identity


def _digest(path: Path | None) -> str:
    with Path(path or "").open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
