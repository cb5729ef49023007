"""What MLflow calls to load `runs:/RUN_ID/model`. Stored models name this module."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from risbeam.api.solving import load_model, solve


class Beamformer:
    def __init__(self, path: str) -> None:
        self.model = load_model(path)

    def predict(self, channels: Mapping[str, Any], params: object = None) -> dict[str, np.ndarray]:
        """From G and Hr, or their cascade, and any Hd, as `risbeam.solve` answers."""
        solutions = solve(channels, self.model)
        return {"phase": solutions.phase, "W": solutions.W}


def _load_pyfunc(path: str) -> Beamformer:
    return Beamformer(path)
