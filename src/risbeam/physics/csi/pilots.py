"""`csi=pilots`: a method sees only what an estimator makes of the uplink pilots.

The protocol is that of T. Jiang, H. V. Cheng and W. Yu, IEEE JSAC 39(7), 2021. The users send K
orthogonal symbols under each pattern of the surface.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any

import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from risbeam.errors import InputError, PluginError, require, require_within_limit
from risbeam.extensions.registry import blaming
from risbeam.keys.placement import Config
from risbeam.physics.channels import CascadedChannels, Channels, Shape, gather, in_chunks
from risbeam.physics.csi import Csi, checked_estimate
from risbeam.physics.link import Link
from risbeam.physics.part import Level, Sections
from risbeam.physics.pilots import observation
from risbeam.physics.pilots.estimators import ESTIMATORS, Fitted
from risbeam.physics.pilots.observation import PilotEstimate, as_vectors, choose_patterns
from risbeam.physics.rates import squared_magnitude
from risbeam.physics.scenarios.registered import SCENARIOS
from risbeam.physics.seeds import global_random_state, stream

MAX_PATTERNS, MAX_ELEMENTS = 4096, 4096
# Complex gains of the training channels that are held for a fit.
TRAINING_ENTRIES = 2**25
# Validation channels on which the estimator's error is measured.
CALIBRATION_SAMPLES, MAX_ETA = 250, 100.0


@dataclass(frozen=True)
class Pilots(Csi):
    """The keys of conf/csi/pilots.yaml."""

    pilots: PositiveInt = 30
    pilot_power_dbm: Level = 15.0
    pilot_noise_dbm: Level = Link.noise_dbm
    estimator: str = "lmmse"
    estimator_options: dict[str, Any] = field(default_factory=dict, hash=False)
    training_samples: Annotated[int, Field(ge=2)] = 20_000
    coherence: int | None = None
    robust: bool | None = None

    holds_out_training = True

    def __post_init__(self) -> None:
        longer = self.coherence is None or self.coherence > self.pilots
        require(longer, "csi.coherence", f"above csi.pilots = {self.pilots}", self.coherence)

    @classmethod
    def completed(cls, keys: Config, config: Sections) -> Config:
        """The pilots' noise is the system's, unless the scenario's function states its own."""
        if keys.get("pilot_noise_dbm") is not None:
            return keys
        system = config.get("system", {})
        name = system.get("name")
        scenario = SCENARIOS.get(name) if name in SCENARIOS.names() else None
        noise = getattr(scenario, "pilot_noise_dbm", system.get("noise_dbm", Link.noise_dbm))
        return keys | {"pilot_noise_dbm": noise}

    @property
    def data_share(self) -> float:
        return 1 - self.pilots / self.coherence if self.coherence else 1.0

    @property
    def uses_validation(self) -> bool:
        return self.robust is not False

    def own_code(self) -> str | None:
        return ESTIMATORS.mark(self.estimator)

    def known_shape(self, shape: Shape) -> Shape:
        return replace(shape, cascaded=True)

    def check(self, shape: Shape, link: Link) -> None:
        super().check(shape, link)
        for key in sorted(link.layout.keys() & {"subcarriers", "observers"}):
            raise InputError(f"csi=pilots is not defined for {link.layout[key]}; use csi.eta")
        ESTIMATORS.check_options(self.estimator, self.estimator_options)
        users, count = shape.users, self.pilots // shape.users
        senders = "antennas of the users" if link.user_antennas > 1 else "users"
        expected = f"a multiple of the {users} {senders}, since each sends under every pattern"
        require(self.pilots % users == 0, "csi.pilots", expected, self.pilots)
        require_within_limit("csi.pilots", self.pilots, MAX_PATTERNS * users)
        few = shape.elements <= MAX_ELEMENTS
        require(few, "system.elements", f"at most {MAX_ELEMENTS:,} with pilots", shape.elements)
        needed = users * (link.surface.group_count(shape.elements) + shape.direct)
        if self.estimator == "ls" and self.pilots < needed:
            raise InputError(
                f"csi.estimator=ls needs at least {needed} pilots here, one for each user and "
                f"unknown, and csi.pilots is {self.pilots}; for fewer, use lmmse or mixture"
            )
        if self.estimator in ESTIMATORS.built_in and hasattr(self._estimator, "check"):
            self._estimator.check(users, shape.elements + shape.direct, count)
        if self.training is None and self.robust:
            raise InputError("csi.robust=true needs validation channels; use `risbeam evaluate`")
        if self.training is None and hasattr(self._estimator, "fit"):
            raise InputError(
                f"csi.estimator={self.estimator} learns from training channels, and there are none "
                "here; use `risbeam evaluate`, or csi.estimator=ls"
            )

    def known(self, channels: Channels, link: Link, generator: torch.Generator) -> PilotEstimate:
        parts = [self._estimate(chunk, link, generator) for chunk in in_chunks(channels.to("cpu"))]
        received = torch.cat([part.pilots.received for part in parts])
        pilots = parts[0].pilots._replace(received=received)
        whole = PilotEstimate(gather(parts, len(channels)), pilots)
        return whole.to(channels.tensors[0].dtype).to(channels.tensors[0].device)

    def link_for_method(self, link: Link, robust: bool) -> Link:
        """The estimate stands for the channel, with the paper's model for its error."""
        robust = robust if self.robust is None else self.robust
        floors = link.objective.min_rates
        floors = floors and tuple(floor / self.data_share for floor in floors)
        objective = replace(link.objective, min_rates=floors)
        return replace(
            link.for_estimates, eta=self._eta(link) if robust else 0.0, objective=objective
        )

    def metrics(self, known: Channels, truth: Channels, link: Link) -> dict[str, Tensor]:
        found, true = (as_vectors(_of_groups(each, link)) for each in (known, truth))
        error, power = (squared_magnitude(x).sum((1, 2, 3)) for x in (found - true, true))
        return {"nmse": error / power.clamp_min(1e-300)}

    @cached_property
    def _estimator(self) -> Any:
        with blaming(self._subject):
            return ESTIMATORS.get(self.estimator)(**self.estimator_options)

    @property
    def _subject(self) -> str:
        return f"estimator {self.estimator!r}"

    @cached_property
    def _fitted(self) -> Fitted:
        if self.training is None or not hasattr(self._estimator, "fit"):
            return {}
        most = max(100, TRAINING_ENTRIES // self.training.shape.entries)

        def fit(channels: Channels) -> Fitted:
            with blaming(self._subject), global_random_state(0):
                fitted = self._estimator.fit(channels)
            if not isinstance(fitted, dict) or not all(map(torch.is_tensor, fitted.values())):
                raise PluginError(f"{self._subject} must return a dict of tensors from `fit`")
            return fitted

        settings = [self.estimator, self.estimator_options, self.own_code()]
        return self.training.cached_fit(fit, min(self.training_samples, most), settings)

    def _eta(self, link: Link) -> float:
        """The eta at which the paper's error on H is as strong as the estimator's."""
        if self.training is None:
            return 0.0
        if (place := ("eta", repr(link.surface), link.bits)) not in self._memo:
            truth = self.training.validation_set()[:CALIBRATION_SAMPLES].to(torch.complex128)
            found = self.known(truth, link, stream(0, "calibration"))
            error = as_vectors(_of_groups(found, link)) - as_vectors(_of_groups(truth, link))
            missed, power = (float(squared_magnitude(x).sum()) for x in (error, as_vectors(found)))
            self._memo[place] = min(missed / max(power, 1e-300), MAX_ETA)
        return float(self._memo[place])

    @cached_property
    def _memo(self) -> dict[tuple[object, ...], Any]:
        """Its patterns and its eta, for each surface that it has met."""
        return {}

    def _estimate(self, truth: Channels, link: Link, generator: torch.Generator) -> PilotEstimate:
        shape, place = truth.shape, (truth.shape, repr(link.surface), link.bits)
        if place not in self._memo:
            self._memo[place] = choose_patterns(self.pilots // shape.users, shape, link)
        patterns = self._memo[place]
        noise = 10 ** ((self.pilot_noise_dbm - self.pilot_power_dbm) / 10) / shape.users
        clean = as_vectors(truth) @ observation.with_direct_column(patterns, shape.direct).T
        unit_noise = torch.randn(clean.shape, generator=generator, dtype=torch.cfloat)
        heard = clean + noise**0.5 * unit_noise
        pilots = observation.Pilots(heard.permute(0, 3, 1, 2), patterns, noise, shape.direct)
        fitted = self._fitted
        with blaming(self._subject), global_random_state(0):
            found = self._estimator.estimate(pilots._replace(patterns=patterns.clone()), fitted)
        sizes = len(truth), shape.elements, shape.users, shape.antennas
        like = CascadedChannels(clean.new_empty(()).expand(sizes), truth.Hd)
        return PilotEstimate(checked_estimate(found, like, self._subject), pilots)


def _of_groups(channels: Channels, link: Link) -> CascadedChannels:
    """Pilots cannot tell the elements of a group apart."""
    return CascadedChannels(link.surface.group_sums(channels.as_cascade().cascade), channels.Hd)
