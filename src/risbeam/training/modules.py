"""The Lightning modules: each model's loss and its validation metrics."""

from dataclasses import replace

import torch
from pytorch_lightning import LightningModule
from torch import Tensor

from risbeam.networks.catalogue import Network
from risbeam.networks.dqnn import Dqnn
from risbeam.networks.unfolded import Unfolded
from risbeam.physics.channels import Channels, in_chunks
from risbeam.physics.design import Design
from risbeam.physics.estimation import draw_truths
from risbeam.physics.link import Link
from risbeam.physics.rates import effective_channel, user_rates
from risbeam.physics.scoring import Solution, score
from risbeam.physics.seeds import derive_seed, stream
from risbeam.training.spec import Training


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

    def loss(self, channels: Channels) -> Tensor:
        raise NotImplementedError

    def validate(self, channels: Channels, seed: int) -> dict[str, Tensor]:
        """Means over one chunk: at least `loss`, `wsr_soft` and `wsr_hard`."""
        raise NotImplementedError

    def parameter_metrics(self) -> dict[str, float]:
        return {}

    def seed_epoch(self, epoch: int) -> None:
        """Derive all random state from the epoch, so that none has to be saved."""
        self.generator = stream(self.spec.seed, "draws", epoch)
        torch.manual_seed(derive_seed(self.spec.seed, "layers", epoch))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.spec.budget.learning_rate, fused=True)

    def training_step(self, batch: Channels) -> Tensor:
        return self.loss(batch)

    def validation_step(self, batch: Channels) -> dict[str, float]:
        means: dict[str, float] = {}
        for index, chunk in enumerate(in_chunks(batch)):
            seed = derive_seed(self.spec.case.source.data.seed, "validation", index)
            for name, value in self.validate(chunk, seed).items():
                means[name] = means.get(name, 0.0) + float(value) * len(chunk) / len(batch)
        soft, hard = means["wsr_soft"], means["wsr_hard"]
        means["gap"] = (soft - hard) / soft if soft else 0.0
        return {f"val/{name}": value for name, value in means.items()}

    def _score(self, design: Design, channels: Channels, link: Link, seed: int) -> Solution:
        if not (design.phase.isfinite().all() and design.W.isfinite().all()):
            raise FloatingPointError("the network's output on the validation set")
        return score(design, channels, link, seed, self.spec.draws)


class DqnnModule(BeamformerModule):
    """Loss 1: minus the WSR under soft phases, averaged over J true channels if eta > 0."""

    network: Dqnn

    def quantizer_cost(self, x: Tensor) -> Tensor:
        return x.new_zeros(())

    def loss(self, channels: Channels) -> Tensor:
        with torch.autocast(self.device.type, torch.bfloat16, self.spec.budget.mixed_precision):
            x, W = self.network(channels)
        truths = self.link.fold(channels)
        if self.link.eta > 0:
            truths = draw_truths(truths, self.link.eta, self.spec.draws, self.generator)
        rates = user_rates(effective_channel(truths, self.network.soft_phase(x)), W)
        return self._total_loss(rates.mean(0) if self.link.eta > 0 else rates, x)

    def validate(self, channels: Channels, seed: int) -> dict[str, Tensor]:
        x, W = self.network(channels)
        continuous = replace(self.link, bits=None)
        soft = self._score(Design(self.network.soft_phase(x), W), channels, continuous, seed)
        hard = self._score(Design(self.network.hard_phase(x), W), channels, self.link, seed)
        return {
            "loss": self._total_loss(soft.rates, x),
            "wsr_soft": soft.wsr.mean(),
            "wsr_hard": hard.wsr.mean(),
            "f_cons": self.network.f_cons(x),
        }

    def parameter_metrics(self) -> dict[str, float]:
        quantizer = self.network.quantizer
        if quantizer is None:
            return {}
        thresholds = {f"quantizer/rho_{i}": rho for i, rho in enumerate(quantizer.rho.tolist(), 1)}
        return {"quantizer/a": quantizer.a, "quantizer/c": quantizer.c, **thresholds}

    def _total_loss(self, rates: Tensor, x: Tensor) -> Tensor:
        wsr = rates @ self.link.user_weights(rates.shape[-1]).to(rates)
        return -wsr.mean() + self.floor.cost(rates) + self.quantizer_cost(x)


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
        hard = self._score(self.network(channels, self.link), channels, self.link, seed)
        return {"loss": loss, "wsr_soft": soft, "wsr_hard": hard.wsr.mean()}

    def _relaxed(self, channels: Channels, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """The loss, and the mean soft WSR."""
        objective, rates = self.network.relaxed_rates(
            channels, self.link, generator, self.spec.draws
        )
        soft = rates @ self.link.user_weights(channels.users).to(rates)
        return -objective.mean() + self.floor.cost(rates), soft.mean()


MODULES: dict[str, type[BeamformerModule]] = {
    "dqnn": DqnnModule,
    "idqnn": IdqnnModule,
    "unfolded": UnfoldedModule,
}
