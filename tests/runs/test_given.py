from pathlib import Path

import numpy as np
import pytest
import scipy.io

import risbeam as package
from risbeam import results
from risbeam.report.build import report_sections
from risbeam.store.folder import Store
from tests.running import FILE_DATA

SIZE = ("system.elements=4", "data.test_samples=600")


@pytest.fixture
def solved(run):
    run("channels", *SIZE, "out=in.mat")
    run("solve", "channels=in.mat", "out=theirs.mat", "method=random")
    return scipy.io.loadmat("theirs.mat")


def test_a_solution_earns_what_an_independent_formula_gives(run, solved, store):
    gains, rng = scipy.io.loadmat("in.mat"), np.random.default_rng(0)
    W = 0.1 * (rng.normal(size=(4, 2, 600)) + 1j * rng.normal(size=(4, 2, 600)))
    scipy.io.savemat("matlab.mat", {"phase": solved["phase"], "W": W})
    H = np.einsum("knl,nl,nml->lkm", gains["Hr"], np.exp(1j * solved["phase"]), gains["G"])
    power = np.abs(H @ W.transpose(2, 0, 1)) ** 2
    own = power.diagonal(axis1=1, axis2=2)
    expected = np.log2(1 + own / (power.sum(2) - own + 10**-11.745)).mean()
    for channels in (["channels=in.mat"], SIZE):
        (result,) = run("evaluate", *channels, "solution=matlab.mat")
        assert result["metrics"]["test/wsr"] == pytest.approx(expected, rel=1e-5)
        assert result["name"].startswith("matlab N=4")
    assert package.results(store)["solution"].str.endswith("matlab.mat").all()


@pytest.mark.slow
def test_without_a_precoder_the_best_is_used_and_that_is_said(run, solved, capsys):
    scipy.io.savemat("bare.mat", {"phase": solved["phase"]})
    for split in ("all", "test"):
        words = ("channels=in.mat", f"split={split}", "solution=theirs.mat,bare.mat")
        whole, bare = (result["metrics"]["test/wsr"] for result in run("evaluate", *words))
        assert bare == pytest.approx(whole, rel=1e-4)
        assert (whole == pytest.approx(solved["wsr"].mean())) == (split == "all")
    assert "the best precoder for these phases is used" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("word", "message"),
    [("system.bits=1", "off the grid"), ("system.power_dbm=4", "too much power")],
)
def test_an_infeasible_solution_is_refused_by_name(risbeam, solved, word, message):
    refused = risbeam("evaluate", "channels=in.mat", "solution=theirs.mat", word)
    assert refused.code == 2 and "theirs.mat: variable" in refused.err and message in refused.err


@pytest.mark.slow
def test_solutions_are_methods_in_one_figure(run, store):
    run("channels", *FILE_DATA, "out=in.npz")
    run("solve", "channels=in.npz", "method=random,ao", "out=${method.name}_elsewhere.npz")
    jobs = ["evaluate solution=random_elsewhere.npz,ao_elsewhere.npz", "evaluate method=random"]
    Path("rivals.yaml").write_text(f"shared: [channels=in.npz]\njobs: {jobs}")
    run("sweep", "rivals")
    (chart,) = report_sections(Store(store))[0].pictures
    methods = {"random", "random_elsewhere", "ao_elsewhere"}
    assert {point.x for point in chart.points} == methods == set(results(store)["method"])


@pytest.mark.slow
@pytest.mark.parametrize("out", ["solved.npz", "solved.mat"])
def test_a_networks_solution_is_not_scored_on_what_it_learned_from(run, out):
    run("channels", *FILE_DATA, "out=in.npz")
    (trained,) = run("train", "channels=in.npz", "budget=smoke", "budget.batch_size=8")
    run("solve", "channels=in.npz", f"checkpoint={trained['checkpoint']}", f"out={out}")
    words = "evaluate", "channels=in.npz", f"solution={out}"
    for more in ((), ("split=test", "data.seed=1")):
        with pytest.raises(package.InputError, match="split=test"):
            run(*words, *more)
    (scored,) = run(*words, "split=test")
    assert scored["metrics"]["test/wsr"] == pytest.approx(trained["metrics"]["test/wsr"], rel=1e-5)
