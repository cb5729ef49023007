"""Lightning's own callbacks that cannot work here."""

from risbeam.errors import InputError

REFUSED = {
    "StochasticWeightAveraging": "its average is made after the last validation, so it would never "
    "be the model that is kept; use WeightAveraging or EMAWeightAveraging",
    "ModelPruning": "it renames the weights, so they could be neither kept nor resumed",
    "LearningRateFinder": "it trains outside the epochs that resume; tune budget.learning_rate",
    "BatchSizeFinder": "the batch size is part of a run's identity; set budget.batch_size",
    "BackboneFinetuning": "it needs a module with a `backbone` and a head; use init=",
    "BasePredictionWriter": "risbeam never calls Trainer.predict; use `risbeam solve`",
    "DeviceStatsMonitor": "it writes past the history, straight to a Lightning logger",
    "ThroughputMonitor": "it writes past the history, straight to a Lightning logger",
}


def check_callback(code: object, key: str) -> None:
    for kind in getattr(code, "__mro__", ()):
        if kind.__module__.startswith("pytorch_lightning") and kind.__name__ in REFUSED:
            raise InputError(f"{key}: {kind.__name__} cannot be used, as {REFUSED[kind.__name__]}")
