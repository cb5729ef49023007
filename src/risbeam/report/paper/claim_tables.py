"""The claims as tables: a summary with each claim once, and every case with its evidence."""

from collections.abc import Iterator, Sequence
from operator import attrgetter, itemgetter

from risbeam.report.captions import seeds_text
from risbeam.report.charts import Item, Section
from risbeam.report.current import up_to_date
from risbeam.report.paper.claims import STATEMENTS, paper_claims, performance_claims
from risbeam.report.paper.evidence import Measurements
from risbeam.report.paper.published import ORIGINALS, PRESETS, Networks
from risbeam.report.paper.selection import effort, listed, training_text
from risbeam.report.paper.verdicts import Claim, Evidence, joint_verdict
from risbeam.report.results import Result, grouped
from risbeam.report.tables import Cell, Table
from risbeam.report.wording import file_stem, joined

HEADER = [
    *("claim", "paper", "accepted", "ours", "95 % low", "95 % high"),
    *("verdict", "because", "measured on"),
]
NOTE = (
    "A claim holds if our 95 % interval lies in the accepted range. It does not hold if the "
    "interval lies outside and more training cannot be the cure: none is involved, it converged, "
    "search in the network's place would miss too, or the network settles on one user and the "
    "one-user optimum would miss. Soft WSR_c, the penalty f_cons and its weight lambda are "
    "validation means of the pre-training, with an interval only over several seeds. "
    "BCD is risbeam's; plain BCD and plain AO have one random "
    "start and plain WMMSE. The paper leaves the noise, the weights and the array's shape open."
)
SUMMARY_HEADER = ["claim", "paper", "ours", "verdict", "presets", "presets' verdict"]
SUMMARY_NOTE = (
    "Each claim counts once, with plain BCD as the paper's BCD. It holds if all of its cases do, "
    "and does not hold if any does not. A provisional verdict rests on a training that has not "
    "converged. The presets are DQNN+ and I-DQNN+, in the places of the paper's networks. Each N "
    "means 20, 40, 60, 80 and 100. The tables below have each case, and the other baselines."
)


def claims_section(results: list[Result]) -> Section:
    """Each case rests on the longest trainings that can measure it, or on one budget alone."""
    tables, drawn = list[Item](), [job for job in results if job["paper_scene"]]
    for jobs in _scenes(drawn):
        claims = paper_claims(_measurements(jobs, results))
        # Other sweeps may run the presets with another c, lambda or training.
        shipped = [job for job in jobs if job.part == "presets" or not job["training"]]
        presets = performance_claims(_measurements(shipped, results, PRESETS))
        longest = f"{reading_text(jobs[0])}, from the longest trainings"
        tables += [_summary(claims, presets, jobs), _table("claims", longest, claims, jobs, NOTE)]
        if any(claim.evidence for claim in presets):
            tables.append(_table("claims_presets", f"with the presets, {longest}", presets, jobs))
    for jobs in _scenes([job for job in results if job["fixed_users"]]):
        claims = paper_claims(_measurements(jobs, results))
        if claims := [claim for claim in claims if claim.evidence and not claim.evidence.lacking]:
            longest = f"{reading_text(jobs[0])}, from the longest trainings"
            tables.append(_table("claims_fixed_users", longest, claims, jobs))
    for (budget, _), jobs in grouped(drawn, itemgetter("budget", "scene")).items():
        claims = paper_claims(_measurements(jobs, results))
        tables.append(_table(file_stem("claims", budget), f"budget {budget}", claims, jobs))
    return Section("The paper's claims", tables)


def reading_text(job: Result) -> str:
    places = " and ".join(f"({x:g}, {y:g})" for x, y in job["fixed_users"] or [])
    return f"users fixed at {places}" if places else "users drawn anew"


def _scenes(jobs: list[Result]) -> list[list[Result]]:
    """The jobs on each set of channels. The set with the most gets the plain file name."""
    return sorted(grouped(jobs, itemgetter("scene")).values(), key=len, reverse=True)


def _measurements(
    jobs: list[Result], results: list[Result], networks: Networks = ORIGINALS
) -> Measurements:
    scenes = {job["scene"] for job in jobs}
    reweighted = [job for job in results if job["unweighted_scene"] in scenes]
    return Measurements(up_to_date(jobs), reweighted, networks)


def _summary(claims: Sequence[Claim], presets: Sequence[Claim], jobs: Sequence[Result]) -> Table:
    originals, second = (grouped(each, attrgetter("statement")) for each in (claims, presets))
    rows: list[list[Cell]] = []
    for statement, text in STATEMENTS.items():
        cases, with_presets = originals[statement], second.get(statement, [])
        second_verdict = "not run" if with_presets else "does not apply"
        if any(case.evidence for case in with_presets):
            second_verdict = joint_verdict(with_presets)
        ours = _our_values(cases), joint_verdict(cases), _our_values(with_presets), second_verdict
        rows.append([text, _papers_values(cases), *ours])
    title = f"The paper's claims in short, {len(jobs[0].wsr):,} test channels"
    return Table("claims_summary", title, SUMMARY_HEADER, rows, SUMMARY_NOTE)


def _papers_values(cases: Sequence[Claim]) -> str:
    values = [f"{case.paper:g}" for case in cases]
    if len(set(values)) > 1:
        return ", ".join(values)
    return "above 0" if cases[0].paper == cases[0].low == 0 else values[0]


def _our_values(cases: Sequence[Claim]) -> str:
    def text(case: Claim) -> str:
        if not case.evidence or not case.evidence.ours or case.evidence.lacking:
            return "?"
        value = case.evidence.ours.value
        # A hyphen in front would make a spreadsheet read the cell as a formula.
        return f"{value:z.{0 if case.needs_convergence else 2}f}".replace("-", "\N{MINUS SIGN}")

    return ", ".join(map(text, cases)) if any(case.evidence for case in cases) else ""


def _table(
    name: str, subject: str, claims: Sequence[Claim], jobs: Sequence[Result], note: str = ""
) -> Table:
    title = f"The paper's claims, {subject}, {len(jobs[0].wsr):,} test channels"
    return Table(name, title, HEADER, [_row(claim) for claim in claims], note, folded=True)


def _row(claim: Claim) -> list[Cell]:
    ours = claim.evidence.ours.cells if claim.evidence and claim.evidence.ours else [None] * 3
    basis = _basis(claim.evidence) if claim.evidence else None
    verdict, reason = claim.verdict()
    if claim.is_provisional:
        reason = joined(reason, "provisional, as a training has not converged", by="; ")
    return [claim.text, claim.paper, claim.accepted, *ours, verdict, reason, basis]


def _basis(evidence: Evidence) -> str:
    def by_size(kinds: dict[str, list[Result]]) -> Iterator[str]:
        for text, same in kinds.items():
            yield f"{text} (N = {listed(same, 'elements')})" if len(kinds) > 1 else text

    jobs, networks = evidence.jobs, sorted(evidence.networks, key=effort)
    sizes = grouped(networks or jobs, itemgetter("elements"))
    seeds = grouped(networks or jobs, lambda job: seeds_text(sizes[job["elements"]]).lower())
    budgets = [*by_size(grouped(networks, training_text))] or ["no training"]
    place = f"N = {listed(jobs, 'elements')}", f"{listed(jobs, 'power_dbm')} dBm"
    unpaired = ", ".join(map(str, evidence.unpaired))
    remark = [f"of these, {unpaired} on one side only"] if unpaired else []
    return "; ".join([reading_text(jobs[0]), *place, *by_size(seeds), *remark, *budgets])
