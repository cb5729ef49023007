from dataclasses import replace
from math import inf

import pytest

from risbeam.report.paper.verdicts import FAILS, HOLDS, OPEN, Claim, Evidence
from risbeam.report.statistics import Estimate
from risbeam.training.budget import Budget
from tests.report.made_up_claims import LONG, curve, job

CLASSICAL = job("bcd")
STOPPED = job("dqnn", budget=LONG, history=curve(51, rise=0))
FLAT = job("dqnn", budget=LONG)
RISING = job("dqnn", budget=LONG, history=curve(100, rise=0.001))
CAPPED = job("dqnn", budget=Budget(max_epochs=99))
FEWER_SAMPLES = job("dqnn", budget=replace(LONG, train_samples=100_000))
SMOKE = job("dqnn", budget=Budget(train_samples=512, max_epochs=2))
ABOVE, ACROSS, BELOW = Estimate(3, 2.5, 3.5), Estimate(2.1, 1.9, 2.3), Estimate(1, 0.5, 1.5)


@pytest.mark.parametrize(
    ("evidence", "verdict"),
    [
        (None, OPEN),
        (Evidence(None, [FLAT]), OPEN),
        (Evidence(ABOVE, [FLAT], lacking="N = 20"), OPEN),
        (Evidence(ABOVE, [CAPPED]), HOLDS),
        (Evidence(ABOVE, [SMOKE]), OPEN),
        (Evidence(ACROSS, [STOPPED]), OPEN),
        (Evidence(BELOW, [STOPPED]), FAILS),
        (Evidence(BELOW, [FLAT]), FAILS),
        (Evidence(BELOW, [CLASSICAL]), FAILS),
        (Evidence(BELOW, [RISING]), OPEN),
        (Evidence(BELOW, [FEWER_SAMPLES]), OPEN),
        (Evidence(BELOW, [CAPPED]), OPEN),
        (Evidence(BELOW, [FLAT, CAPPED]), OPEN),
        (Evidence(BELOW, [CAPPED], best_case=ACROSS), OPEN),
        (Evidence(BELOW, [CAPPED], best_case=BELOW), FAILS),
        (Evidence(BELOW, [CAPPED], ceiling=ACROSS), OPEN),
        (Evidence(BELOW, [CAPPED], ceiling=BELOW), FAILS),
    ],
)
def test_verdicts(evidence, verdict):
    found, reason = Claim("at least 2", 2.2, 2, inf, evidence).verdict()
    assert found == verdict and ("it would take" in reason) == (verdict == OPEN)


@pytest.mark.parametrize(
    ("ours", "trained", "remedy"),
    [
        (ACROSS, CAPPED, "more test channels, to narrow it 2.0-fold"),
        (Estimate(1.9, 1.8, 2.3), FLAT, "more test channels, to narrow it 4.0-fold"),
        (Estimate(2, 1.8, 2.3), FLAT, "more test channels"),
        (Estimate(1.9, 1.8, 2.3), CAPPED, "to a flat curve, at N = 50"),
    ],
)
def test_an_interval_across_the_limit_names_a_remedy_that_could_settle_it(ours, trained, remedy):
    found, reason = Claim("at least 2", 2.2, 2, inf, Evidence(ours, [trained])).verdict()
    assert found == OPEN and reason.startswith("the interval spans") and reason.endswith(remedy)


def test_some_claims_wait_for_convergence():
    def verdict(trained):
        evidence = Evidence(ABOVE, [trained])
        return Claim("", 2.2, 2, inf, evidence, needs_convergence=True).verdict()[0]

    assert [*map(verdict, (CAPPED, RISING, FLAT, STOPPED))] == [OPEN, OPEN, HOLDS, HOLDS]
