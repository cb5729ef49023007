"""What a researcher would write without risbeam: the baselines of the platform's benchmarks."""

import itertools
import math
import tempfile
import time
from pathlib import Path

import torch
from torch import Tensor, nn

ANTENNAS, USERS, DRAWS, PENALTY = 4, 2, 8, 0.38


class PaperNetwork(nn.Module):
    """I-DQNN at b = 2, for channels at unit power and unit noise."""

    def __init__(self, elements: int, c: float = 1.0, eta: float = 0.0) -> None:
        super().__init__()
        self.c, self.eta, outputs = c, eta, elements + 2 * ANTENNAS * USERS
        sizes = [2 * elements * (ANTENNAS + USERS), *(times * outputs for times in (32, 16, 8, 4))]
        self.layers = nn.Sequential()
        for fan_in, units in itertools.pairwise(sizes):
            self.layers.extend([nn.Linear(fan_in, units), nn.BatchNorm1d(units), nn.ReLU()])
        self.layers.append(nn.Linear(sizes[-1], outputs))
        self.rho = nn.Parameter(torch.tensor([-1.0, 0.0, 1.0]))

    def forward(self, G: Tensor, Hr: Tensor) -> Tensor:
        """The loss."""
        features = torch.cat([torch.view_as_real(gains).flatten(1) for gains in (G, Hr)], 1)
        x, parts = self.layers(features).split([G.shape[1], 2 * ANTENNAS * USERS], 1)
        W = torch.complex(*parts.chunk(2, 1)).view(-1, ANTENNAS, USERS)
        W = W / W.norm(dim=(1, 2), keepdim=True)
        steps = torch.tanh(self.c * (x[..., None] - self.rho))
        reflection = torch.exp(1j * math.pi / 4 * (steps + 1).sum(-1))
        if self.eta:
            G, Hr = (
                g + self.eta**0.5 * torch.randn(DRAWS, *g.shape, dtype=g.dtype) for g in (G, Hr)
            )
        heard = ((Hr * reflection[:, None]) @ G @ W).abs().square()
        signal = heard.diagonal(0, -2, -1)
        rates = torch.log2(1 + signal / (1 + heard.sum(-1) - signal))
        return (
            PENALTY * (math.pi / 4 * self.c / steps.cosh().square()).sum(-1).mean() - rates.mean()
        )


def random_channels(samples: int, elements: int) -> torch.utils.data.TensorDataset:
    shapes = (samples, elements, ANTENNAS), (samples, USERS, elements)
    return torch.utils.data.TensorDataset(*(torch.randn(s, dtype=torch.cfloat) for s in shapes))


def mlflow_run_seconds(runs: int) -> float:
    """For one run with 40 parameters, 6 metrics and a file."""
    import mlflow

    with tempfile.TemporaryDirectory() as folder:
        mlflow.set_tracking_uri(f"sqlite:///{folder}/mlflow.db")
        experiment = mlflow.create_experiment("bare", Path(folder).as_uri())
        ends = []
        for _ in range(runs + 1):
            with mlflow.start_run(experiment_id=experiment):
                mlflow.log_params({f"key{index}": index for index in range(40)})
                mlflow.log_metrics({f"metric{index}": index for index in range(6)})
                mlflow.log_text("seed: 0", "config.yaml")
            ends.append(time.perf_counter())
    return (ends[-1] - ends[0]) / runs


def trial_seconds(trials: int, elements: int, samples: int, batch: int, epochs: int) -> float:
    """For one trial of an Optuna study that trains with Lightning and logs to MLflow."""
    import optuna
    import pytorch_lightning as lightning
    from pytorch_lightning.loggers import MLFlowLogger

    class Module(lightning.LightningModule):
        def __init__(self, c: float) -> None:
            super().__init__()
            self.save_hyperparameters()
            self.network = PaperNetwork(elements, c)

        def training_step(self, channels: list[Tensor]) -> Tensor:
            self.log("train/loss", loss := self.network(*channels), on_step=False, on_epoch=True)
            return loss

        def validation_step(self, channels: list[Tensor]) -> None:
            self.log("val/loss", self.network(*channels))

        def test_step(self, channels: list[Tensor]) -> None:
            self.log("test/loss", self.network(*channels))

        def configure_optimizers(self) -> torch.optim.Optimizer:
            return torch.optim.Adam(self.parameters())

    def objective(trial: optuna.Trial) -> float:
        module = Module(trial.suggest_float("c", 1, 60))
        train, validation, test = (
            torch.utils.data.DataLoader(random_channels(samples, elements), batch) for _ in range(3)
        )
        logger = MLFlowLogger(
            tracking_uri=f"sqlite:///{folder}/mlflow.db", artifact_location=folder
        )
        quiet = {"enable_progress_bar": False, "enable_model_summary": False}
        trainer = lightning.Trainer(
            max_epochs=epochs,
            logger=logger,
            default_root_dir=folder,
            num_sanity_val_steps=0,
            **quiet,
        )
        trainer.fit(module, train, validation)
        loss = float(trainer.callback_metrics["val/loss"])
        trainer.test(module, test, verbose=False)
        ends.append(time.perf_counter())
        return loss

    ends: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        study = optuna.create_study(storage=f"sqlite:///{folder}/optuna.db")
        study.optimize(objective, trials + 1)
    return (ends[-1] - ends[0]) / trials
