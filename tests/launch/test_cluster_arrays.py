import os
from types import SimpleNamespace

import pytest
import submitit

from risbeam.launch.running import cluster
from tests.running import SMALL_DATA


@pytest.fixture
def slurm(monkeypatch):
    """Notes each array that is submitted, and refuses one that asks for a GPU if told to."""
    slurm = SimpleNamespace(arrays=[], refuses_gpus=False)

    class Executor:
        def __init__(self, folder, **options):
            self.asked = dict(options, folder=folder)
            self.update_parameters = self.asked.update

        def map_array(self, function, jobs):
            array = SimpleNamespace(jobs=len(jobs), asked=self.asked, environ=dict(os.environ))
            slurm.arrays.append(array)
            if slurm.refuses_gpus and self.asked["gpus_per_node"]:
                raise RuntimeError("QOSMaxSubmitJobPerUserLimit")
            done = SimpleNamespace(results=lambda: [None])
            return [done] * len(jobs)

    monkeypatch.setattr(submitit, "AutoExecutor", Executor)
    return slurm


@pytest.mark.parametrize(("device", "gpus"), [("auto", None), ("cuda", 1)])
def test_a_long_sweep_is_split_into_arrays(risbeam, slurm, monkeypatch, tmp_path, device, gpus):
    monkeypatch.setattr(cluster, "MAX_ARRAY", 2)
    monkeypatch.setenv("HOME", str(tmp_path))
    words = (*SMALL_DATA, "seed=range(5)", "launcher=slurm", "store=~/res", f"device={device}")
    risbeam("train", "-m", *words, "hydra.launcher.mem_gb=8")
    arrays, asked = [array.jobs for array in slurm.arrays], slurm.arrays[-1].asked
    assert arrays == [2, 2, 1] and asked["folder"] == f"{tmp_path}/res/slurm/%j"
    assert (asked["gpus_per_node"], asked["mem_gb"], asked["slurm_max_num_timeout"]) == (
        gpus,
        8,
        100,
    )


def test_only_trainings_ask_for_a_gpu_and_a_refused_array_is_named(
    risbeam, slurm, monkeypatch, tmp_path
):
    slurm.refuses_gpus = True
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_NTASKS", "8")
    (tmp_path / "both.yaml").write_text("jobs:\n- train\n- evaluate method=random,search\n")
    errors = risbeam("sweep", "both", *SMALL_DATA, "launcher=slurm", "device=cuda").err
    arrays = [
        (array.jobs, array.asked["gpus_per_node"], array.environ.get("SLURM_NTASKS"))
        for array in slurm.arrays
    ]
    assert arrays == [(2, None, None), (1, 1, None)] and "2 of 3 jobs went out" in errors
    assert errors.count("it was not submitted: RuntimeError: QOSMax") == 1


@pytest.mark.parametrize("allocation", [{}, {"SLURM_JOB_ID": "7", "SLURM_MEM_PER_CPU": "100"}])
def test_sbatch_gets_the_users_settings_and_not_the_outer_jobs(
    risbeam, slurm, monkeypatch, allocation
):
    settings = {"SLURM_CONF": "/lab/slurm.conf", "SLURM_CLUSTERS": "b", "SBATCH_ACCOUNT": "lab"}
    for name, value in (settings | allocation).items():
        monkeypatch.setenv(name, value)
    risbeam("evaluate", "-m", *SMALL_DATA, "method=random,search", "launcher=slurm")
    (array,) = slurm.arrays
    seen = {name: array.environ.get(name) for name in settings | allocation}
    assert seen == settings | dict.fromkeys(allocation)
    assert allocation.items() <= os.environ.items()
