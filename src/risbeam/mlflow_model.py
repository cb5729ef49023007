"""What MLflow calls to load `runs:/RUN_ID/model`. Stored models name this module."""

from typing import Any

import numpy as np
import pandas as pd

from risbeam.api.solving import load_model, solve

LINKS = {"G", "Hr", "Hd", "cascade"}


class Beamformer:
    def __init__(self, path: str) -> None:
        self.model = load_model(path)

    def predict(self, channels: Any, params: object = None) -> dict[str, np.ndarray]:
        """From G and Hr, or their cascade, and any Hd, as `risbeam.solve` answers.

        JSON has no complex numbers. So given parts, such as G_re and G_im, it gives W in parts too.
        """
        arrays = {name: _array(channels[name]) for name in channels}
        found = solve(arrays, self.model)
        design = {"phase": found.phase, "W": found.W}
        if not (arrays.keys() <= LINKS or any(map(np.iscomplexobj, arrays.values()))):
            design = {"phase": found.phase, "W_real": found.W.real, "W_imag": found.W.imag}
        if not np.allclose(found.amplitude, 1):
            design["amplitude"] = found.amplitude
        through = {name: getattr(found, name) for name in ("phase_through", "amplitude_through")}
        return design | {name: values for name, values in through.items() if values is not None}


def _array(column: Any) -> np.ndarray:
    """A table has all the samples in one row, or a row for each."""
    if not isinstance(column, pd.Series):
        return np.asarray(column)
    return np.asarray(column.iloc[0]) if len(column) == 1 else np.array(column.tolist())


def _load_pyfunc(path: str) -> Beamformer:
    return Beamformer(path)
