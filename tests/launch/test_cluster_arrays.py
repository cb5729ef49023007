import os
from types import SimpleNamespace

import pytest
import submitit

from risbeam import RisbeamError
from risbeam.launch.running import cluster
from tests.running import SMALL_DATA


@pytest.mark.parametrize(("device", "gpus"), [("auto", None), ("cuda", 1)])
def test_a_long_sweep_is_split_into_arrays(risbeam, monkeypatch, tmp_path, device, gpus):
    arrays, asked = [], {}

    class Executor:
        def __init__(self, folder, **options):
            asked.update(options, folder=folder)

        update_parameters = staticmethod(asked.update)

        def map_array(self, launcher, jobs, *others):
            arrays.append(len(jobs))
            return [SimpleNamespace(results=lambda: [SimpleNamespace(return_value=None)])] * len(
                jobs
            )

    monkeypatch.setattr(submitit, "AutoExecutor", Executor)
    monkeypatch.setattr(cluster, "MAX_ARRAY", 2)
    monkeypatch.setenv("HOME", str(tmp_path))
    words = (*SMALL_DATA, "seed=range(5)", "launcher=slurm", "store=~/res", f"device={device}")
    risbeam("train", "-m", *words, "hydra.launcher.mem_gb=8")
    assert arrays == [2, 2, 1] and asked["folder"] == f"{tmp_path}/res/slurm/%j"
    assert (asked["gpus_per_node"], asked["mem_gb"], asked["slurm_max_num_timeout"]) == (
        gpus,
        8,
        100,
    )


def test_only_trainings_ask_for_a_gpu_and_a_refused_array_is_named(risbeam, monkeypatch, tmp_path):
    arrays = []

    class Executor:
        def __init__(self, folder, **options):
            self.asked = {}
            self.update_parameters = self.asked.update

        def map_array(self, launcher, jobs, *others):
            arrays.append((len(jobs), self.asked["gpus_per_node"], os.environ.get("SLURM_NTASKS")))
            if self.asked["gpus_per_node"]:
                raise RuntimeError("QOSMaxSubmitJobPerUserLimit")
            return [SimpleNamespace(results=lambda: [SimpleNamespace(return_value=None)])] * 2

    monkeypatch.setattr(submitit, "AutoExecutor", Executor)
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_NTASKS", "8")
    (tmp_path / "both.yaml").write_text("jobs:\n- train\n- evaluate method=random,search\n")
    errors = risbeam("sweep", "both", *SMALL_DATA, "launcher=slurm", "device=cuda").err
    assert arrays == [(2, None, None), (1, 1, None)] and "2 of 3 jobs went out" in errors
    assert errors.count("it was not submitted: RuntimeError: QOSMax") == 1


@pytest.mark.parametrize("allocation", [{}, {"SLURM_JOB_ID": "7", "SLURM_MEM_PER_CPU": "100"}])
def test_sbatch_gets_the_users_settings_and_not_the_outer_jobs(risbeam, monkeypatch, allocation):
    settings = {"SLURM_CONF": "/lab/slurm.conf", "SLURM_CLUSTERS": "b", "SBATCH_ACCOUNT": "lab"}
    seen = {}

    class Executor:
        def __init__(self, folder, **options):
            self.update_parameters = {}.update

        def map_array(self, launcher, jobs, *others):
            seen.update({name: os.environ.get(name) for name in settings | allocation})
            return [SimpleNamespace(results=lambda: [SimpleNamespace(return_value=None)])] * 2

    monkeypatch.setattr(submitit, "AutoExecutor", Executor)
    for name, value in (settings | allocation).items():
        monkeypatch.setenv(name, value)
    risbeam("evaluate", "-m", *SMALL_DATA, "method=random,search", "launcher=slurm")
    assert seen == settings | dict.fromkeys(allocation)
    assert allocation.items() <= os.environ.items()


@pytest.mark.parametrize(
    "states", [["SUSPENDED", "CONFIGURING", "REQUEUE_HOLD", "FAILED"], ["UNKNOWN"] * 3]
)
def test_a_job_is_waited_for_until_slurm_says_that_it_ended(monkeypatch, tmp_path, states):
    left, queue = list(states), ["SUSPENDED", "RUNNING", ""]

    class Job:
        job_id, paths = "7_0", SimpleNamespace(result_pickle=tmp_path / "result")
        state = property(lambda self: left.pop(0))

    def squeue(command, **options):
        return SimpleNamespace(returncode=0, stdout=queue.pop(0), stderr="")

    monkeypatch.setattr(cluster.shutil, "which", str)
    monkeypatch.setattr(cluster.subprocess, "run", squeue)
    for name in ("POLL_SECONDS", "QUEUE_SECONDS", "RESULT_SECONDS"):
        monkeypatch.setattr(cluster, name, 0)
    with pytest.raises(RisbeamError, match="7_0 ended"):
        cluster._wait(Job())
    assert not left
