"""The claims as tables: from the best evidence for each reading, and from each budget alone."""

from collections.abc import Iterator, Sequence
from operator import itemgetter

from risbeam.report.captions import seeds_text
from risbeam.report.paper.claims import paper_claims
from risbeam.report.paper.evidence import Measurements
from risbeam.report.paper.selection import effort, training_text
from risbeam.report.paper.verdicts import Claim, Evidence
from risbeam.report.results import Result, grouped, listed
from risbeam.report.tables import Cell, Table, file_stem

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


def best_claim_tables(results: list[Result]) -> Iterator[Table]:
    """Each row rests on the longest trainings that can measure it, whatever their budget."""
    readings = (job for job in results if job["paper_scene"] or job["fixed_users"])
    scenes = grouped(readings, itemgetter("scene")).values()
    for jobs in sorted(scenes, key=lambda jobs: (not jobs[0]["paper_scene"], -len(jobs))):
        claims, name = paper_claims(_measurements(jobs, results)), "claims"
        if jobs[0]["fixed_users"]:
            claims = [claim for claim in claims if claim.evidence and not claim.evidence.lacking]
            name += "_fixed_users"
        if claims:
            subject = f"{reading_text(jobs[0])}, from the longest trainings"
            yield _table(name, subject, claims, jobs, NOTE if name == "claims" else "")


def budget_claim_tables(results: list[Result]) -> Iterator[Table]:
    own = (result for result in results if result["paper_scene"])
    for (budget, _), jobs in grouped(own, itemgetter("budget", "scene")).items():
        claims = paper_claims(_measurements(jobs, results))
        yield _table(file_stem("claims", budget), f"budget {budget}", claims, jobs)


def reading_text(job: Result) -> str:
    places = " and ".join(f"({x:g}, {y:g})" for x, y in job["fixed_users"] or [])
    return f"users fixed at {places}" if places else "users drawn anew"


def _measurements(jobs: list[Result], results: list[Result]) -> Measurements:
    scene = jobs[0]["scene"]
    return Measurements(jobs, [job for job in results if job["unweighted_scene"] == scene])


def _table(
    name: str, subject: str, claims: Sequence[Claim], jobs: Sequence[Result], note: str = ""
) -> Table:
    title = f"The paper's claims, {subject}, {len(jobs[0].wsr):,} test channels"
    return Table(name, title, HEADER, [_row(claim) for claim in claims], note)


def _row(claim: Claim) -> list[Cell]:
    ours: list[Cell] = [None, None, None]
    if claim.evidence and claim.evidence.ours:
        value, low, high = claim.evidence.ours
        ours = [value, low, high] if low < high else [value, None, None]
    basis = _basis(claim.evidence) if claim.evidence else None
    return [claim.text, claim.paper, claim.accepted, *ours, *claim.verdict(), basis]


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
