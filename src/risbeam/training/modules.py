"""The Lightning modules: each model's loss and its validation metrics."""

from typing import Any

import torch
from pytorch_lightning import LightningModule
from torch import Tensor

from risbeam.errors import PluginError
from risbeam.extensions.targets import TARGET, build
from risbeam.networks.catalogue import Network
from risbeam.networks.dqnn import Dqnn
from risbeam.networks.quantizer import Quantizer
from risbeam.networks.unfolded import Unfolded
from risbeam.networks.user_network import UserNetwork
from risbeam.physics.channels import Channels, in_chunks
from risbeam.physics.design import Design, design_at, reflection_at, soft_control
from risbeam.physics.estimation import draw_truths
from risbeam.physics.rates import channel_through, user_rates
from risbeam.physics.scoring import Solution, score, score_soft
from risbeam.physics.seeds import derive_seed, seed_globals, stream
from risbeam.training.imitation import imitation_loss
from risbeam.training.losses import WSR_LOSS, rate_loss
from risbeam.training.spec import Training

FUSABLE = ("torch.optim.Adam", "torch.optim.AdamW")


class BeamformerModule(LightningModule):
    """What the models share. Subclasses give `loss` and `validate`."""

    network: Network

    def __init__(self, network: Network, spec: Training) -> None:
        super().__init__()
        self.network = network
        self.spec = spec
        self.link = spec.case.link
        self.floor = spec.case.floor
        self.generator = stream(spec.seed, "draws", 0)
        self.epoch = 0

    def loss(self, channels: Channels) -> Tensor:
        raise NotImplementedError

    def validate(self, channels: Channels, seed: int) -> dict[str, Tensor]:
        """Means over one chunk: at least `loss`, and the `_figures` of soft and hard phases."""
        raise NotImplementedError

    def parameter_metrics(self) -> dict[str, float]:
        return {}

    def seed_epoch(self, epoch: int) -> None:
        """Derive all random state from the epoch, so that none has to be saved."""
        self.epoch, self.generator = epoch, stream(self.spec.seed, "draws", epoch)
        seed_globals(derive_seed(self.spec.seed, "layers", epoch))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        node, weights = self.spec.optimizer, list(self.parameters())
        options: dict[str, Any] = {"lr": self.spec.budget.learning_rate}
        chosen = node.keys() & {"fused", "foreach", "differentiable"}
        if node[TARGET] in FUSABLE and not chosen and all(w.is_floating_point() for w in weights):
            options["fused"] = True
        optimizer = build(node, "optimizer", weights, **options)
        if not isinstance(optimizer, torch.optim.Optimizer):
            raise PluginError(f"optimizer ({node[TARGET]}) must be a torch.optim.Optimizer")
        return optimizer

    def training_step(self, batch: Channels) -> Tensor:
        return self.loss(batch)

    def validation_step(self, batch: Channels) -> dict[str, float]:
        means: dict[str, float] = {}
        for index, chunk in enumerate(in_chunks(batch)):
            seed = derive_seed(self.spec.case.source.data.seed, "validation", index)
            for name, value in self.validate(chunk, seed).items():
                means[name] = means.get(name, 0.0) + float(value) * len(chunk) / len(batch)
        aim = "wsr" if self.link.objective.name == "wsr" else "objective"
        soft, hard = means[f"{aim}_soft"], means[f"{aim}_hard"]
        means["gap"] = (soft - hard) / soft if soft else 0.0
        return {f"val/{name}": value for name, value in means.items()}

    def _score(self, design: Design, channels: Channels, seed: int) -> Solution[Tensor]:
        _require_finite(design.phase, design.W)
        return score(design, channels, self.link, seed, self.spec.draws)

    def _soft_rates(self, channels: Channels, control: Tensor, W: Tensor) -> Tensor:
        """(L, K) through the surface's response, as means over J true channels if eta > 0."""
        truths = self.link.normalise(channels)
        if self.link.eta > 0:
            truths = draw_truths(truths, self.link.eta, self.spec.draws, self.generator)
        reflection = reflection_at(control, self.link, channels.elements)
        rates = user_rates(channel_through(truths, reflection), W)
        return rates.mean(0) if self.link.eta > 0 else rates

    def _rate_loss(self, rates: Tensor) -> Tensor:
        weights = self.link.user_weights(rates.shape[-1])
        if self.spec.loss == WSR_LOSS and self.link.objective.name == "max_min":
            return -self.link.objective.value(rates, weights).mean()
        return rate_loss(self.spec.loss, rates, weights) + self.floor.cost(rates)

    def _compare(
        self, control: Tensor, W: Tensor, hard: Design, channels: Channels, seed: int
    ) -> dict[str, Tensor]:
        """`control` and W are the soft design."""
        _require_finite(control, W)
        soft = score_soft(control, W, channels, self.link, seed, self.spec.draws).rates
        figures = self._figures(soft, self._score(hard, channels, seed).rates)
        return {"loss": self._rate_loss(soft), **figures}

    def _figures(self, soft: Tensor, hard: Tensor) -> dict[str, Tensor]:
        """From rates (L, K): the WSR, and the objective if that is another."""
        objective, figures = self.link.objective, {}
        for kind, rates in (("soft", soft), ("hard", hard)):
            weights = self.link.user_weights(rates.shape[-1]).to(rates)
            figures[f"wsr_{kind}"] = (rates @ weights).mean()
            if objective.name != "wsr":
                figures[f"objective_{kind}"] = objective.value(rates, weights).mean()
        return figures


class DqnnModule(BeamformerModule):
    """Loss 1: minus the WSR under soft phases, averaged over J true channels if eta > 0."""

    network: Dqnn

    def quantizer_cost(self, x: Tensor) -> Tensor:
        return x.new_zeros(())

    def loss(self, channels: Channels) -> Tensor:
        with torch.autocast(self.device.type, torch.bfloat16, self.spec.budget.mixed_precision):
            x, W = self.network(channels)
        control, imitation = self.network.soft_phase(x), self.spec.imitation
        if imitation.lasts_through(self.epoch):
            teacher = imitation.teacher()
            return imitation_loss(control, W, teacher, channels, self.link, self.spec.seed)
        return self._rate_loss(self._soft_rates(channels, control, W)) + self.quantizer_cost(x)

    def validate(self, channels: Channels, seed: int) -> dict[str, Tensor]:
        x, W = self.network(channels)
        _require_finite(x)
        hard = design_at(self.network.hard_phase(x), W, self.link, channels.elements)
        means = self._compare(self.network.soft_phase(x), W, hard, channels, seed)
        loss = means["loss"] + self.quantizer_cost(x)
        return means | {"loss": loss, "f_cons": self.network.f_cons(x)}

    def parameter_metrics(self) -> dict[str, float]:
        return _quantizer_metrics(self.network.quantizer)


class IdqnnModule(DqnnModule):
    """Loss 2: Loss 1 + lambda f_cons, which pushes x onto the quantizer's flat parts."""

    def quantizer_cost(self, x: Tensor) -> Tensor:
        return (self.spec.penalty or 0.0) * self.network.f_cons(x)


class UnfoldedModule(BeamformerModule):
    network: Unfolded

    def loss(self, channels: Channels) -> Tensor:
        return self._relaxed(channels, self.generator)[0]

    def validate(self, channels: Channels, seed: int) -> dict[str, Tensor]:
        loss, soft = self._relaxed(channels, stream(seed))
        hard = self._score(self.network(channels, self.link), channels, seed)
        return {"loss": loss, **self._figures(soft, hard.rates)}

    def _relaxed(self, channels: Channels, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """The loss, and the soft rates (L, K)."""
        objective, rates = self.network.relaxed_rates(
            channels, self.link, generator, self.spec.draws
        )
        if self.spec.loss != WSR_LOSS:
            return self._rate_loss(rates), rates
        # Under any other objective its W keeps the floors, so they need no penalty.
        penalty = self.floor.cost(rates) if self.link.objective.name == "wsr" else 0.0
        return -objective.mean() + penalty, rates


class UserModule(BeamformerModule):
    network: UserNetwork

    def loss(self, channels: Channels) -> Tensor:
        design = self.network(channels, self.link)
        if not (design.phase.requires_grad or design.W.requires_grad):
            raise PluginError(f"{self.network.subject} returned a design that has no gradient")
        control = soft_control(design.phase, self.link)
        return self._rate_loss(self._soft_rates(channels, control, design.W))

    def validate(self, channels: Channels, seed: int) -> dict[str, Tensor]:
        soft = self.network.soft_design(channels, self.link)
        hard = self.network.hard_design(channels, self.link)
        return self._compare(soft_control(soft.phase, self.link), soft.W, hard, channels, seed)

    def parameter_metrics(self) -> dict[str, float]:
        return _quantizer_metrics(next(iter(self.network.quantizers), None))


def _require_finite(*outputs: Tensor) -> None:
    if not all(values.isfinite().all() for values in outputs):
        raise FloatingPointError("the network's output on the validation set")


def _quantizer_metrics(quantizer: Quantizer | None) -> dict[str, float]:
    if quantizer is None:
        return {}
    thresholds = {f"quantizer/rho_{i}": rho for i, rho in enumerate(quantizer.rho.tolist(), 1)}
    return {"quantizer/a": quantizer.a, "quantizer/c": quantizer.c, **thresholds}


MODULES: dict[str, type[BeamformerModule]] = {
    "dqnn": DqnnModule,
    "idqnn": IdqnnModule,
    "unfolded": UnfoldedModule,
}
