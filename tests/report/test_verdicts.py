from dataclasses import asdict
from math import inf

import pytest

from risbeam.report.paper.verdicts import FAILS, HOLDS, OPEN, Claim, Evidence
from risbeam.report.results import Result
from risbeam.report.statistics import Estimate
from risbeam.store.records import RunRecord
from risbeam.training.budget import Budget


def job(budget, epochs):
    run = RunRecord("", "", "", {}, 0.0, history=[{"val/loss": 1.0}] * epochs)
    return Result(None, "", "", {"training": budget and asdict(budget)}, None, run)


CLASSICAL = job(None, 0)
FULL = job(Budget(max_epochs=100), 51)
CAPPED = job(Budget(max_epochs=40), 40)
SMOKE = job(Budget(train_samples=512), 2)
ABOVE, ACROSS, BELOW = Estimate(3, 2.5, 3.5), Estimate(2.1, 1.9, 2.3), Estimate(1, 0.5, 1.5)


@pytest.mark.parametrize(
    ("evidence", "verdict"),
    [
        (None, OPEN),
        (Evidence(ABOVE, [CAPPED]), HOLDS),
        (Evidence(ABOVE, [SMOKE]), OPEN),
        (Evidence(ACROSS, [FULL]), OPEN),
        (Evidence(BELOW, [FULL]), FAILS),
        (Evidence(BELOW, [CLASSICAL]), FAILS),
        (Evidence(BELOW, [CAPPED]), OPEN),
        (Evidence(BELOW, [CAPPED], best_case=ACROSS), OPEN),
        (Evidence(BELOW, [CAPPED], best_case=BELOW), FAILS),
    ],
)
def test_verdicts(evidence, verdict):
    assert Claim("at least 2", 2.2, 2, inf, evidence).verdict()[0] == verdict


def test_some_claims_wait_for_a_full_training():
    def verdict(trained):
        return Claim(
            "", 2.2, 2, inf, Evidence(ABOVE, [trained]), needs_full_training=True
        ).verdict()[0]

    assert (verdict(CAPPED), verdict(FULL)) == (OPEN, HOLDS)
