"""A run is reused only while all that the user's code read is the same, and holds no data file."""

import hashlib
import json
import math
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch

import risbeam as package
from risbeam import InputError

# One user, one antenna and one element at 0 dB, so that the rate is log2(1 + gain^2).
FLAT = ("method=random", "system.power_dbm=0", "system.noise_dbm=-120", "data.test_samples=3")
HEAD = """
import functools, glob, os, pathlib, h5py, numpy as np, torch, risbeam
HERE = pathlib.Path(__file__).parent
def channels(samples, gain):
    turns = torch.exp(6j * torch.rand(samples, 1, 1))
    return risbeam.Channels(1e-3 * gain * turns, 1e-3 * turns)
"""
SCENARIO = "risbeam.register_scenario('flat', lambda samples, _: channels(samples, gain()))\n"
# What a solver reads cannot be seen before it runs. It sends at the amplitude gain() / 10.
SOLVER = """
risbeam.register_scenario('flat', lambda samples, _: channels(samples, 10))
class Weak:
    def solve(self, channels, link, seed):
        W = torch.full((len(channels), 1, 1), gain() / 10, dtype=torch.complex128)
        return risbeam.Design(torch.zeros(len(channels), 1), W)
risbeam.register_solver('weak', Weak)
"""
WITH_SCENARIO = ("evaluate", "plugins=[lab.py]", "system=flat", *FLAT)
WITH_SOLVER = (*WITH_SCENARIO, "method=weak")
READERS = {
    "npy": "def gain(): return float(np.load('data/gain.npy'))",
    "on import": "GAIN = float(np.load(HERE / 'data/gain.npy'))\ndef gain(): return GAIN",
    "cached": "@functools.cache\ndef gain(): return float(np.load('data/gain.npy'))",
    "h5py": "def gain():\n  with h5py.File('data/gain.h5') as file: return float(file['gain'][()])",
    "thread": "from concurrent.futures import ThreadPoolExecutor as Pool\n"
    "def gain(): return float(Pool().submit(np.load, 'data/gain.npy').result())",
    "torch": "def gain(): return float(torch.load('data/gain.pt'))",
    "variable": "def gain(): return float(os.environ['LAB_GAIN'])",
    "variable on import": "GAIN = float(os.getenv('LAB_GAIN'))\ndef gain(): return GAIN",
    "default": "def gain(): return float(os.environ.setdefault('LAB_GAIN', '1'))",
    "listing": "def gain(): return len(glob.glob('data/many/*'))",
    "exists": "def gain(): return 2 + pathlib.Path('data/many/2').exists()",
    "module": "import runpy\ndef gain(): return runpy.run_path('data/gain.py')['GAIN']",
}


def set_gain(gain, folder="data"):
    folder = Path(folder)
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "many").mkdir(parents=True)
    np.save(folder / "gain.npy", gain)
    torch.save(torch.tensor(gain), folder / "gain.pt")
    with h5py.File(folder / "gain.h5", "w") as file:
        file["gain"] = gain
    (folder / "gain.py").write_text(f"GAIN = {gain}")
    for number in range(gain):
        (folder / "many" / str(number)).touch()
    os.environ["LAB_GAIN"] = str(gain)


def write_lab(reader, part, path="lab.py"):
    Path(path).write_text(f"{HEAD}{READERS.get(reader, reader)}\n{part}")


def gain_of(result):
    return pytest.approx(math.sqrt(2 ** result["metrics"]["test/wsr"] - 1), rel=1e-4)


def speed_of(reader):
    return () if reader in ("on import", "h5py", "variable") else pytest.mark.slow


def artifacts_of(store, result):
    return store / "artifacts" / result["run_id"] / "artifacts"


@pytest.mark.parametrize(
    ("reader", "part", "words"),
    [
        *(pytest.param(r, SOLVER, WITH_SOLVER, id=r, marks=speed_of(r)) for r in READERS),
        *(pytest.param(r, SCENARIO, WITH_SCENARIO, id=f"{r} drawn") for r in ("npy", "variable")),
    ],
)
@pytest.mark.slow
def test_work_is_reused_only_while_what_the_code_read_is_the_same(run, reader, part, words):
    write_lab(reader, part)
    results = []
    for gain in (2, 3, 2):
        set_gain(gain)
        results += run(*words)
    assert [*map(gain_of, results)] == [2, 3, 2] and results[0] == results[2]


@pytest.mark.parametrize("reader", ["npy", "cached", "variable"])
@pytest.mark.slow
def test_what_a_notebook_reads_counts_too(run, reader):
    cells = {"__name__": "__main__", "__file__": "notebook"}
    exec(f"{HEAD}{READERS[reader]}\n{SOLVER}", cells)
    results = []
    for gain in (2, 3, 2):
        set_gain(gain)
        results += run(*WITH_SOLVER, "plugins=[]")
    assert [*map(gain_of, results)] == [2, 3, 2] and results[0] == results[2]


@pytest.mark.slow
def test_a_copy_of_the_plugin_beside_other_data_is_other_work(run):
    for folder, gain in (("a", 2), ("b", 3)):
        set_gain(gain, f"{folder}/data")
        write_lab("on import", SOLVER, f"{folder}/lab.py")
    results = run(*WITH_SOLVER, "plugins=[a/lab.py]") + run(*WITH_SOLVER, "plugins=[b/lab.py]")
    assert [*map(gain_of, results)] == [2, 3]


@pytest.mark.slow
def test_a_file_that_changes_during_a_sweep_stops_the_jobs_that_would_read_it(run, monkeypatch):
    set_gain(2)
    write_lab("npy", SOLVER)
    load = np.load

    def load_and_replace(path, *more, **options):
        found = load(path, *more, **options)
        if Path("data/next.npy").exists() and str(path).endswith("gain.npy"):
            Path("data/next.npy").replace(path)
        return found

    np.save("data/next.npy", 3)
    monkeypatch.setattr(np, "load", load_and_replace)
    with pytest.raises(package.RisbeamError, match=r"gain\.npy.*changed"):
        run(*WITH_SOLVER, "seed=0,1")
    assert [*map(gain_of, run(*WITH_SOLVER, "seed=0,1"))] == [3, 3]


@pytest.mark.slow
def test_files_that_the_code_writes_are_no_inputs(run):
    write_lab(
        "import tempfile\ndef gain():\n"
        "    with open('calls.log', 'a') as log: log.write('.')\n"
        "    with tempfile.TemporaryDirectory() as folder:\n"
        "        np.save(f'{folder}/gain.npy', 2)\n"
        "        return float(np.load(f'{folder}/gain.npy'))",
        SOLVER,
    )
    assert run(*WITH_SOLVER) == run(*WITH_SOLVER)


def test_a_damaged_record_of_an_input_means_computing_again(run, store):
    set_gain(2)
    write_lab("npy", SOLVER)
    run(*WITH_SOLVER)
    for path in store.glob("records/inputs/**/*.json"):
        path.write_text("")
    set_gain(3)
    assert gain_of(run(*WITH_SOLVER)[0]) == 3


@pytest.mark.slow
def test_nothing_is_reused_once_the_record_of_inputs_is_lost(run, store):
    set_gain(2)
    write_lab("npy", SOLVER)
    run(*WITH_SOLVER)
    shutil.rmtree(store / "records" / "inputs")
    set_gain(3)
    run(*WITH_SOLVER, "seed=1")
    (anew,) = run(*WITH_SOLVER)
    assert gain_of(anew) == 3 and run(*WITH_SOLVER) == [anew]


@pytest.mark.slow
def test_a_relative_path_leads_to_other_data_from_another_folder(run, tmp_path, monkeypatch):
    write_lab("npy", SOLVER)
    results = []
    for folder, gain in (("a", 2), ("b", 3), ("a", 2)):
        set_gain(gain, tmp_path / folder / "data")
        monkeypatch.chdir(tmp_path / folder)
        results += run(*WITH_SOLVER, "plugins=[../lab.py]")
    assert [*map(gain_of, results)] == [2, 3, 2]


@pytest.mark.slow
def test_two_stores_with_other_data_do_not_share_a_job_in_one_archive(run, store, tmp_path):
    write_lab("on import", SOLVER)
    other = shutil.copytree(store, tmp_path / "other")
    for folder, gain in ((store, 2), (other, 3)):
        set_gain(gain)
        package.run(*WITH_SOLVER, f"store={folder}", "archive=both.db")
    with closing(sqlite3.connect("both.db")) as archive:
        assert archive.execute("SELECT count(*) FROM records WHERE kind = 'run'").fetchone() == (2,)


@pytest.mark.slow
def test_a_study_does_not_go_on_with_other_data(run):
    set_gain(2)
    write_lab("npy", SOLVER.replace("Weak:", "Weak:\n    def __init__(self, x=0.0): ..."))
    words = ("tune", *WITH_SOLVER[1:], "method.x=choice(0,1)", "data.validation_samples=3")
    (first,) = run(*words, "study.name=s")
    set_gain(3)
    with pytest.raises(InputError, match=r"study\.name=s"):
        run(*words, "study.name=s")
    assert (gain_of(first), gain_of(run(*words)[0])) == (2, 3)


ESTIMATOR = """
class Telling:
    def fit(self, channels):
        with open('fits.log', 'a') as log: log.write(str(int(gain())))
        return {'gain': torch.tensor(gain())}
    def estimate(self, pilots, fitted):
        raise RuntimeError(f"fitted to {int(fitted['gain'])}")
risbeam.register_estimator('telling', Telling)
"""


@pytest.mark.slow
def test_an_estimator_is_fitted_again_for_other_data(run):
    write_lab("npy", ESTIMATOR)
    words = ("plugins=[lab.py]", "csi=pilots", "csi.estimator=telling", "csi.training_samples=10")
    for gain in (2, 3, 2):
        set_gain(gain)
        with pytest.raises(package.RisbeamError, match=f"fitted to {gain}"):
            run("evaluate", *words, "system.elements=4", "method=random", "data.test_samples=3")
    assert Path("fits.log").read_text() == "23"


@pytest.mark.slow
def test_a_run_holds_code_only_and_names_what_was_read(run, store):
    set_gain(2)
    Path("credentials.json").write_text('{"token": "hunter2"}')
    unused = "\ndef upload(): return open('credentials.json')\nos.getenv('LAB_TOKEN')"
    write_lab(READERS["on import"] + unused, SOLVER)
    os.environ["LAB_TOKEN"] = "hunter2"
    (result,) = run(*WITH_SOLVER)
    files = [path for path in store.rglob("*") if path.is_file()]
    assert not [path for path in files if b"hunter2" in path.read_bytes() or "gain" in path.name]
    data = Path("data/gain.npy").absolute()
    assert json.loads((artifacts_of(store, result) / "inputs.json").read_text()) == {
        "files": {str(data): hashlib.sha256(data.read_bytes()).hexdigest()},
        "environment": ["LAB_TOKEN"],
    }


def random_scenario(rng, setup=""):
    Path("lab.py").write_text(
        f"{HEAD}{setup}\ndef draw(samples, generator):\n"
        f"    def fading(): return torch.tensor({rng}.random((samples, 1, 1)))\n"
        "    return risbeam.Channels(1e-3 * fading(), 1e-3 * fading())\n"
        "risbeam.register_scenario('flat', draw)"
    )


@pytest.mark.parametrize(
    ("rng", "setup", "named"),
    [
        ("RNG", "RNG = np.random.default_rng(0)", "`RNG`"),
        ("RNG", "RNG = np.random.RandomState(0)", "`RNG`"),
        ("np.random.default_rng()", "", "default_rng()"),
        ("np.random.default_rng(0)", "", "default_rng()"),
        ("np.random.seed(0) or np.random", "", "seed()"),
    ],
)
def test_a_scenario_with_its_own_generator_is_refused(risbeam, rng, setup, named):
    random_scenario(f"({rng})", setup)
    finished = risbeam(*WITH_SCENARIO)
    assert finished.code == 2 and named in finished.err and "`generator`" in finished.err
    assert not Path("mlruns").exists()


@pytest.mark.parametrize(
    ("rng", "setup"),
    [
        ("np.random.default_rng(generator.initial_seed())", ""),
        ("PLACE * np.random", "PLACE = np.random.default_rng(0).random()"),
    ],
)
@pytest.mark.slow
def test_a_generator_that_follows_the_seed_or_only_fixes_the_site_is_fine(run, rng, setup):
    random_scenario(rng, setup)
    (first,), (again,) = run(*WITH_SCENARIO), run(*WITH_SCENARIO, "fresh=again")
    assert first["metrics"] == again["metrics"]


@pytest.mark.slow
def test_workers_record_what_they_read_and_draw_the_planned_channels(run):
    set_gain(2)
    write_lab("npy", SOLVER)
    results = run(*WITH_SOLVER, "seed=0,1", "launcher=parallel")
    assert run(*WITH_SOLVER, "seed=0,1") == results
    set_gain(3)
    assert [*map(gain_of, results + run(*WITH_SOLVER))] == [2, 2, 3]
    random_scenario("PLACE * np.random", "PLACE = np.random.default_rng().random()")
    with pytest.raises(package.RisbeamError, match="random generator"):
        run(*WITH_SCENARIO, "seed=0,1", "launcher=parallel")


@pytest.mark.slow
def test_results_mark_the_runs_of_other_data_than_the_last_launchs(run, store):
    write_lab("npy", SCENARIO)
    for gain in (2, 3, 2):
        set_gain(gain)
        run(*WITH_SCENARIO)
        current = package.results(store).query("not superseded")
        assert [*current["test/wsr"]] == pytest.approx([math.log2(1 + gain**2)])
