"""What a sweep shows while it runs, and when it ends."""

import re

import numpy as np
import pytest
from scipy import stats

import risbeam as package
from tests.running import SMALL_DATA, TINY, all_runs, mlflow_client


@pytest.mark.slow
def test_progress_fits_in_100_columns_and_names_say_their_keys(risbeam, store):
    words = [word for word in TINY if word != "note=null"]
    words += ["model=idqnn_plus", "budget.max_epochs=1", f"store={store}"]
    jobs = "budget.learning_rate=0.01,0.02", "csi.eta=0.1", "train_at.elements=null,6"
    shown = risbeam("train", "-m", *words, *jobs).out
    ranges = "budget.learning_rate", "budget.min_learning_rate", "budget.gradient_clip"
    ranges = [f"{key}=interval(1e-4,1e-3)" for key in ranges]
    tuned = risbeam("tune", *words, *ranges, "study.max_trials=1").out
    for text in (shown, tuned):
        assert max(map(len, text.partition("\n\n")[0].splitlines())) in range(80, 101)
    epochs = [line.partition(": epoch")[0] for line in shown.splitlines() if ": epoch" in line]
    assert len(set(epochs)) == 4
    names = [run.info.run_name for run in all_runs(mlflow_client(store))]
    leads = {name.partition(" | ")[0] for name in names if " | " in name}
    assert {"learning_rate=0.01", "lr=0.02 train_N=6"} <= leads
    assert any(re.fullmatch(r"#0 gc=\S+ lr=\S+ mlr=\S+", lead) for lead in leads)


def test_a_sweep_ends_with_the_mean_and_interval_over_seeds(risbeam, store):
    words = "evaluate", "-m", "method=random", *SMALL_DATA, f"store={store}"
    assert "over seeds" not in risbeam(*words, "system.power_dbm=0,10").out
    shown = risbeam(*words, "system.power_dbm=0,10", "seed=0,1,2").out
    rows = shown.partition("over seeds")[2].split("\n\n")[0].splitlines()[1:]
    groups = package.results(store).groupby("system.power_dbm")["test/wsr"]
    assert len(rows) == 2
    for row, (power, rates) in zip(rows, groups, strict=True):
        half = stats.t.ppf(0.975, 2) * np.std(rates, ddof=1) / np.sqrt(3)
        assert row.split()[3:] == [
            f"{power:g}dBm",
            "3",
            f"{rates.mean():.3f}",
            "+/-",
            f"{half:.3f}",
        ]
