"""Every store in tests/fixtures was written by a release, and must open whole for ever."""

import re
import shutil
from pathlib import Path

import pytest

from tests.running import all_runs, mlflow_client
from tests.servers import risbeam_ui

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format_1"


@pytest.fixture
def old_store(tmp_path):
    shutil.unpack_archive(FORMAT_1 / "store.tar.xz", tmp_path, filter="data")
    return tmp_path / "store"


@pytest.mark.parametrize(("name", "wsr"), [("idqnn", 0.16690), ("unfolded", 1.73379)])
def test_checkpoints_give_the_rates_that_they_gave(result_of, name, wsr):
    result = result_of("evaluate", f"checkpoint={FORMAT_1 / name}.pt", "data.test_samples=20")
    assert result["metrics"]["test/wsr"] == pytest.approx(wsr, rel=1e-3)


def test_finished_work_is_reused_and_the_rest_goes_on(risbeam, old_store):
    sweep = ("sweep", FORMAT_1 / "sweep.yaml", f"store={old_store}")
    finished = risbeam(*sweep)
    assert finished.code == 0 and "4 of 5 jobs are already done" in finished.out
    assert "resuming after epoch" in finished.out
    extended = risbeam(*sweep, "study.max_trials=3")
    assert extended.code == 0
    assert re.search(r"calibrate .*: reusing 2 finished trials", extended.out)
    assert {run.info.status for run in all_runs(mlflow_client(old_store))} == {"FINISHED"}
    assert risbeam("report", f"store={old_store}", "out=report").code == 0


def test_the_ui_serves_its_artifacts(old_store, tmp_path):
    picture = next(old_store.glob("artifacts/*/artifacts/quantizer.png"))
    with risbeam_ui(old_store, tmp_path) as ui:
        served = ui.get(f"/get-artifact?path=quantizer.png&run_uuid={picture.parents[1].name}")
    assert served == picture.read_bytes()
