"""The paper's part of the page."""

from risbeam.report.paper.claim_tables import best_claim_tables, budget_claim_tables
from risbeam.report.paper.long_trainings import long_training_section
from risbeam.report.paper.study_charts import quantizer_charts, study_charts
from risbeam.report.paper.study_tables import study_tables
from risbeam.report.paper.wsr_charts import wsr_charts
from risbeam.report.results import Result
from risbeam.report.section import Section


def paper_sections(papers: list[Result], evidence: list[Result]) -> list[Section]:
    """`papers` come from its own sweeps. Claims and tables draw on all the `evidence` that fits."""
    if not papers:
        return []
    curves = list(wsr_charts(papers))
    figures = Section("The paper's figures", folded=[table for _, table in curves if table.rows])
    figures.pictures += [
        *(chart for chart, _ in curves),
        *study_charts(papers),
        *quantizer_charts(),
    ]
    claims = list(best_claim_tables(evidence)), list(budget_claim_tables(evidence))
    return [
        Section("The paper's claims", [], *claims),
        figures,
        long_training_section(papers),
        Section("The paper's tables", tables=list(study_tables(evidence))),
    ]
