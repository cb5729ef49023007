"""The paper's numeric claims, each with the range that we accept for it."""

from collections.abc import Iterator, Sequence
from math import inf
from operator import itemgetter

from risbeam.report.captions import seeds_text
from risbeam.report.paper import values as paper
from risbeam.report.paper.evidence import Measurements, as_in_paper
from risbeam.report.paper.verdicts import Claim
from risbeam.report.results import Result, grouped
from risbeam.report.styles import style_of
from risbeam.report.tables import Cell, Table, file_stem

RATE_SHARE, TABLE_SHARE, DECIBELS, EQUAL_RATES = 0.03, 0.10, 0.5, 0.05

NOTE = (
    "A claim holds if our 95 % interval lies in the accepted range. It does not hold if the "
    "interval lies outside, and either no training is involved, the training was the paper's in "
    "full, or search in the network's place would miss it too. Soft WSR_c, f_cons and lambda are "
    "validation means, with an interval only over several seeds. Scheme 4 and BCD are risbeam's "
    "implementations, and the paper leaves the noise, the weights and the array's shape open."
)


def claim_tables(results: list[Result]) -> Iterator[Table]:
    own = (result for result in results if result["paper_scene"])
    header = ["claim", "paper", "accepted", "ours", "95 % low", "95 % high", "verdict", "because"]
    header.append("measured on")
    for (budget, _), jobs in grouped(own, itemgetter("budget", "scene")).items():
        measured = Measurements(jobs)
        rows = [_row(claim) for claim in (*_comparisons(measured), *_tables(measured))]
        title = f"The paper's claims, budget {budget}, {len(jobs[0].wsr):,} test channels"
        yield Table(file_stem("claims", budget), title, header, rows, NOTE)


def _row(claim: Claim) -> list[Cell]:
    ours: list[Cell] = [None, None, None]
    if claim.evidence and claim.evidence.ours:
        value, low, high = claim.evidence.ours
        ours = [value, low, high] if low < high else [value, None, None]
    basis = _basis(claim.evidence.jobs) if claim.evidence else None
    return [claim.text, claim.paper, claim.accepted, *ours, *claim.verdict(), basis]


def _basis(jobs: Sequence[Result]) -> str:
    def listed(fact: str) -> str:
        return ", ".join(f"{value:g}" for value in sorted({job[fact] for job in jobs}))

    parts = [f"N = {listed('elements')}", f"{listed('power_dbm')} dBm", seeds_text(jobs).lower()]
    if epochs := max(len(job.run.history) for job in jobs):
        parts.append(f"up to {epochs} epochs")
    return "; ".join(parts)


def _comparisons(measured: Measurements) -> Iterator[Claim]:
    for elements, wsr in paper.IDQNN_WSR.items():
        text = f"I-DQNN's WSR at N = {elements}, b = 2"
        yield Claim(text, wsr, wsr * (1 - RATE_SHARE), inf, measured.calibrated_wsr(elements))
    for bits in (1, 2):
        idqnn, bcd = as_in_paper("idqnn", bits), as_in_paper("bcd", bits)
        gain, evidence = paper.GAIN_OVER_BCD_DB[bits], measured.power_gap(idqnn, bcd, "better")
        yield Claim(
            f"I-DQNN's gain over BCD, b = {bits} (dB)", gain, gain - DECIBELS, inf, evidence
        )
        gain, evidence = paper.GAIN_OVER_BCD_RATE[bits], measured.rate_gap(idqnn, bcd, "better")
        text = f"I-DQNN's gain over BCD, b = {bits}, mean over N (bit/s/Hz)"
        yield Claim(text, gain, gain - EQUAL_RATES, inf, evidence)
    for method, gap in paper.GAP_TO_CONTINUOUS_DB.items():
        learned = method == "idqnn"
        pair = as_in_paper("bcd", None), as_in_paper(method, 2)
        evidence = measured.power_gap(*pair, "worse" if learned else None)
        text = f"{'I-DQNN' if learned else 'BCD'}'s gap to continuous phases, b = 2 (dB)"
        yield Claim(text, gap, -inf if learned else gap - DECIBELS, gap + DECIBELS, evidence)
    for bits in (1, 2):
        idqnn, loss = as_in_paper("idqnn", bits), paper.IMPERFECT_LOSS_DB
        evidence = measured.power_gap(idqnn, idqnn | {"eta": paper.IMPERFECT_ETA})
        text = f"I-DQNN's loss at eta = {paper.IMPERFECT_ETA}, b = {bits} (dB)"
        yield Claim(text, loss, loss - DECIBELS, loss + DECIBELS, evidence)
        evidence = measured.rate_gap(idqnn, as_in_paper("dqnn", bits))
        text = f"I-DQNN minus DQNN, b = {bits}, mean over N (bit/s/Hz)"
        yield Claim(text, 0, -EQUAL_RATES, EQUAL_RATES, evidence)
    evidence = measured.rate_gap(as_in_paper("dqnn", 1), as_in_paper("dqnn", 1, c=1))
    text = "c = 1 suffices for b = 1: searched c minus c = 1, mean over N (bit/s/Hz)"
    yield Claim(text, 0, -inf, EQUAL_RATES, evidence)
    for method in ("dqnn", "idqnn"):
        text, epochs = f"Epochs for {style_of(method).label} to converge", paper.CONVERGENCE_EPOCHS
        evidence = measured.epochs_to_converge(method)
        yield Claim(text, epochs, -inf, epochs, evidence, needs_full_training=True)


def _tables(measured: Measurements) -> Iterator[Claim]:
    def near(value: float) -> tuple[float, float, float]:
        return value, value * (1 - TABLE_SHARE), value * (1 + TABLE_SHARE)

    for bits, by_size in paper.BEST_C.items():
        for elements, c in by_size.items():
            # Judged by what it costs: the WSR is so flat in c that its peak is mostly noise.
            found, evidence = measured.cost_of_c(c, bits, elements) or (None, None)
            ours = f" (ours: {found:g})" if found else ""
            text = f"c = {c} is best at N = {elements}, b = {bits}{ours}: WSR lost by it (bit/s/Hz)"
            yield Claim(text, 0, -inf, EQUAL_RATES, evidence)
    for elements, (f_cons, wsr, penalty) in paper.CALIBRATION.items():
        where = f"at N = {elements}"
        evidence = measured.calibration(elements, 0, "val/wsr_soft")
        yield Claim(f"Soft WSR_c {where}", wsr, wsr * (1 - RATE_SHARE), inf, evidence)
        yield Claim(
            f"f_cons {where}", *near(f_cons), measured.calibration(elements, 0, "val/f_cons")
        )
        yield Claim(f"lambda {where}", *near(penalty), measured.calibration(elements, 1, "lambda"))
