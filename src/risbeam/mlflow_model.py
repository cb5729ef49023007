"""What MLflow calls to load `runs:/RUN_ID/model`. Stored models name this module."""

from typing import Any

import numpy as np
import pandas as pd

from risbeam.api.solving import load_model, solve


class Beamformer:
    def __init__(self, path: str) -> None:
        self.model = load_model(path)

    def predict(self, channels: Any, params: object = None) -> dict[str, np.ndarray]:
        """From G and Hr, or their cascade, and any Hd, as `risbeam.solve` answers.

        Given real and imaginary parts, such as G_real and G_imag, it gives W in parts too.
        """
        arrays = {name: _array(channels[name]) for name in channels}
        solutions = solve(arrays, self.model)
        if any(name.endswith("_real") for name in arrays):
            return {
                "phase": solutions.phase,
                "W_real": solutions.W.real,
                "W_imag": solutions.W.imag,
            }
        return {"phase": solutions.phase, "W": solutions.W}


def _array(column: Any) -> Any:
    """MLflow turns the input into a table, with all the samples in one row or a row for each."""
    if not isinstance(column, pd.Series):
        return column
    return np.asarray(column.iloc[0]) if len(column) == 1 else np.array(column.tolist())


def _load_pyfunc(path: str) -> Beamformer:
    return Beamformer(path)
