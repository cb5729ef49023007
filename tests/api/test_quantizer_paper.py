"""The example of a paper on a new quantizer, from its two files to its p values."""

from pathlib import Path

import pandas as pd
import pytest
import scipy.stats

import risbeam as package
from tests.running import EXAMPLES

SMALL = ("budget=smoke", "budget.train_samples=48", "budget.max_epochs=1", "study.max_trials=2")
SMALL += ("budget.batch_size=8", "data.validation_samples=8", "data.test_samples=8")


@pytest.mark.slow
def test_it_needs_no_script_and_no_pasted_id(risbeam, store):
    assert len((EXAMPLES / "noisy_quantizer.py").read_text().splitlines()) <= 40
    Path("examples").symlink_to(EXAMPLES)
    text = (EXAMPLES / "quantizer_paper.yaml").read_text()
    Path("paper.yaml").write_text(text.replace("1,2,3,4,5", "1,2").replace("40,60,100", "100"))
    for words in (("sweep", "paper.yaml", *SMALL), ("report", "out=report")):
        finished = risbeam(*words, f"store={store}")
        assert finished.code == 0, finished.err

    runs = package.results(store).query("seed > 0 and `system.elements` == 100 and `csi.eta` > 0")
    ours, theirs = (
        runs[runs["model.quantizer"].eq(name)].sort_values("seed")
        for name in ("fading_noise", "circular")
    )
    best = package.load_study("noise", store).best_params
    assert ours[[*best]].to_dict("records") == [best] * 2
    expected = scipy.stats.ttest_rel(ours["test/wsr"], theirs["test/wsr"]).pvalue
    table = pd.read_csv("report/rate_differences_table.csv")
    assert len(table) == 2 and Path("report/rate.pdf").exists()
    assert table.query("elements == 100 and eta > 0")["p"].item() == pytest.approx(
        expected, rel=1e-3
    )
