"""One resumable training, from its settings to its best model."""

import logging
import signal
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.plugins.environments import LightningEnvironment

from risbeam.errors import DivergedError
from risbeam.networks.catalogue import build_network
from risbeam.networks.checkpoint import TrainedModel
from risbeam.networks.dqnn import Dqnn
from risbeam.physics.seeds import derive_seed
from risbeam.training.data import ChannelData
from risbeam.training.display import Display
from risbeam.training.history import History
from risbeam.training.modules import MODULES, BeamformerModule
from risbeam.training.progress import Progress
from risbeam.training.source import DrawnSource, Splits
from risbeam.training.spec import Training

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Fitted:
    """`model` has the weights of the epoch with the lowest validation loss."""

    model: TrainedModel
    history: History


class _KeepSigtermHandler(Callback):
    """Lightning would end the process on SIGTERM, which Slurm's requeueing must survive."""

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self.handler)


def initial_module(training: Training, splits: Splits) -> BeamformerModule:
    """The starting weights depend on the seed alone, so trials that differ in c share them."""
    torch.manual_seed(derive_seed(training.seed, "weights"))
    network = build_network(training.network, splits.train.shape, training.case.link.bits)
    if isinstance(network, Dqnn):
        network.standardise_to(splits.train)
    return MODULES[training.model](network, training)


def fit(
    training: Training,
    splits: Splits,
    resume_path: Path,
    name: str,
    on_epoch: Callable[[History], None],
) -> Fitted:
    """Train, going on from `resume_path` if it exists; `on_epoch` first sees what was restored."""
    module = initial_module(training, splits)
    progress = Progress(module, resume_path, on_epoch)
    if progress.history:
        log.info("%s: resuming after epoch %d", name, len(progress.history))
        on_epoch(progress.history)
    if not progress.finished:
        try:
            _run_trainer(module, splits, progress, Display(name, progress))
        except FloatingPointError as error:
            raise DivergedError(
                f"training diverged in epoch {len(progress.history) + 1}: {error} is NaN or "
                "infinite; try a lower budget.learning_rate"
            ) from error
    module.network.load_state_dict(progress.best_weights)
    source, link = training.case.source, training.case.link
    scenario = source.scenario if isinstance(source, DrawnSource) else None
    network = module.network.cpu().eval()
    model = TrainedModel(training.model, training.network, source.shape, link, scenario, network)
    return Fitted(model, progress.history)


def _run_trainer(
    module: BeamformerModule, splits: Splits, progress: Progress, display: Display
) -> None:
    budget = module.spec.budget
    for library in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(library).setLevel(logging.ERROR)
    data = ChannelData(splits, budget.batch_size, module.spec.seed, lambda: len(progress.history))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        trainer = Trainer(
            # Not "auto": Apple's GPUs lack the double precision that hard phases use.
            accelerator="cuda" if torch.cuda.is_available() else "cpu",
            devices=1,
            max_epochs=budget.max_epochs,
            gradient_clip_val=budget.gradient_clip,
            callbacks=[_KeepSigtermHandler(), progress, display],
            # One process per job, and no second requeueing mechanism under Slurm.
            plugins=[LightningEnvironment()],
            reload_dataloaders_every_n_epochs=1,
            num_sanity_val_steps=0,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        try:
            trainer.fit(module, datamodule=data)
        finally:
            display.close()
