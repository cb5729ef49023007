"""Every store in tests/fixtures was written by a release, and must open whole for ever."""

import json
import os
import re
import shutil
from pathlib import Path

import mlflow
import numpy as np
import pytest

import risbeam as package
from risbeam.launch.planning.plan import plan
from risbeam.launch.request import Request, session
from risbeam.report.results import load_results
from risbeam.store.archive import Archive
from tests.running import all_runs, histories, mlflow_client
from tests.servers import risbeam_ui

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format_1"
ARCHIVE_1 = FORMAT_1.with_name("archive_1") / "numbers.db"
SECOND_RELEASE = FORMAT_1.with_name("release_28327e6")
THIRD_RELEASE = FORMAT_1.with_name("release_786dacb")
KEYS = json.loads(FORMAT_1.with_name("format_1_keys.json").read_text())
KEYS |= json.loads((SECOND_RELEASE / "keys.json").read_text())
KEYS |= json.loads((THIRD_RELEASE / "keys.json").read_text())
# A fix changed the answers of these, and so their keys.
CORRECTED = ("csi=pilots", "model=unfolded objective=max_min")


@pytest.fixture
def old_store(tmp_path):
    shutil.unpack_archive(FORMAT_1 / "store.tar.xz", tmp_path, filter="data")
    return tmp_path / "store"


@pytest.mark.parametrize(("name", "wsr"), [("idqnn", 0.16690), ("unfolded", 1.73379)])
def test_checkpoints_give_the_rates_that_they_gave(result_of, name, wsr):
    result = result_of("evaluate", f"checkpoint={FORMAT_1 / name}.pt", "data.test_samples=20")
    assert result["metrics"]["test/wsr"] == pytest.approx(wsr, rel=1e-3)


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_released_store_is_repaired_and_its_sweep_deleted(risbeam, old_store):
    ids = set(package.results(old_store)["run_id"])
    (old_store / "mlflow.db").rename(old_store.parent / "mlflow.db")
    assert risbeam("repair", f"store={old_store}").code == 0
    old, new = mlflow_client(old_store.parent), mlflow_client(old_store)
    for run in map(old.get_run, ids):
        restored = new.get_run(run.info.run_id)
        curves = histories(new, restored)
        for name, points in histories(old, run).items():
            # That release logged the kept epoch once more, at the end of each curve.
            if kept := "/" in name and curves.get(name.replace("/", "_kept/")):
                assert [v for _, v in points] == [
                    v for _, v in curves[name][: len(points) - 1] + kept
                ]
            else:
                assert [v for _, v in points] == [v for _, v in curves[name]]
        assert restored.data.tags.get("mlflow.parentRunId") == run.data.tags.get(
            "mlflow.parentRunId"
        )
    assert risbeam("delete", "sweep", f"store={old_store}").code == 0
    assert not all_runs(new) and package.results(old_store).empty


@pytest.mark.slow
def test_the_ui_serves_its_artifacts(old_store, tmp_path):
    picture = next(old_store.glob("artifacts/*/artifacts/quantizer.png"))
    with risbeam_ui(old_store, tmp_path) as ui:
        served = ui.get(f"/get-artifact?path=quantizer.png&run_uuid={picture.parents[1].name}")
    assert served == picture.read_bytes()


def test_its_runs_are_checkpoints_models_and_rows(risbeam, old_store):
    table = package.results(old_store, sweep="sweep")
    assert sorted(table["model"].dropna()) == ["dqnn"] * 3 + ["idqnn", "unfolded"]
    old = table[table["model"] == "unfolded"].iloc[0]
    uri, kept = f"runs:/{old['run_id']}", f"store={old_store}"
    (again,) = package.run("evaluate", f"checkpoint={uri}", "data.test_samples=20", kept)
    assert again["metrics"]["test/wsr"] == pytest.approx(old["test/wsr"], rel=1e-3)
    assert package.run("rerun", uri, kept)[0]["run_id"] == old["run_id"]
    os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{old_store}/mlflow.db"
    channels = {"G": np.full((3, 6, 4), 3e-4j), "Hr": np.full((3, 2, 6), 1e-3j)}
    assert mlflow.pyfunc.load_model(f"{uri}/model").predict(channels)["phase"].shape == (3, 6)
    assert len(package.load_study("calibrate", old_store).trials) == 2


@pytest.mark.slow
def test_an_archive_gives_the_rates_of_the_store_that_wrote_it(risbeam):
    copy = shutil.copy(ARCHIVE_1, "numbers.db")
    jobs = load_results(Archive(copy))
    at_5_dbm = {job["method"]: job.wsr.mean() for job in jobs if job["power_dbm"] == 5}
    assert at_5_dbm == pytest.approx({"idqnn": 0.1669002, "dqnn": 0.1669041, "random": 1.0778213})
    assert [len(job.trials()) for job in jobs] == [2, 2, 0, 0, 0, 0]
    assert risbeam("report", f"archive={copy}").code == 0
    assert Path("report/sweep_smoke.png").exists()
    assert Path(copy).read_bytes() == ARCHIVE_1.read_bytes()


@pytest.fixture
def second_store(risbeam, tmp_path):
    """In the current folder, beside the plugin that its jobs used."""
    shutil.unpack_archive(SECOND_RELEASE / "store.tar.xz", tmp_path, filter="data")
    plugin = (SECOND_RELEASE / "lab.py").read_text()
    (tmp_path / "lab.py").write_text(plugin.replace("link.fold", "link.normalise"))
    return tmp_path / "store"


@pytest.mark.slow
def test_work_with_built_in_parts_is_reused_and_all_stays_visible(risbeam, second_store):
    before = set(package.results(second_store)["run_id"])
    finished = risbeam("sweep", SECOND_RELEASE / "sweep.yaml", f"store={second_store}")
    # A fix affects the unfolded network, and nothing tells what the other eight jobs' plugin read.
    assert finished.code == 0 and "2 of 11 jobs are already done" in finished.out
    assert before < set(package.results(second_store)["run_id"])
    runs = {
        trial.user_attrs["run"] for trial in package.load_study("steepness", second_store).trials
    }
    assert len(runs) == 2 and "b984c436870d280c0cc6" not in runs  # The old study's first trial.
    assert risbeam("status", "sweep", f"store={second_store}").code == 0
    assert risbeam("report", f"store={second_store}", "out=report").code == 0


@pytest.mark.slow
def test_each_kind_of_checkpoint_gives_the_rate_that_was_recorded(second_store):
    trained = package.results(second_store).dropna(subset="checkpoint")
    assert set(trained["model"]) == {"dqnn", "idqnn", "unfolded", "linear"}
    for _, old in trained.iterrows():
        same = ("plugins=[lab.py]", "data.test_samples=20", f"store={second_store}")
        (again,) = package.run("evaluate", f"checkpoint={old['checkpoint']}", *same)
        assert again["metrics"]["test/wsr"] == pytest.approx(old["test/wsr"], rel=1e-3)


@pytest.mark.slow
def test_the_third_releases_work_is_reused_unless_it_was_corrected(risbeam, tmp_path):
    shutil.unpack_archive(THIRD_RELEASE / "store.tar.xz", tmp_path, filter="data")
    before = package.results("store")
    finished = risbeam("sweep", THIRD_RELEASE / "sweep.yaml", "store=store")
    # Left are the killed job, the pilots, and the baseline that now shares the network's test set.
    assert finished.code == 0 and "9 of 12 jobs are already done" in finished.out
    assert "resuming after epoch" in finished.out
    after = package.results("store")
    assert set(before["run_id"]) < set(after["run_id"]) and len(after) == len(before) + 3
    pilots = set(before["run_id"][before["csi.training_samples"] == 200])
    assert set(after["run_id"][after["superseded"]]) == pilots != set()
    assert {"idqnn_plus", "dqnn_plus"} < set(before["model"])
    assert risbeam("report", "store=store").code == 0


# Computed by the release itself, for the kinds of job that the stored sweep lacks.
@pytest.mark.parametrize(("words", "key"), KEYS.items())
def test_jobs_keep_their_identity(risbeam, words, key):
    command, *overrides = words.split()
    with session(None) as composer:
        (job,) = plan(Request.of(command, overrides, False, None), composer).jobs
    assert (job.key == key) is not any(corrected in words for corrected in CORRECTED)
