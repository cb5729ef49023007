"""Beamforming experiments for reconfigurable intelligent surfaces.

The names in `__all__` are the public interface; the other submodules may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from risbeam import ops
    from risbeam.api.comparing import compare, rates
    from risbeam.api.drawing import figure
    from risbeam.api.running import run
    from risbeam.api.solving import load_channels, load_model, solve
    from risbeam.api.stored import load_study, results
    from risbeam.errors import InputError, RisbeamError
    from risbeam.networks.backbones import register_backbone
    from risbeam.networks.catalogue import register_model
    from risbeam.networks.phase_layer import register_quantizer
    from risbeam.networks.quantizer import Quantizer
    from risbeam.physics.channels import CascadedChannels, Channels
    from risbeam.physics.csi import Csi, register_csi
    from risbeam.physics.design import Design
    from risbeam.physics.link import Link
    from risbeam.physics.metrics import register_metric
    from risbeam.physics.objectives import Objective, Outcome, register_objective
    from risbeam.physics.pilots.estimators import register_estimator
    from risbeam.physics.scenarios.registered import register_scenario
    from risbeam.physics.surfaces import Surface, register_surface
    from risbeam.solvers.registry import register_solver
    from risbeam.training.losses import register_loss

_HOMES = {
    "CascadedChannels": "physics.channels",
    "Channels": "physics.channels",
    "Csi": "physics.csi",
    "Design": "physics.design",
    "InputError": "errors",
    "Link": "physics.link",
    "Objective": "physics.objectives",
    "Outcome": "physics.objectives",
    "Quantizer": "networks.quantizer",
    "RisbeamError": "errors",
    "Surface": "physics.surfaces",
    "compare": "api.comparing",
    "figure": "api.drawing",
    "load_channels": "api.solving",
    "load_model": "api.solving",
    "load_study": "api.stored",
    "rates": "api.comparing",
    "register_backbone": "networks.backbones",
    "register_csi": "physics.csi",
    "register_estimator": "physics.pilots.estimators",
    "register_loss": "training.losses",
    "register_metric": "physics.metrics",
    "register_model": "networks.catalogue",
    "register_objective": "physics.objectives",
    "register_quantizer": "networks.phase_layer",
    "register_scenario": "physics.scenarios.registered",
    "register_solver": "solvers.registry",
    "register_surface": "physics.surfaces",
    "results": "api.stored",
    "run": "api.running",
    "solve": "api.solving",
}
__all__ = [*_HOMES, "ops"]


def __getattr__(name: str) -> Any:
    # On first use, so that `risbeam --help` does not wait for PyTorch.
    if name == "__version__":
        return import_module("importlib.metadata").version("risbeam")
    if name == "ops":
        return import_module("risbeam.ops")
    if name in _HOMES:
        return getattr(import_module(f"risbeam.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'risbeam' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
