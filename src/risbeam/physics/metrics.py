"""The test metrics: those that every run has, and those that users register."""

import re
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from risbeam.errors import require
from risbeam.extensions.registry import METRICS_KEY, Registry, require_file_name
from risbeam.physics.link import Link
from risbeam.physics.objectives import Outcome

METRICS = Registry(METRICS_KEY, "metrics", inputs=1, built_in={})
# A user below this rate, in bit/s/Hz, counts as unserved.
UNSERVED_RATE = 0.1
# The share of the channels that `model.one_user` decides. From LARGE_SHARE on, rates show it.
ONE_USER_SHARE, LARGE_SHARE = "test/one_user_share", 0.25
BUILT_IN_METRICS = re.compile(
    r"wsr|objective|nmse|power_mw|(unserved|one_user)_share|min_rate(_share(_true)?)?|rate_user_\d+"
    "|(sensing|feasible)_share|observer_snr_db"
)


def register_metric(name: str, fn: Callable[[Outcome], Tensor]) -> None:
    """Make `fn(outcome)` available as `metrics=[name]`, which logs its mean as `test/name`.

    It returns one number for each design, shaped like `outcome.power_mw`.
    """
    require_file_name(name, "metrics")
    is_new = not BUILT_IN_METRICS.fullmatch(name)
    require(is_new, "a new name for metrics", "unlike the built-in ones", name)
    METRICS.add(name, fn)


def metrics_of(outcome: Outcome, link: Link, registered: Sequence[str] = ()) -> dict[str, Tensor]:
    """Each metric's value (L,) for each sample, by the name under which its mean is logged."""
    rates, objective = outcome.rates, link.objective
    values = {"wsr": rates @ outcome.weights, "min_rate": rates.amin(-1)}
    values |= {f"rate_user_{user}": rate for user, rate in enumerate(rates.T, 1)}
    values["unserved_share"] = (rates < UNSERVED_RATE).any(-1)
    values[objective.aim] = objective.value(outcome)
    if objective.charges_power or torch.is_tensor(outcome.surface_power_mw):
        values["power_mw"] = outcome.total_power_mw
    if link.observers:
        values["observer_snr_db"] = 10 * outcome.observer_snr.amin(-1).clamp_min(1e-30).log10()
    values |= objective.metrics(outcome)
    if objective.min_rates is not None:
        values["min_rate_share"] = torch.from_numpy(objective.met(rates.numpy()))
        if link.csi.random_truths:
            met = objective.met(outcome.rates_by_truth.numpy())
            values["min_rate_share_true"] = torch.from_numpy(met.mean(0))
    values |= {
        name: outcome.judged_by(METRICS.get(name), f"metric {name!r}") for name in registered
    }
    return {f"test/{name}": value.double() for name, value in values.items()}


def mean_metrics(chunks: Sequence[dict[str, Tensor]]) -> dict[str, float]:
    """The means over all samples, from `metrics_of` each chunk."""
    return {name: float(torch.cat([chunk[name] for chunk in chunks]).mean()) for name in chunks[0]}
