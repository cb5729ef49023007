"""Which runs a claim is measured on, and what comes out."""

import re

import pytest

from risbeam.report.paper.claim_tables import claims_section
from risbeam.report.paper.claims import STATEMENTS, paper_claims
from risbeam.report.paper.evidence import Measurements
from risbeam.report.paper.published import ORIGINALS
from risbeam.report.paper.verdicts import FAILS, HOLDS, OPEN
from tests.report.made_up_claims import LONG, QUICK, curve, job

SIZES = (20, 40, 60, 80, 100)
RISING = curve(100, rise=0.001)


def row(jobs, start, name="claims"):
    section = claims_section(jobs)
    (table,) = (table for table in section.tables if table.name == name)
    (found,) = (row for row in table.rows if row[0].startswith(start))
    return dict(zip(table.header, found, strict=True))


def along_power(method, at_5_dbm, **more):
    """0.2 bit/s/Hz for each dB."""
    return [job(method, at_5_dbm + 0.2 * (p - 5), power_dbm=p, **more) for p in (0, 5, 10)]


def alone(wsr, **place):
    return [job("search", wsr - i, weights=q, **place) for i, q in enumerate(([0.5, 0], [0, 0.5]))]


def test_a_gain_is_judged_against_each_baseline():
    jobs = [*along_power("bcd", 5.2), *along_power("plain_bcd", 4.8), job("idqnn", 5, LONG)]
    ours, plain = (row(jobs, f"I-DQNN's gain over {b}, b = 2 (dB)") for b in ("BCD", "plain BCD"))
    assert (ours["ours"], ours["verdict"]) == (pytest.approx(-1), FAILS)
    assert (plain["ours"], plain["verdict"]) == (pytest.approx(1), HOLDS)
    assert ours["measured on"] == (
        "users drawn anew; N = 50; 0, 5, 10 dBm; seed 0; 100 epochs of 200,000 samples, converged"
    )


def test_a_baseline_that_levels_off_does_not_inflate_a_gain():
    jobs = [job("plain_ao", wsr, power_dbm=p) for p, wsr in ((0, 4), (5, 4.95), (10, 5.05))]
    gain = row(
        [*jobs, *along_power("idqnn", 5, budget=LONG)], "I-DQNN's gain over plain AO, b = 2 (dB)"
    )
    assert (gain["ours"], gain["verdict"]) == (pytest.approx(0.25), FAILS)


@pytest.mark.parametrize(("penalty", "lead"), [(None, -1), (0.38, -1), (0.5, 2)])
def test_the_longest_training_of_the_papers_network_counts_though_it_is_worse(penalty, lead):
    jobs = [*along_power("bcd", 5), job("idqnn", 5.4, QUICK)]
    jobs.append(job("idqnn", 4.8, LONG, **{"lambda": penalty}))
    assert row(jobs, "I-DQNN's gain over BCD, b = 2 (dB)")["ours"] == pytest.approx(lead)


def test_two_networks_are_compared_at_one_budget():
    jobs = [*along_power("idqnn", 5, budget=QUICK), job("idqnn", 4.2, QUICK, eta=0.6)]
    jobs += along_power("idqnn", 5.1, budget=LONG)
    claim = "I-DQNN's loss at eta = 0.6, b = 2 (dB)"
    quick = row(jobs, claim)
    assert (quick["ours"], quick["verdict"]) == (pytest.approx(4), OPEN)
    assert quick["because"].endswith("at N = 50 and eta = 0, 0.6")
    long = row([*jobs, job("idqnn", 4.5, LONG, eta=0.6)], claim)
    assert (long["ours"], long["verdict"]) == (pytest.approx(3), HOLDS)


def test_bcds_losses_are_read_off_its_curve_and_by_size():
    jobs = [*along_power("bcd", 5, bits=1), job("bcd", 4.4, bits=1, power_dbm=10, eta=0.6)]
    jobs += [job("bcd", 6, elements=100), job("bcd", 5.3, elements=100, eta=0.6)]
    in_db = row(jobs, "BCD's loss at eta = 0.6, b = 1, 10 dBm")
    assert (in_db["ours"], in_db["verdict"]) == (pytest.approx(8), HOLDS)
    in_bits = row(jobs, "BCD's loss at eta = 0.6, b = 2, N = 100")
    assert (in_bits["ours"], in_bits["verdict"]) == (pytest.approx(0.7), FAILS)


def test_a_lead_can_grow_and_still_be_none():
    jobs = [job("idqnn", 5, LONG), job("idqnn", 4.4, LONG, eta=0.6)]
    jobs += [job("bcd", 5.3), job("bcd", 4.5, eta=0.6)]
    lead = row(jobs, "I-DQNN's lead over BCD at eta = 0.6")
    assert (lead["ours"], lead["verdict"]) == (pytest.approx(-0.1), FAILS)
    growth = row(jobs, "I-DQNN's lead over BCD grows")
    assert (growth["ours"], growth["verdict"]) == (pytest.approx(0.2), HOLDS)


def test_a_mean_over_sizes_counts_each_size_once_and_its_seeds_widen_it():
    jobs = [job("bcd", size / 20, elements=size) for size in SIZES]
    for seed, shift in enumerate((0.1, 0.2, 0.3)):
        jobs += [job("idqnn", n / 20 + shift, QUICK, elements=n, seed=seed) for n in SIZES]
    gain = row(jobs, "I-DQNN's gain over BCD, b = 2, mean")
    half = 4.3027 * 0.1 / 3**0.5
    assert (gain["ours"], gain["95 % high"]) == pytest.approx((0.2, 0.2 + half), abs=1e-4)
    remedy = f"more seeds, to narrow it {half / (0.2 - 0.19):.1f}-fold"
    assert gain["because"] == f"the interval spans the limit; it would take {remedy}"


def test_a_seed_that_only_one_side_has_counts_and_is_named():
    jobs = [job("plain_ao", 4.8), job("plain_bcd", 5), job("plain_bcd", 5.002, seed=1)]
    gap = row(jobs, "plain BCD minus plain AO, from the same start, b = 2")
    assert (gap["ours"], gap["because"]) == (pytest.approx(0.201), "no network is involved")
    assert "; seeds 0, 1; of these, 1 on one side only; " in gap["measured on"]


def test_more_seeds_at_one_size_leave_the_spread_at_the_others():
    jobs = [job("bcd", 5, elements=size) for size in SIZES]
    jobs += [job("idqnn", 5.2, QUICK, elements=20, seed=seed) for seed in range(10)]
    for seed, wsr in enumerate((5.1, 5.2, 5.3)):
        jobs += [job("idqnn", wsr, QUICK, elements=n, seed=seed) for n in SIZES[1:]]
    gain = row(jobs, "I-DQNN's gain over BCD, b = 2, mean")
    half = 4 / 5 * 4.3027 * 0.1 / 3**0.5
    assert (gain["ours"], gain["95 % high"]) == pytest.approx((0.2, 0.2 + half), abs=1e-4)
    assert "8, 9 (N = 20); seeds 0, 1, 2 (N = 40, 60, 80, 100); " in gain["measured on"]


@pytest.mark.parametrize(
    ("network", "witnesses", "optimum", "verdict"),
    [
        ({}, [{"elements": 60}], 6.3, FAILS),
        ({}, [{"elements": 60}], 6.6, OPEN),
        ({}, [], 6.3, OPEN),
        ({}, [{"elements": 20}], 6.3, OPEN),
        ({}, [{"elements": 60}, {"elements": 80, "both_users": True}], 6.3, OPEN),
        (
            {},
            [{"elements": 60}, {"elements": 80, "both_users": True, "history": RISING}],
            6.3,
            OPEN,
        ),
        ({"both_users": True}, [{"elements": 60}], 6.3, OPEN),
    ],
)
def test_the_ceiling_needs_one_user_here_and_in_every_long_training(
    network, witnesses, optimum, verdict
):
    jobs = [
        job("dqnn", 6, QUICK, elements=100, **network),
        *alone(optimum, elements=100, bits=None),
    ]
    jobs += [job("dqnn", 5, LONG, **witness) for witness in witnesses]
    soft = row(jobs, "Soft WSR_c at N = 100")
    assert soft["verdict"] == verdict
    assert ("in its place gives 6.3;" in soft["because"]) == (verdict == FAILS)


def test_a_c_is_chosen_on_validation_data_within_each_seed():
    def trained(c, test, validation, seed):
        metrics = {"val/wsr_hard": validation}
        return job("dqnn", test, QUICK, metrics=metrics, elements=20, c=c, seed=seed)

    jobs = [trained(54, 3.6, 3.6, 0), trained(9, 3.62, 3.7, 0), trained(30, 3.9, 3.65, 0)]
    cost = row([*jobs, trained(12, 4, 4, seed=1)], "c = 54 is best at N = 20, b = 2 (ours: 9)")
    assert cost["ours"] == pytest.approx(0.02)


def test_fixed_users_get_a_table_of_their_own():
    reading = {"fixed_users": [[1, 9], [2, 9.5]], "paper_scene": False, "scene": "fixed"}
    jobs = [job("dqnn", 5.3, LONG, elements=60), job("dqnn", 5.7, LONG, elements=60, **reading)]
    assert row(jobs, "Soft WSR_c at N = 60")["verdict"] == FAILS
    fixed = row(jobs, "Soft WSR_c at N = 60", "claims_fixed_users")
    assert fixed["verdict"] == HOLDS
    assert fixed["measured on"].startswith("users fixed at (1, 9) and (2, 9.5); N = 60")


def test_a_seed_that_is_still_improving_counts_and_keeps_a_miss_open():
    flat = job("idqnn", 5, LONG, elements=60)
    assert row([flat], "I-DQNN's WSR at N = 60")["verdict"] == FAILS
    both = [flat, job("idqnn", 5.01, LONG, RISING, elements=60, seed=1)]
    rate = row(both, "I-DQNN's WSR at N = 60")
    assert (rate["ours"], rate["verdict"]) == (pytest.approx(5.005), OPEN)
    assert row(both, "Epochs for I-DQNN")["because"].startswith("a long training is still")


def test_a_seed_that_looked_flat_and_then_rose_counts_with_its_longer_training():
    longer = job("idqnn", 5.1, LONG, curve(300, rise=0.001), elements=60)
    rate = row([job("idqnn", 5, LONG, elements=60), longer], "I-DQNN's WSR at N = 60")
    assert (rate["ours"], rate["verdict"]) == (pytest.approx(5.1), OPEN)


def summary(jobs, start):
    return row(jobs, start, "claims_summary")


def test_each_case_against_plain_bcd_counts_towards_one_claim():
    cases = paper_claims(Measurements([], [], ORIGINALS))
    assert {case.statement for case in cases} == {*STATEMENTS, ""}
    for case in cases:
        other_baseline = "over plain AO" in case.text or re.search("(?<!plain )BCD", case.text)
        assert bool(case.statement) != bool(other_baseline), case.text


def test_the_summary_judges_a_gain_against_plain_bcd_alone_and_needs_every_case():
    jobs = [*along_power("bcd", 5.2), *along_power("plain_bcd", 4.8), job("idqnn", 5, LONG)]
    jobs += along_power("plain_bcd", 4, bits=1)
    gain = summary(jobs, "Gain over BCD in dB")
    assert (gain["paper"], gain["ours"], gain["verdict"]) == ("1.2, 1", "?, 1.00", "not settled")
    for wsr, verdict in ((4.3, HOLDS), (4.1, FAILS)):
        network = job("dqnn", wsr, LONG, bits=1)
        assert summary([*jobs, network], "Gain over BCD in dB")["verdict"] == verdict


@pytest.mark.parametrize(
    ("budget", "wsr", "search", "verdict"),
    [
        (QUICK, 5.5, 6, "holds (provisional)"),
        (LONG, 5.5, 6, "holds"),
        (QUICK, 4, 6, "not settled"),
        (QUICK, 4, 4.1, "does not hold"),
    ],
)
def test_a_verdict_that_rests_on_short_training_is_provisional(budget, wsr, search, verdict):
    jobs = [job("idqnn", 5, LONG, elements=40), job("idqnn", wsr, budget, elements=60)]
    jobs.append(job("search", search, elements=60))
    assert summary(jobs, "I-DQNN's WSR")["verdict"] == verdict
    reason = row(jobs, "I-DQNN's WSR at N = 60")["because"]
    assert ("provisional" in reason) == ("provisional" in verdict)


def test_the_presets_get_a_verdict_of_their_own():
    jobs = [job("idqnn", 4, LONG, elements=size) for size in (40, 60)]
    assert summary(jobs, "I-DQNN's WSR")["presets' verdict"] == "not run"
    jobs += [job("idqnn_plus", n / 8, QUICK, elements=n, trained_at=[100, 5]) for n in (40, 60)]
    assert list(summary(jobs, "I-DQNN's WSR").values())[2:] == [
        *("4.00, 4.00", FAILS, "5.00, 7.50", "holds (provisional)")
    ]
    detail = row(jobs, "I-DQNN+'s WSR at N = 60", "claims_presets")
    assert detail["measured on"].endswith("5 epochs of 32,768 samples, trained at N = 100")
    for start in ("f_cons", "lambda", "WSR lost by the paper's c", "BCD minus AO"):
        assert summary(jobs, start)["presets' verdict"] == "does not apply"


@pytest.mark.parametrize(
    "other",
    [
        job("dqnn_plus", 9, LONG, elements=60, params={"model.name": "dqnn"}),
        job("idqnn_plus", 9, LONG, elements=60, params={"model.name": "idqnn"}),
        job("dqnn", 9, LONG, elements=60, variant="features=cascade"),
        job("idqnn", 9, LONG, elements=60, variant="one_user=True"),
        job("idqnn", 9, elements=60),
    ],
)
def test_no_other_network_counts_as_the_papers(other):
    assert not any(case.evidence for case in paper_claims(Measurements([other], [], ORIGINALS)))


def test_the_presets_borrow_neither_the_papers_lambda_nor_its_ceiling():
    jobs = [job("dqnn", 5, LONG, elements=60), *alone(5, elements=60)]
    jobs += [job("idqnn_plus", 9, QUICK, elements=60, **{"lambda": 0.44})]
    jobs += [job("idqnn_plus", 4.9, QUICK, elements=60)]
    rate = row(jobs, "I-DQNN+'s WSR at N = 60", "claims_presets")
    assert (rate["ours"], rate["verdict"]) == (pytest.approx(4.9), OPEN)


def test_a_loss_compares_networks_that_were_trained_at_one_size():
    def preset(wsr, trained_at, eta=0):
        return job("idqnn_plus", wsr, QUICK, elements=60, eta=eta, trained_at=[trained_at, 5])

    jobs = [preset(5.5, 100), preset(5, 100, eta=0.6), preset(5.8, 60)]
    loss = row(jobs, "I-DQNN+'s loss at eta = 0.6, b = 2, N = 60", "claims_presets")
    assert loss["ours"] == pytest.approx(0.5)
    assert row(jobs, "I-DQNN+'s WSR at N = 60", "claims_presets")["ours"] == pytest.approx(5.8)
