"""A launch survives its workers and its cluster, and follows the program that calls it."""

import json
import os
import socket
import sys
from pathlib import Path
from types import ModuleType, SimpleNamespace

import hydra
import mlflow
import pytest
import submitit
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.experimental.callback import Callback
from omegaconf import OmegaConf

from risbeam.launch.running import cluster
from tests.running import SMALL_DATA, all_runs, mlflow_client

RANDOM = ("evaluate", *SMALL_DATA, "method=random")
# A metric is called inside the job, so it can act there.
DOOM = """
import os, pathlib, signal, time, risbeam
from hydra.core.hydra_config import HydraConfig

def doom(outcome):
    started, killed = pathlib.Path("started"), pathlib.Path("killed")
    number = HydraConfig.get().job.num
    if number == 0:
        while not started.exists():
            time.sleep(0.05)
        killed.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    if number == 1:
        started.touch()
        while not killed.exists():
            time.sleep(0.05)
        time.sleep(1)
    return outcome.rates.sum(-1)

risbeam.register_metric("doom", doom)
"""


@pytest.mark.slow
def test_a_killed_worker_takes_only_its_own_job(risbeam, store):
    Path("doom.py").write_text(DOOM)
    words = (*RANDOM, "-m", "seed=0,1,2", "plugins=[doom.py]", "metrics=[doom]", f"store={store}")
    ended = risbeam(*words, "launcher=parallel", "hydra.launcher.n_jobs=2", "out=out.json")
    assert ended.code == 1 and "1 of 3 jobs failed" in ended.err and "seed=0" in ended.err
    names = [result["name"] for result in json.loads(Path("out.json").read_text())]
    assert [name.split()[-1] for name in names] == ["seed=1", "seed=2"]


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Slurm's programs, as scripts. Each call of `squeue` takes a line of the file `queue`."""

    def install(state, queue):
        scripts = {
            "srun": "",
            "sbatch": "echo Submitted batch job 7",
            "sacct": f"echo 'JobID|State|NodeList'; echo '7|{state}|node'",
            "squeue": "head -1 queue; sed -i 1d queue",
        }
        for name, script in scripts.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / name).chmod(0o755)
        (tmp_path / "queue").write_text("".join(f"{each}\n" for each in queue))

    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    for name in ("POLL_SECONDS", "QUEUE_SECONDS", "RESULT_SECONDS"):
        monkeypatch.setattr(cluster, name, 0)
    return install


@pytest.mark.parametrize("state", ["PREEMPTED", "RUNNING", "NODE_FAIL", "A_NEW_STATE"])
def test_a_job_has_ended_when_it_has_left_the_queue(risbeam, slurm, store, state):
    slurm(state, ["SUSPENDED", "REQUEUE_HOLD", "PENDING", "RUNNING"])
    secret = "tracking.optuna_url=postgresql://me:hunter2@127.0.0.1/db"
    ended = risbeam(*RANDOM, "launcher=slurm", f"store={store}", secret)
    assert ended.code == 1 and "job 7 ended" in ended.err and not Path("queue").read_text()
    (submitted,) = store.glob("slurm/**/*submitted.pkl")
    assert b"hunter2" not in submitted.read_bytes()


def test_a_worker_on_another_host_refuses_the_stores_sqlite(risbeam, store, monkeypatch):
    def on_a_node(_, function, parcels):
        with monkeypatch.context() as node:
            node.setattr(socket, "gethostname", lambda: "node")
            node.setattr(Singleton, "set_state", lambda state: None)  # It has this Hydra already.
            results = [[function(parcel)] for parcel in parcels]
        return [SimpleNamespace(results=each.copy) for each in results]

    monkeypatch.setattr(submitit.AutoExecutor, "map_array", on_a_node)
    monkeypatch.setattr(submitit, "JobEnvironment", lambda: SimpleNamespace(job_id="7"))
    words = "tune", *SMALL_DATA, "method.effort=range(1,3)", "hydra/launcher=submitit_local"
    ended = risbeam(*words, f"store={store}")
    assert ended.code == 1 and "tracking.mlflow_url and tracking.optuna_url" in ended.err
    assert not (store / "optuna.db").exists()


def test_runs_go_where_the_program_has_sent_mlflow(run, tmp_path, empty_mlflow_database):
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "mlflow.db").write_bytes(empty_mlflow_database.read_bytes())
    mlflow.set_tracking_uri(f"sqlite:///{tmp_path}/own/mlflow.db")
    try:
        (result,) = run(*RANDOM)
    finally:
        mlflow.set_tracking_uri(None)
    assert [r.info.run_id for r in all_runs(mlflow_client(tmp_path / "own"))] == [result["run_id"]]


def test_a_program_finds_its_hydra_as_it_left_it(run):
    stored = ConfigStore.instance()
    stored.store("config", {"own": 1})
    with hydra.initialize(version_base="1.2", job_name="host"):
        OmegaConf.register_new_resolver("now", lambda: "mine", replace=True)
        before = GlobalHydra.instance().hydra, Plugins.instance(), dict(stored.repo)
        try:
            run(*RANDOM, "hydra.job.name=other")
            assert (GlobalHydra.instance().hydra, Plugins.instance(), stored.repo) == before
            assert ConfigStore.instance() is stored and not HydraConfig.initialized()
            assert OmegaConf.create({"time": "${now:}"}).time == "mine"
            assert (JobRuntime().get("name"), str(hydra.version.getbase())) == ("host", "1.2")
            assert hydra.compose("config") == {"own": 1}
        finally:
            del stored.repo["config.yaml"]
            OmegaConf.clear_resolver("now")


class Notes(Callback):
    def __init__(self, path):
        self.path = Path(path)

    def note(self, *words):
        with self.path.open("a") as file:
            print(*words, file=file)

    def on_multirun_start(self, config, **more):
        self.note("start")

    def on_job_start(self, config, **more):
        self.note(config.seed, Path.cwd().name, os.environ["OWN"])

    def on_job_end(self, config, job_return, **more):
        self.note(job_return.status.name)


OTHER_LAUNCHER = """
from hydra.core.utils import run_job
from hydra.plugins.launcher import Launcher

class Other(Launcher):
    def setup(self, *, hydra_context, task_function, config):
        self.context, self.function, self.config = hydra_context, task_function, config

    def launch(self, job_overrides, initial_job_idx):
        results = []
        for number, overrides in enumerate(job_overrides):
            config = self.context.config_loader.load_sweep_config(self.config, overrides)
            config.hydra.job.num = config.hydra.job.id = number
            keys = "hydra.sweep.dir", "hydra.sweep.subdir"
            results.append(run_job(self.function, config, *keys, self.context))
        return results
"""


@pytest.mark.parametrize("launcher", ["basic", "other"])
def test_hydras_job_settings_and_launchers_work(run, tmp_path, monkeypatch, launcher):
    plugin = ModuleType("hydra_plugins.other")
    exec(OTHER_LAUNCHER, vars(plugin))
    monkeypatch.setitem(sys.modules, plugin.__name__, plugin)
    Plugins.instance().register(plugin.Other)
    (tmp_path / "own/hydra/launcher").mkdir(parents=True)
    (tmp_path / "own/hydra/launcher/other.yaml").write_text("_target_: hydra_plugins.other.Other")
    monkeypatch.setattr(sys.modules["__main__"], "Notes", Notes, raising=False)
    words = [f"hydra/launcher={launcher}", "seed=3,4", "hydra.job.chdir=true"]
    words += ["hydra.sweep.subdir=job${hydra.job.num}", "+hydra.job.env_set.OWN=set"]
    words += [f"+hydra.callbacks.notes={{_target_:__main__.Notes,path:'{tmp_path}/notes'}}"]
    assert len(run(*RANDOM, *words, config_dir="own")) == 2
    noted = (tmp_path / "notes").read_text().splitlines()
    assert noted == ["start", "3 job0 set", "COMPLETED", "4 job1 set", "COMPLETED"]
    assert Path.cwd() == tmp_path and "OWN" not in os.environ


def test_jobs_with_different_variables_are_refused(risbeam):
    Path("own/experiment").mkdir(parents=True)
    for name, variables in (("a", "{}"), ("b", "{OWN: set}")):
        text = f"# @package _global_\nhydra: {{job: {{env_set: {variables}}}}}"
        Path(f"own/experiment/{name}.yaml").write_text(text)
    refused = risbeam(*RANDOM, "-m", "--config-dir", "own", "+experiment=a,b", "--dry-run")
    assert refused.code == 2 and "hydra.*" in refused.err


@pytest.mark.slow
def test_a_study_reaches_a_submitit_worker(run, tmp_path):
    words = ("tune", *SMALL_DATA, "method=search", "method.effort=range(1,3)", "study.max_trials=2")
    (sent,) = run(*words, "hydra/launcher=submitit_local", f"hydra.sweep.dir={tmp_path}/jobs")
    assert sent["metrics"]["test/wsr"] == run(*words, "fresh=here")[0]["metrics"]["test/wsr"]
