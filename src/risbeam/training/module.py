"""The Lightning module: one loss and one validation, for every network."""

from typing import Any

import torch
from pytorch_lightning import LightningModule
from torch import Tensor
from torch.utils.data import DataLoader

from risbeam.data.source import Splits
from risbeam.errors import PluginError
from risbeam.extensions.targets import TARGET, build
from risbeam.networks.protocol import Network, SoftDesign, TrainingStep
from risbeam.physics.channels import Channels, in_chunks
from risbeam.physics.evaluation import evaluate
from risbeam.physics.objectives import Outcome
from risbeam.physics.scoring import Scored, known_channels, scoring_truths
from risbeam.physics.seeds import derive_seed, seed_globals, stream
from risbeam.solvers.fresh_draws import fresh, shown, with_best_precoder
from risbeam.solvers.parts.precoding import design_with_best_precoder
from risbeam.training.history import Metrics
from risbeam.training.imitation import imitation_loss
from risbeam.training.losses import WSR_LOSS, rate_loss, shortfall
from risbeam.training.schedulers import Schedule
from risbeam.training.spec import Training

FUSABLE = ("torch.optim.Adam", "torch.optim.AdamW")


class BeamformerModule(LightningModule):
    """The paper's Loss 1 is minus the WSR under soft phases, as a mean over J true channels.

    Loss 2 adds lambda f_cons, which pushes the quantizer's inputs onto its flat parts.
    """

    def __init__(self, network: Network, spec: Training, splits: Splits) -> None:
        super().__init__()
        self.network = network
        self.spec = spec
        self.splits = splits
        self.link = spec.case.link
        self.generator = stream(spec.seed, "draws", 0)
        self.history: list[Metrics] = []
        self.batches_done = 0
        self.schedule: Schedule | None = None

    @property
    def epoch(self) -> int:
        """How many are finished. Lightning's own count may lag by one after a resume."""
        return len(self.history)

    def seed_epoch(self) -> None:
        """Derive all random state from the epoch, so that none has to be saved."""
        self.generator = stream(self.spec.seed, "draws", self.epoch)
        seed_globals(derive_seed(self.spec.seed, "layers", self.epoch))

    def train_dataloader(self) -> DataLoader[Any]:
        """One epoch's batches. Their order depends only on the seed and the epoch."""
        generator = stream(self.spec.seed, "order", self.epoch)
        order = torch.randperm(len(self.splits.train), generator=generator)
        # Batch norm cannot train on a last batch of one.
        batches = [rows for rows in order.split(self.spec.budget.batch_size) if len(rows) > 1]
        return _sliced(self.splits.train, batches)

    def val_dataloader(self) -> DataLoader[Any]:
        return _sliced(self.splits.validation, [slice(None)])

    def configure_optimizers(self) -> Any:
        node, weights = self.spec.optimizer, list(self.parameters())
        options: dict[str, Any] = {"lr": self.spec.budget.learning_rate}
        chosen = node.keys() & {"fused", "foreach", "differentiable"}
        if node[TARGET] in FUSABLE and not chosen and all(w.is_floating_point() for w in weights):
            options["fused"] = True
        optimizer = build(node, "optimizer", weights, **options)
        if not isinstance(optimizer, torch.optim.Optimizer):
            raise PluginError(f"optimizer ({node[TARGET]}) must be a torch.optim.Optimizer")
        if TARGET not in self.spec.scheduler:
            return optimizer
        length = self.spec.budget.max_epochs, len(self.train_dataloader())
        self.schedule = Schedule(self.spec.scheduler, optimizer, *length)
        # Lightning insists on a monitor for a plateau scheduler, though `Schedule` steps it.
        calls = {"interval": "step", "monitor": "val/loss", "strict": False}
        return [optimizer], [{"scheduler": self.schedule.scheduler, **calls}]

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        assert self.schedule is not None
        self.schedule.after_step(self.batches_done)

    def training_step(self, batch: Channels, batch_idx: int) -> Tensor:
        batches = int(self.trainer.num_training_batches)
        self.batches_done = self.epoch * batches + batch_idx + 1
        return self.loss(batch, (self.epoch + batch_idx / batches) / self.spec.budget.max_epochs)

    def loss(self, batch: Channels, progress: float = 1.0) -> Tensor:
        """For one batch of the training set, when the share `progress` of the training is done."""
        spec, link, batch = self.spec, self.link, shown(batch, self.link)
        # An estimator is fitted to the channels as they are, so the estimate is augmented too.
        known = link.csi.known(batch, link, self.generator)
        twin = torch.Generator().set_state(self.generator.get_state())
        augmented = self.network.augment(batch, self.generator)
        batch, known = augmented, augmented if known is batch else self.network.augment(known, twin)
        step = TrainingStep(progress, spec.budget.mixed_precision)
        soft = self.network.soft_design(known, link.as_known, step)
        if spec.imitation.lasts_through(self.epoch):
            teacher = spec.imitation.teacher()
            return imitation_loss(soft.control, soft.W, teacher, known, link.as_known, spec.seed)
        truths = link.csi.truths(link.normalise(batch), spec.draws, self.generator)
        return self._loss_of(soft, evaluate([truths], soft.reflection, soft.W, link))

    def validation_step(self, batch: Channels) -> dict[str, float]:
        means: dict[str, float] = {}
        for index, chunk in enumerate(in_chunks(batch)):
            seed = derive_seed(self.spec.case.source.data.seed, "validation", index)
            for name, value in self._validate(chunk, seed).items():
                means[name] = means.get(name, 0.0) + float(value) * len(chunk) / len(batch)
        aim = self.link.objective.aim
        soft, hard = means[f"{aim}_soft"], means[f"{aim}_hard"]
        means["gap"] = (soft - hard) / abs(soft) if soft else 0.0
        return {f"val/{name}": value for name, value in means.items()}

    def _validate(self, channels: Channels, seed: int) -> dict[str, Tensor]:
        """Means over one chunk. The soft and the hard design meet the same true channels."""
        link, draws = self.link, self.spec.draws
        channels, whole = shown(channels, link), channels
        known = known_channels(channels, link, seed)
        soft = self.network.soft_design(known, link.as_known, TrainingStep())
        if not (soft.reflection.isfinite().all() and soft.W.isfinite().all()):
            raise FloatingPointError("the network's output on the validation set")
        reflection, W = (part.to("cpu", torch.complex128) for part in (soft.reflection, soft.W))
        hard = soft.hard(seed) if soft.hard else self.network.solve(known, link.as_known, seed)
        rated = evaluate(scoring_truths(channels, link, seed, draws), reflection, W, link)
        means = {"loss": self._loss_of(soft, rated)}
        if link.csi.shown_draws:  # The loss is on the shown draws, and the rates on fresh ones.
            channels = fresh(whole, link)
            hard = with_best_precoder(hard, channels, link, seed)
            W = design_with_best_precoder(soft.control, channels, link, seed).precoder
            rated = evaluate(scoring_truths(channels, link, seed, draws), reflection, W, link)
        outcomes = {"soft": rated, "hard": Scored(hard, channels, link, seed, draws).outcome}
        for kind, outcome in outcomes.items():
            means[f"wsr_{kind}"] = (outcome.rates @ outcome.weights).mean()
            means[f"{link.objective.aim}_{kind}"] = link.objective.value(outcome).mean()
        if hard.by_one_user is not None:
            means["one_user_share"] = hard.by_one_user.double().mean()
        return means | ({"f_cons": soft.f_cons()} if soft.f_cons else {})

    def _loss_of(self, soft: SoftDesign, outcome: Outcome) -> Tensor:
        spec, objective = self.spec, self.link.objective
        below_floors = spec.case.shortfall_penalty * shortfall(outcome.rates, objective.min_rates)
        if spec.loss == WSR_LOSS and soft.surrogate:
            # Where the objective has floors, the surrogate knows them, and they need no penalty.
            has_floors = objective.floors(outcome.rates.shape[-1]) is not None
            loss = -soft.surrogate(outcome).mean() + (0 if has_floors else below_floors)
        elif spec.loss == WSR_LOSS and not objective.trains_on_sum_rate:
            loss = -objective.value(outcome).mean()
        else:
            loss = rate_loss(spec.loss, outcome.rates, outcome.weights) + below_floors
        return loss + spec.penalty * soft.f_cons() if spec.penalty and soft.f_cons else loss


def _sliced(channels: Any, batches: list[Any]) -> DataLoader[Any]:
    """Whole batches, cut from the tensors. Its own generator leaves the global one as seeded."""
    return DataLoader(channels, batch_size=None, sampler=batches, generator=torch.Generator())
