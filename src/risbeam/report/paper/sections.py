"""The paper's part of the page, and which results belong to it."""

import shlex
from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

from risbeam.report.charts import Section
from risbeam.report.paper.claim_tables import claims_section
from risbeam.report.paper.figures import figures_section
from risbeam.report.paper.long_trainings import long_training_section
from risbeam.report.paper.presets import presets_section
from risbeam.report.paper.study_tables import study_tables
from risbeam.report.results import Result
from risbeam.store.records import Manifest, PlannedJob


def paper_sections(papers: list[Result], evidence: list[Result]) -> list[Section]:
    """`papers` come from its own sweeps. Claims and tables draw on all the `evidence` that fits."""
    if not papers:
        return []
    return [
        claims_section(evidence),
        presets_section(papers, evidence),
        figures_section(papers),
        long_training_section(papers),
        Section("The paper's tables", tables=list(study_tables(evidence))),
    ]


class Signature(NamedTuple):
    """What no override can take from a sweep file: its commands, and keys that it sets."""

    commands: set[str]
    keys: set[str]


_CURVES = Signature({"train", "evaluate"}, {"system.bits", "study.power_dbm", "train_at.elements"})
SIGNATURES = {
    "wsr_vs_power": _CURVES,
    "wsr_vs_elements": _CURVES,
    "wsr_vs_power_imperfect": _CURVES,
    "wsr_vs_elements_imperfect": _CURVES,
    "wsr_vs_eta": _CURVES,
    "c_search": Signature({"search-c", "train"}, {"system.bits", "system.elements", "model.c"}),
    "lambda_calibration": Signature({"calibrate"}, {"system.bits", "study.max_trials"}),
    "convergence": Signature({"train"}, {"system.bits", "study.power_dbm", "model"}),
    "claim_evidence": Signature({"train", "evaluate"}, {"system.weights", "csi.eta", "model.c"}),
    "long_trainings": Signature({"train"}, {"budget.max_epochs", "train_at.power_dbm"}),
    "fixed_users": Signature({"train", "evaluate"}, {"system.user_positions", "imitation.method"}),
    "presets": Signature(
        {"train", "evaluate", "search-c", "calibrate"}, {"budget.max_epochs", "train_at.elements"}
    ),
    "ablation": Signature({"train", "evaluate"}, {"model.features", "model.one_user"}),
}


def papers_and_users(
    results: Sequence[Result], manifests: Sequence[Manifest]
) -> tuple[list[Result], list[Result]]:
    shipped = {
        (manifest.launched, part)
        for manifest in manifests
        for part in SIGNATURES
        if _fits(part, [job for job in manifest.jobs if job.part == part])
        and not _names_own_file(manifest.command, part)
    }
    papers = [result for result in results if (result.launched, result.part) in shipped]
    return papers, [result for result in results if (result.launched, result.part) not in shipped]


def _fits(part: str, jobs: Sequence[PlannedJob]) -> bool:
    commands, keys = SIGNATURES[part]
    typed = {key for job in jobs for key in job.keys}
    # Format 1 recorded no keys.
    return {job.facts.get("command") for job in jobs} == commands and (not typed or keys <= typed)


def _names_own_file(command: str, part: str) -> bool:
    """By a path. In a checkout, the shipped files are those in sweeps/."""
    paths = [PurePath(word) for word in shlex.split(command)[2:3] if "/" in word]
    return any(path.stem == part and path.parent.name != "sweeps" for path in paths)
