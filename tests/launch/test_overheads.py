"""The shortcuts that keep the platform's own cost low give the answers of the long ways."""

import subprocess
import sys
import traceback
from pathlib import Path

import pytest
from hydra import compose, initialize_config_dir
from mlflow import MlflowClient
from omegaconf import OmegaConf

import risbeam as package
from risbeam.config.editing import resolved
from risbeam.config.overrides import parse
from risbeam.launch import messages
from risbeam.launch.request import session
from risbeam.locations import CONF
from tests.running import SMALL_DATA, TINY


@pytest.mark.parametrize(
    "line",
    [
        "seed=17 system.weights=[1,2] note=null",
        "model=idqnn_plus +model.backbone_options.width=8 ~model.c +own.a=3 seed=${own.a}",
        "scheduler=one_cycle budget.learning_rate=0.5 data={seed:3} note='7'",
    ],
)
def test_a_config_is_the_one_that_hydra_composes(line):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        expected = OmegaConf.to_container(compose("config", line.split()), resolve=True)
    with session(None) as composer:
        assert resolved(composer.compose("train", [*map(parse, line.split())])) == expected


@pytest.mark.slow
def test_a_finished_training_is_answered_without_the_slow_libraries(run, store):
    run("train", *TINY)
    slow = {"optuna", "mlflow", "pytorch_lightning", "sqlalchemy", "pandas", "scipy", "matplotlib"}
    code = (
        "import sys; from risbeam.cli.main import main;"
        f"assert main({['train', *TINY, f'store={store}']}) == 0;"
        f"assert not {slow} & set(sys.modules), {slow} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("job", [("evaluate", *SMALL_DATA, "method=random"), ("train", *TINY)])
def test_a_run_is_created_within_eight_frames(risbeam, store, monkeypatch, job):
    frames, source = [], Path(package.__file__).parent

    def create_run(*_, **__):
        stack = traceback.extract_stack()
        frames.extend(each.name for each in stack if Path(each.filename).is_relative_to(source))
        raise RuntimeError("far enough")

    monkeypatch.setattr(MlflowClient, "create_run", create_run)
    assert risbeam(*job, f"store={store}").code == 1
    # The program has one more, `command`, around `main`.
    assert frames[0] == "main" and 1 + len(frames) <= 8, frames


def test_long_planning_shows_its_progress(risbeam, monkeypatch):
    monkeypatch.setattr(messages, "PROGRESS_SECONDS", 0)
    assert "Planning: 2 of 3 jobs" in risbeam("evaluate", "-m", "seed=0,1,2", "--dry-run").out


def test_hydras_own_job_settings_still_apply(risbeam, store, tmp_path):
    words = "method=random", *SMALL_DATA, "hydra.output_subdir=kept", f"store={store}"
    assert risbeam("evaluate", *words).code == 0
    assert OmegaConf.load(tmp_path / "kept" / "config.yaml").method.name == "random"
