from types import SimpleNamespace

import pytest
import submitit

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
