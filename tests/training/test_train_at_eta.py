"""`train_at.eta`: one training, tested at each error of the estimate."""

import pytest

from tests.running import TINY


@pytest.mark.slow
def test_one_network_is_tested_at_each_eta(run):
    words = *TINY, "model=idqnn_plus", "data.test_draws=4"
    perfect, own, worse = run("train", *words, "train_at.eta=0.2", "csi.eta=0,0.2,0.6")
    assert perfect["checkpoint"] == own["checkpoint"] == worse["checkpoint"]
    assert run("train", *words, "csi.eta=0.2")[0]["run_id"] == own["run_id"]
    assert perfect["metrics"]["test/wsr"] > worse["metrics"]["test/wsr"]
    (tested,) = run(
        "evaluate", f"checkpoint={own['checkpoint']}", "csi.eta=0.6", *TINY[:3], words[-1]
    )
    assert tested["metrics"]["test/wsr"] == worse["metrics"]["test/wsr"]
    (plain,) = run("train", *words)
    assert (
        run("train", *words, "train_at.eta=0", "csi.eta=0.6")[0]["checkpoint"]
        == plain["checkpoint"]
    )


@pytest.mark.parametrize("words", [["train_at.eta=-1"], ["train_at.eta=0", "csi=pilots"]])
def test_an_eta_that_means_nothing_is_refused(risbeam, words):
    refused = risbeam("train", *TINY, *words)
    assert refused.code == 2 and "train_at.eta" in refused.err
