"""One resumable training, from its settings to its best model."""

import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import ProgressBar
from pytorch_lightning.loggers.logger import DummyLogger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.plugins.io import TorchCheckpointIO

from risbeam.data.source import DrawnSource, Splits
from risbeam.errors import DivergedError, PluginError
from risbeam.extensions.targets import build
from risbeam.files.writing import save_tensors
from risbeam.networks.catalogue import weight_count
from risbeam.networks.checkpoint import TrainedModel, load_checkpoint
from risbeam.physics.scoring import known_channels
from risbeam.physics.seeds import derive_seed, seed_globals
from risbeam.training.history import History, Metrics, best_epoch
from risbeam.training.machine import choose_device
from risbeam.training.module import BeamformerModule
from risbeam.training.progress import EpochStart, Progress
from risbeam.training.spec import Training

log = logging.getLogger(__name__)

# An estimated cascade is several times the size of its two links.
SAMPLES_FOR_STATISTICS = 4000


@dataclass(frozen=True)
class Fitted:
    """`model` has the weights of the best epoch, and `metrics` are its validation's."""

    model: TrainedModel
    history: History
    metrics: Metrics
    seconds: float


def initial_module(training: Training, splits: Splits) -> BeamformerModule:
    """The starting weights depend on the seed alone, so trials that differ in c share them."""
    seed_globals(derive_seed(training.seed, "weights"))
    link, training_set = training.case.link, splits.train
    network = training.network.build(shape := link.csi.known_shape(training_set.shape), link)
    if shape.entries > training_set.shape.entries:
        training_set = training_set[:SAMPLES_FOR_STATISTICS]
    network.prepare(known_channels(training_set, link, training.seed), link.as_known)
    if training.init:
        network.load_state_dict(load_checkpoint(training.init.path).network.state_dict())
    return BeamformerModule(network, training, splits)


def fit(
    training: Training,
    splits: Splits,
    resume_path: Path,
    name: str,
    on_epoch: Callable[[History], None],
) -> Fitted:
    """Train, going on from `resume_path` if it exists; `on_epoch` first sees what was restored."""
    module = initial_module(training, splits)
    progress = Progress(module, resume_path, name, on_epoch)
    if progress.history:
        log.info("%s: resuming after epoch %d", name, len(progress.history))
        on_epoch(progress.history)
    if not progress.finished:
        _run_trainer(module, progress)

    if progress.history:
        module.network.load_state_dict(progress.best_weights)
        chosen = best_epoch(progress.history)
        metrics = {k: v for k, v in progress.history[chosen].items() if not k.startswith("train/")}
        metrics["best_epoch"] = float(chosen)
    else:
        with torch.no_grad():
            metrics = module.eval().validation_step(splits.validation) | module.network.metrics()
    metrics["weights"] = float(weight_count(module.network))

    source, link, network = training.case.source, training.case.link, module.network.cpu().eval()
    scenario = source.scenario.config() if isinstance(source, DrawnSource) else None
    shape, settings = link.csi.known_shape(source.shape), training.network
    model = TrainedModel(training.model, settings, shape, link, scenario, network, training.penalty)
    # With the test set, so that a model never refuses its own.
    sets = [each[:SAMPLES_FOR_STATISTICS] for each in splits[:3]]
    known = [known_channels(each, link, training.seed) for each in sets[1:]]
    return Fitted(model.guarded(sets, known), progress.history, metrics, progress.seconds)


class _AtomicFiles(TorchCheckpointIO):
    """Lightning's own go through the system's temporary folder, so a kill can leave half of one."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *args: Any, **_: Any) -> None:
        save_tensors(Path(path), checkpoint)

    def load_checkpoint(self, path: Any, *args: Any, **_: Any) -> Any:
        return torch.load(path, "cpu", weights_only=True)


def _run_trainer(module: BeamformerModule, progress: Progress) -> None:
    training = module.spec
    budget, device = training.budget, choose_device(training.device)
    for library in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(library).setLevel(logging.ERROR)
    own = [_callback(name, node) for name, node in training.callbacks.items()]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        trainer = Trainer(
            accelerator=device.type,
            devices=[device.index] if device.type == "cuda" else 1,
            max_epochs=budget.max_epochs,
            gradient_clip_val=budget.gradient_clip,
            callbacks=[EpochStart(module), *own, progress],
            # One process per job, and no second requeueing mechanism under Slurm.
            plugins=[LightningEnvironment(), _AtomicFiles()],
            reload_dataloaders_every_n_epochs=1,
            num_sanity_val_steps=0,
            # Some callbacks insist on a logger. What they log reaches MLflow through the history.
            logger=DummyLogger() if own else False,
            enable_progress_bar=any(isinstance(callback, ProgressBar) for callback in own),
            enable_model_summary=False,
            default_root_dir=progress.path.parent,
        )
        try:
            trainer.fit(module, ckpt_path=progress.path if module.history else None)
        except FloatingPointError as error:
            raise DivergedError(
                f"training diverged in epoch {module.epoch + 1}: {error} is NaN or infinite; "
                "try a lower budget.learning_rate"
            ) from error
        except SystemExit as error:
            # Lightning answers a KeyboardInterrupt by ending the process.
            if isinstance(error.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise
        finally:
            if progress.bar is not None:
                progress.bar.close()


def _callback(name: str, node: dict[str, Any]) -> Callback:
    callback = build(node, f"callbacks.{name}")
    if not isinstance(callback, Callback):
        raise PluginError(f"callbacks.{name} must be a pytorch_lightning.Callback")
    return callback
