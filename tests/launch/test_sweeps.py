import os
import re
import shutil

import pytest

from risbeam.errors import InputError
from risbeam.launch.planning.sweep_files import sweep_lines
from risbeam.locations import SWEEPS
from risbeam.store.folder import Store
from tests.running import SMALL_DATA, TINY, all_runs, mlflow_client

SWEEP = """\
description: Größe
shared:
  - system.bits=1,2 seed=3
jobs:
  - train
  - evaluate method=random system.bits=3
budgets:
  smoke:
    shared: [seed=4]
"""


def states(output):
    return re.findall(r"^(done|left|failed) +(.*)$", output, re.MULTILINE)


@pytest.mark.slow
def test_a_sweep_lists_runs_and_then_reuses_its_jobs(risbeam, store, tmp_path):
    (tmp_path / "mine.yaml").write_text(SWEEP)
    words = ("sweep", "mine.yaml", *TINY, f"store={store}")
    assert risbeam("train", *TINY, "seed=4", f"store={store}").code == 0
    assert states(risbeam(*words, "--dry-run").out) == [
        ("left", "dqnn N=4 b=1 5dBm c=1 smoke seed=4"),
        ("done", "dqnn N=4 b=2 5dBm c=1 smoke seed=4"),
        ("left", "random N=4 b=3 5dBm seed=4"),
    ]
    assert "1 of 3 jobs are already done" in risbeam(*words).out
    again = risbeam(*words)
    assert again.code == 0 and "3 of 3 jobs" in again.out and "epoch" not in again.out
    assert len(all_runs(mlflow_client(store))) == 3
    assert re.search(r"^3 +0 +0 +0 +risbeam sweep", risbeam("status", f"store={store}").out, re.M)


def test_an_included_sweep_records_its_own_keys_alone(risbeam, store, tmp_path):
    (tmp_path / "powers.yaml").write_text("jobs: ['evaluate system.power_dbm=0,5']")
    (tmp_path / "both.yaml").write_text(
        "include: [powers]\nshared: [method=random]\njobs: ['evaluate system.rician_factor=3']"
    )
    assert risbeam("sweep", "both", *SMALL_DATA, f"store={store}").code == 0
    (manifest,) = Store(store).manifests()
    asked = {"method", "system.power_dbm", "system.rician_factor"}
    assert {job.part: job.keys.keys() & asked for job in manifest.jobs} == {
        "powers": {"method", "system.power_dbm"},
        "both": {"method", "system.rician_factor"},
    }


def test_a_failed_job_stops_nothing_and_is_the_only_one_retried(risbeam, store):
    words = ("train", "-m", *TINY, "budget.learning_rate=1e30,1e-3", f"store={store}")
    first = risbeam(*words)
    assert first.code == 1 and "1 of 2 jobs failed" in first.err and "NaN" in first.err
    runs = {run.info.status: run for run in all_runs(mlflow_client(store))}
    assert (
        runs.keys() == {"FAILED", "FINISHED"} and "NaN" in runs["FAILED"].data.tags["risbeam.error"]
    )
    status = risbeam("status", f"store={store}").out
    assert re.search(r"^1 +0 +1 +0 ", status, re.MULTILINE) and "diverged" in status
    second = risbeam(*words)
    assert second.code == 1 and "1 of 2 jobs are already done" in second.out


def test_the_command_lines_server_wins_over_the_files(risbeam, tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "shared: ['tracking.optuna_url=sqlite:///a']\njobs: [train]"
    )
    assert risbeam("sweep", "mine", "tracking.optuna_url=sqlite:///b", "--dry-run").code == 0
    assert os.environ["RISBEAM_OPTUNA_URL"] == "sqlite:///b"


def test_a_missing_file_fails_only_its_own_job(risbeam, store):
    risbeam("channels", *SMALL_DATA, "out=here.npz")
    words = ("evaluate", "-m", "method=random", "channels=late.npz,here.npz", f"store={store}")
    first = risbeam(*words)
    assert first.code == 1 and "late.npz" in first.err and "here.npz seed=0" in first.out
    shutil.copy("here.npz", "late.npz")
    assert risbeam(*words).code == 0
    assert "\nfailed " not in risbeam("status", f"store={store}").out


@pytest.mark.slow
@pytest.mark.parametrize("budget", ["smoke", "quick", "paper"])
def test_the_paper_sweep_holds_every_other_one_at_every_budget(risbeam, budget):
    parts = {line.part for line in sweep_lines(SWEEPS / "paper.yaml", budget, "quick")}
    beyond = {"surfaces", "varactor_networks", "guaranteed_rate", "objectives", "large_surfaces"}
    beyond |= {"long_trainings", "fixed_users", "claim_evidence", "open_claims"}
    beyond |= {"presets", "ablation", "pilots", "placement", "surface_kinds"}
    beyond |= {"headline", "quantizers", "preset_problems", "bandwidth", "user_antennas"}
    beyond |= {"connected", "secrecy", "sensing"}
    wholes = {"paper", "claims", "demo"}
    assert parts == {path.stem for path in SWEEPS.glob("*.yaml")} - wholes - beyond
    for name in beyond:
        assert risbeam("sweep", name, f"budget={budget}", "--dry-run").code == 0
    listed = risbeam("sweep", "paper", f"budget={budget}", "--dry-run")
    assert listed.code == 0 and f"c=auto {budget} seed=0" in listed.out


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "mine.yaml"
    path.write_text(SWEEP, encoding="utf-8")
    plain = list(sweep_lines(path, None, "quick"))
    path.write_text(SWEEP, encoding=encoding, newline="\r\n")
    assert list(sweep_lines(path, None, "quick")) == plain and len(plain) == 2


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (SWEEP.encode("cp1252"), "save it as UTF-8"),
        (b"jobs: [train]\njobs: [evaluate]", "line 2: jobs is given twice"),
        (b"job: [train]", "did you mean sweep.jobs"),
        (b"jobs:\n\t- train", "line 2"),
        (b"jobs: [solve]", "must start with train"),
        (b"jobs: [{model: dqnn}]", "sweep.jobs"),
        (b"include: [mine]", "includes itself"),
        (b"", "one mapping"),
    ],
)
def test_a_faulty_file_is_named_with_its_fault(tmp_path, contents, message):
    (tmp_path / "mine.yaml").write_bytes(contents)
    with pytest.raises(InputError, match=rf"mine\.yaml.*{message}"):
        list(sweep_lines(tmp_path / "mine.yaml", None, "quick"))


def test_two_included_files_cannot_share_a_name(run, tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "exp.yaml").write_text("jobs: [evaluate]")
    (tmp_path / "both.yaml").write_text("include: [a/exp, b/exp]")
    with pytest.raises(InputError, match=r"b/exp\.yaml and .*a/exp\.yaml"):
        run("sweep", "both")


def test_cfg_shows_the_first_job_of_a_sweep(risbeam):
    shown = risbeam("sweep", "demo", "--cfg", "job").out
    assert shown.startswith("# The first of 5 jobs") and "elements: 30" in shown


@pytest.mark.parametrize(("bits", "lost"), [("2", True), ("2,null", False)])
@pytest.mark.slow
def test_a_sweep_says_when_it_loses_its_continuous_phases(risbeam, bits, lost):
    words = ("sweep", "wsr_vs_power", "budget=smoke", f"system.bits={bits}", "--dry-run")
    assert ("replaces the sweep's continuous phases" in risbeam(*words).out) == lost
