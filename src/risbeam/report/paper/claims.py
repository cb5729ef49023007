"""The paper's numeric claims, each with the range that we accept for it."""

from collections.abc import Iterator
from itertools import product
from math import inf

from risbeam.report.paper import published
from risbeam.report.paper.evidence import Measurements, Term
from risbeam.report.paper.published import Facts, as_in_paper
from risbeam.report.paper.verdicts import Claim
from risbeam.report.styles import series_label
from risbeam.studies.calibration import calibrated_lambda

RATE_SHARE, TABLE_SHARE, DECIBELS, EQUAL_RATES = 0.03, 0.10, 0.5, 0.05
# The paper gives its losses in bit/s/Hz to one decimal, which adds as much again.
ROUNDED_RATES = 0.1
BITS = (1, 2)
BCDS = ("plain_bcd", "bcd")
# The paper finds its AO and its BCD equal, so a gain over one is a gain over the other.
RIVALS = ("plain_ao", *BCDS)
ERROR = {"eta": published.IMPERFECT_ETA}
AT_ERROR = f"at eta = {published.IMPERFECT_ETA}"
# Each claim of the paper once, in the order of the summary. BCD stands for plain BCD.
STATEMENTS = {
    "rates": "I-DQNN's WSR at N = 40, 60",
    "gain in dB": "Gain over BCD in dB, b = 1, 2",
    "gain in rate": "Gain over BCD in WSR, mean over N, b = 1, 2",
    "gap": "I-DQNN's gap to continuous BCD in dB",
    "lead": f"Lead over BCD {AT_ERROR}, b = 1, 2",
    "growing lead": f"Lead over BCD {AT_ERROR} minus that at eta = 0, b = 1, 2",
    "loss in dB": f"The networks' loss {AT_ERROR} in dB, b = 1, 2",
    "loss in rate": f"The networks' loss {AT_ERROR} in WSR: b = 1; b = 2 at N = 60, 100",
    "equal networks": "I-DQNN minus DQNN, b = 1, 2",
    "convergence": "Epochs for DQNN and I-DQNN to converge",
    "c for 1 bit": "WSR lost by c = 1 at b = 1: mean, and each N",
    "c for 2 bits": "WSR lost by the paper's c at b = 2, each N",
    "soft rates": "Soft WSR_c, each N",
    "f_cons": "f_cons, each N",
    "lambda": "lambda, each N",
    "equal baselines": "BCD minus AO, b = 1, 2",
    "BCD's gap": "BCD's gap to continuous phases in dB",
    "BCD's loss in dB": f"BCD's loss {AT_ERROR} in dB, at 6, 10 dBm",
    "BCD's loss in rate": f"BCD's loss {AT_ERROR} in WSR: b = 1, then 2, at N = 60, 100",
}


def paper_claims(measured: Measurements) -> list[Claim]:
    """Every case of every claim."""
    others = (_baselines, _bcd_losses, _networks, _tables)
    return performance_claims(measured) + [claim for group in others for claim in group(measured)]


def performance_claims(measured: Measurements) -> list[Claim]:
    """The cases about the networks' rates and gains, which other networks can be held to."""
    groups = (_rates, _gains, _gaps, _network_losses, _leads)
    return [claim for group in groups for claim in group(measured)]


def _against(baseline: str, statement: str) -> str:
    """Only the baseline nearest to the paper's counts, and the others are detail."""
    return statement if baseline == "plain_bcd" else ""


def _label(method: Facts | str) -> str:
    return series_label(method if isinstance(method, str) else method["method"])


def _minus(first: Facts, second: Facts) -> tuple[Term, Term]:
    return (1, first), (-1, second)


def _around(value: float, margin: float) -> tuple[float, float, float]:
    return value, value - margin, value + margin


def _rates(measured: Measurements) -> Iterator[Claim]:
    for elements, wsr in published.IDQNN_WSR.items():
        text = f"{_label(measured.networks.idqnn)}'s WSR at N = {elements}, b = 2"
        evidence = measured.calibrated_wsr(elements)
        yield Claim(text, wsr, wsr * (1 - RATE_SHARE), inf, evidence, "rates")


def _gains(measured: Measurements) -> Iterator[Claim]:
    for bits, name in product(BITS, RIVALS):
        network, rival = measured.networks.advised(bits), as_in_paper(name, bits)
        subject = f"{_label(network)}'s gain over {_label(rival)}, b = {bits}"
        gain, text = published.GAIN_OVER_BCD_DB[bits], f"{subject} (dB)"
        # Plain AO's rate levels off with power, so along its curve any lead would look huge.
        sides = (rival, network, -1) if name == "plain_ao" else (network, rival, 1)
        evidence = measured.power_lead(*sides)
        yield Claim(text, gain, gain - DECIBELS, inf, evidence, _against(name, "gain in dB"))
        gain, text = published.GAIN_OVER_BCD_RATE[bits], f"{subject}, mean over N (bit/s/Hz)"
        evidence = measured.rate_sum(*_minus(network, rival), sizes=published.SIZES)
        yield Claim(text, gain, gain - EQUAL_RATES, inf, evidence, _against(name, "gain in rate"))


def _gaps(measured: Measurements) -> Iterator[Claim]:
    network, gap = measured.networks.advised(2), published.GAP_TO_CONTINUOUS_DB["idqnn"]
    for bcd in BCDS:
        evidence = measured.power_lead(network, as_in_paper(bcd, None), sign=-1)
        text = f"{_label(network)}'s gap to continuous {_label(bcd)}, b = 2 (dB)"
        yield Claim(text, gap, -inf, gap + DECIBELS, evidence, _against(bcd, "gap"))


def _baselines(measured: Measurements) -> Iterator[Claim]:
    for bits in BITS:
        pair = _minus(as_in_paper("plain_bcd", bits), as_in_paper("plain_ao", bits))
        text = f"plain BCD minus plain AO, from the same start, b = {bits} (bit/s/Hz)"
        yield Claim(text, *_around(0, EQUAL_RATES), measured.rate_sum(*pair), "equal baselines")
    gap = published.GAP_TO_CONTINUOUS_DB["bcd"]
    for bcd in BCDS:
        evidence = measured.power_lead(as_in_paper(bcd, 2), as_in_paper(bcd, None), sign=-1)
        text = f"{_label(bcd)}'s gap to continuous phases, b = 2 (dB)"
        yield Claim(text, *_around(gap, DECIBELS), evidence, _against(bcd, "BCD's gap"))


def _bcd_losses(measured: Measurements) -> Iterator[Claim]:
    for bcd in BCDS:
        subject = f"{_label(bcd)}'s loss {AT_ERROR}"
        for power, loss in published.BCD_LOSS_DB.items():
            exact = as_in_paper(bcd, 1, power_dbm=power)
            evidence = measured.power_lead(exact | ERROR, exact, sign=-1)
            text = f"{subject}, b = 1, {power} dBm (dB)"
            yield Claim(text, *_around(loss, DECIBELS), evidence, _against(bcd, "BCD's loss in dB"))
        for (bits, elements), gap in published.BCD_LOSS_RATE.items():
            exact = as_in_paper(bcd, bits, elements=elements)
            evidence = measured.rate_sum(*_minus(exact, exact | ERROR))
            text = f"{subject}, b = {bits}, N = {elements} (bit/s/Hz)"
            statement = _against(bcd, "BCD's loss in rate")
            yield Claim(text, *_around(gap, ROUNDED_RATES), evidence, statement)


def _network_losses(measured: Measurements) -> Iterator[Claim]:
    for bits in BITS:
        exact = measured.networks.advised(bits)
        evidence = measured.power_lead(exact | ERROR, exact, sign=-1)
        text = f"{_label(exact)}'s loss {AT_ERROR}, b = {bits} (dB)"
        yield Claim(text, *_around(published.IMPERFECT_LOSS_DB, DECIBELS), evidence, "loss in dB")
    exact = measured.networks.advised(1)
    evidence = measured.rate_sum(*_minus(exact, exact | ERROR), sizes=published.SIZES)
    text = f"{_label(exact)}'s loss {AT_ERROR}, b = 1, mean over N (bit/s/Hz)"
    accepted = _around(published.DQNN_MEAN_LOSS_RATE, ROUNDED_RATES)
    yield Claim(text, *accepted, evidence, "loss in rate")
    for elements, gap in published.IDQNN_LOSS_RATE.items():
        exact = measured.networks.advised(2, elements=elements)
        evidence = measured.rate_sum(*_minus(exact, exact | ERROR))
        text = f"{_label(exact)}'s loss {AT_ERROR}, b = 2, N = {elements} (bit/s/Hz)"
        yield Claim(text, *_around(gap, ROUNDED_RATES), evidence, "loss in rate")


def _leads(measured: Measurements) -> Iterator[Claim]:
    """The paper gives no figure for these, only their sign."""
    for bits, bcd in product(BITS, BCDS):
        network, rival = measured.networks.advised(bits), as_in_paper(bcd, bits)
        subject = f"{_label(network)}'s lead over {_label(bcd)}"
        lead = _minus(network | ERROR, rival | ERROR)
        text = f"{subject} {AT_ERROR}, b = {bits} (bit/s/Hz)"
        yield Claim(text, 0, 0, inf, measured.rate_sum(*lead), _against(bcd, "lead"))
        text = f"{subject} grows with eta, b = {bits}: its rise from 0 to 0.6 (bit/s/Hz)"
        evidence = measured.rate_sum(*lead, *_minus(rival, network))
        yield Claim(text, 0, 0, inf, evidence, _against(bcd, "growing lead"))


def _networks(measured: Measurements) -> Iterator[Claim]:
    for bits in BITS:
        pair = _minus(as_in_paper("idqnn", bits), as_in_paper("dqnn", bits))
        text = f"I-DQNN minus DQNN, b = {bits}, mean over N (bit/s/Hz)"
        evidence = measured.rate_sum(*pair, sizes=published.SIZES)
        yield Claim(text, *_around(0, EQUAL_RATES), evidence, "equal networks")
    pair = _minus(as_in_paper("dqnn", 1), measured.networks.advised(1))
    text = "c = 1 suffices for b = 1: searched c minus c = 1, mean over N (bit/s/Hz)"
    evidence = measured.rate_sum(*pair, sizes=published.SIZES)
    yield Claim(text, 0, -inf, EQUAL_RATES, evidence, "c for 1 bit")
    for method in ("dqnn", "idqnn"):
        text, epochs = f"Epochs for {_label(method)} to converge", published.CONVERGENCE_EPOCHS
        evidence = measured.epochs_to_converge(method)
        yield Claim(text, epochs, -inf, epochs, evidence, "convergence", needs_convergence=True)


def _tables(measured: Measurements) -> Iterator[Claim]:
    for bits, by_size in published.BEST_C.items():
        for elements, c in by_size.items():
            # Judged by what it costs: the WSR is so flat in c that its peak is mostly noise.
            found, evidence = measured.cost_of_c(c, bits, elements) or ([], None)
            ours = f" (ours: {', '.join(f'{each:g}' for each in found)})" if found else ""
            text = f"c = {c} is best at N = {elements}, b = {bits}{ours}: WSR lost by it (bit/s/Hz)"
            statement = "c for 1 bit" if bits == 1 else "c for 2 bits"
            yield Claim(text, 0, -inf, EQUAL_RATES, evidence, statement)
    for elements, (f_cons, wsr, penalty) in published.CALIBRATION.items():
        where, soft = f"at N = {elements}", measured.soft_wsr(elements)
        yield Claim(f"Soft WSR_c {where}", wsr, wsr * (1 - RATE_SHARE), inf, soft, "soft rates")
        evidence = measured.calibration(elements, lambda job: job.run.metrics["val/f_cons"])
        yield Claim(f"f_cons {where}", *_around(f_cons, TABLE_SHARE * f_cons), evidence, "f_cons")
        evidence = measured.calibration(elements, lambda job: calibrated_lambda(job.run.metrics))
        yield Claim(f"lambda {where}", *_around(penalty, TABLE_SHARE * penalty), evidence, "lambda")
