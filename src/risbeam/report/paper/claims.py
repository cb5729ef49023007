"""The paper's numeric claims, each with the range that we accept for it."""

from collections.abc import Iterator
from math import inf

from risbeam.report.paper import published
from risbeam.report.paper.evidence import Measurements, Term
from risbeam.report.paper.published import Facts, advised_network, as_in_paper
from risbeam.report.paper.verdicts import Claim, Evidence
from risbeam.report.styles import style_of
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


def paper_claims(measured: Measurements) -> list[Claim]:
    groups = (_rates, _gains, _quantization, _bcd_losses, _network_losses, _leads, _networks)
    return [claim for group in (*groups, _tables) for claim in group(measured)]


def _label(method: Facts | str) -> str:
    return style_of(method if isinstance(method, str) else method["method"]).label


def _minus(first: Facts, second: Facts) -> tuple[Term, Term]:
    return Term(1, first), Term(-1, second)


def _around(value: float, margin: float) -> tuple[float, float, float]:
    return value, value - margin, value + margin


def _rates(measured: Measurements) -> Iterator[Claim]:
    for elements, wsr in published.IDQNN_WSR.items():
        text = f"I-DQNN's WSR at N = {elements}, b = 2"
        yield Claim(text, wsr, wsr * (1 - RATE_SHARE), inf, measured.calibrated_wsr(elements))


def _gains(measured: Measurements) -> Iterator[Claim]:
    for bits in BITS:
        network = advised_network(bits)
        rivals = {
            f"{_label(network)}'s gain over {_label(rival)}, b = {bits}": as_in_paper(rival, bits)
            for rival in RIVALS
        }
        for text, rival in rivals.items():
            gain, evidence = published.GAIN_OVER_BCD_DB[bits], _power_gain(measured, network, rival)
            yield Claim(f"{text} (dB)", gain, gain - DECIBELS, inf, evidence)
        for text, rival in rivals.items():
            gain = published.GAIN_OVER_BCD_RATE[bits]
            evidence = measured.rate_sum(*_minus(network, rival), sizes=published.SIZES)
            yield Claim(f"{text}, mean over N (bit/s/Hz)", gain, gain - EQUAL_RATES, inf, evidence)
    for bits in BITS:
        pair = _minus(as_in_paper("plain_bcd", bits), as_in_paper("plain_ao", bits))
        evidence = measured.rate_sum(*pair)
        text = f"plain BCD minus plain AO, from the same start, b = {bits} (bit/s/Hz)"
        yield Claim(text, *_around(0, EQUAL_RATES), evidence)


def _power_gain(measured: Measurements, network: Facts, rival: Facts) -> Evidence | None:
    # Plain AO's rate levels off with power, so along its curve any lead would look huge.
    if rival["method"] == "plain_ao":
        return measured.power_lead(rival, network, sign=-1)
    return measured.power_lead(network, rival)


def _quantization(measured: Measurements) -> Iterator[Claim]:
    for bcd in BCDS:
        continuous, gaps = as_in_paper(bcd, None), published.GAP_TO_CONTINUOUS_DB
        evidence = measured.power_lead(advised_network(2), continuous, sign=-1)
        text = f"I-DQNN's gap to continuous {_label(bcd)}, b = 2 (dB)"
        yield Claim(text, gaps["idqnn"], -inf, gaps["idqnn"] + DECIBELS, evidence)
        evidence = measured.power_lead(as_in_paper(bcd, 2), continuous, sign=-1)
        text = f"{_label(bcd)}'s gap to continuous phases, b = 2 (dB)"
        yield Claim(text, *_around(gaps["bcd"], DECIBELS), evidence)


def _bcd_losses(measured: Measurements) -> Iterator[Claim]:
    for bcd in BCDS:
        subject = f"{_label(bcd)}'s loss {AT_ERROR}"
        for power, loss in published.BCD_LOSS_DB.items():
            exact = as_in_paper(bcd, 1, power_dbm=power)
            evidence = measured.power_lead(exact | ERROR, exact, sign=-1)
            yield Claim(f"{subject}, b = 1, {power} dBm (dB)", *_around(loss, DECIBELS), evidence)
        for (bits, elements), gap in published.BCD_LOSS_RATE.items():
            exact = as_in_paper(bcd, bits, elements=elements)
            evidence = measured.rate_sum(*_minus(exact, exact | ERROR))
            text = f"{subject}, b = {bits}, N = {elements} (bit/s/Hz)"
            yield Claim(text, *_around(gap, ROUNDED_RATES), evidence)


def _network_losses(measured: Measurements) -> Iterator[Claim]:
    for bits in BITS:
        exact = advised_network(bits)
        evidence = measured.power_lead(exact | ERROR, exact, sign=-1)
        text = f"{_label(exact)}'s loss {AT_ERROR}, b = {bits} (dB)"
        yield Claim(text, *_around(published.IMPERFECT_LOSS_DB, DECIBELS), evidence)
    exact = advised_network(1)
    evidence = measured.rate_sum(*_minus(exact, exact | ERROR), sizes=published.SIZES)
    text = f"DQNN's loss {AT_ERROR}, b = 1, mean over N (bit/s/Hz)"
    yield Claim(text, *_around(published.DQNN_MEAN_LOSS_RATE, ROUNDED_RATES), evidence)
    for elements, gap in published.IDQNN_LOSS_RATE.items():
        exact = advised_network(2, elements=elements)
        evidence = measured.rate_sum(*_minus(exact, exact | ERROR))
        text = f"I-DQNN's loss {AT_ERROR}, b = 2, N = {elements} (bit/s/Hz)"
        yield Claim(text, *_around(gap, ROUNDED_RATES), evidence)


def _leads(measured: Measurements) -> Iterator[Claim]:
    """The paper gives no figure for these, only their sign."""
    for bits in BITS:
        for bcd in BCDS:
            network, rival = advised_network(bits), as_in_paper(bcd, bits)
            subject = f"{_label(network)}'s lead over {_label(bcd)}"
            lead = _minus(network | ERROR, rival | ERROR)
            text = f"{subject} {AT_ERROR}, b = {bits} (bit/s/Hz)"
            yield Claim(text, 0, 0, inf, measured.rate_sum(*lead))
            text = f"{subject} grows with eta, b = {bits}: its rise from 0 to 0.6 (bit/s/Hz)"
            yield Claim(text, 0, 0, inf, measured.rate_sum(*lead, *_minus(rival, network)))


def _networks(measured: Measurements) -> Iterator[Claim]:
    for bits in BITS:
        pair = _minus(as_in_paper("idqnn", bits), as_in_paper("dqnn", bits))
        text = f"I-DQNN minus DQNN, b = {bits}, mean over N (bit/s/Hz)"
        yield Claim(text, *_around(0, EQUAL_RATES), measured.rate_sum(*pair, sizes=published.SIZES))
    pair = _minus(as_in_paper("dqnn", 1), advised_network(1))
    text = "c = 1 suffices for b = 1: searched c minus c = 1, mean over N (bit/s/Hz)"
    yield Claim(text, 0, -inf, EQUAL_RATES, measured.rate_sum(*pair, sizes=published.SIZES))
    for method in ("dqnn", "idqnn"):
        text, epochs = f"Epochs for {_label(method)} to converge", published.CONVERGENCE_EPOCHS
        evidence = measured.epochs_to_converge(method)
        yield Claim(text, epochs, -inf, epochs, evidence, needs_convergence=True)


def _tables(measured: Measurements) -> Iterator[Claim]:
    for bits, by_size in published.BEST_C.items():
        for elements, c in by_size.items():
            # Judged by what it costs: the WSR is so flat in c that its peak is mostly noise.
            found, evidence = measured.cost_of_c(c, bits, elements) or ([], None)
            ours = f" (ours: {', '.join(f'{each:g}' for each in found)})" if found else ""
            text = f"c = {c} is best at N = {elements}, b = {bits}{ours}: WSR lost by it (bit/s/Hz)"
            yield Claim(text, 0, -inf, EQUAL_RATES, evidence)
    for elements, (f_cons, wsr, penalty) in published.CALIBRATION.items():
        where, soft = f"at N = {elements}", measured.soft_wsr(elements)
        yield Claim(f"Soft WSR_c {where}", wsr, wsr * (1 - RATE_SHARE), inf, soft)
        evidence = measured.calibration(elements, lambda job: job.run.metrics["val/f_cons"])
        yield Claim(f"f_cons {where}", *_around(f_cons, TABLE_SHARE * f_cons), evidence)
        evidence = measured.calibration(elements, lambda job: calibrated_lambda(job.run.metrics))
        yield Claim(f"lambda {where}", *_around(penalty, TABLE_SHARE * penalty), evidence)
