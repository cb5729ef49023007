import pytest

from risbeam.launch.planning.sweep_files import sweep_lines
from risbeam.locations import SWEEPS
from risbeam.report.paper.sections import SIGNATURES, papers_and_users
from risbeam.report.results import load_results
from risbeam.store.records import Manifest, PlannedJob


@pytest.mark.parametrize("budget", ["smoke", "quick", "paper"])
def test_the_signatures_are_those_of_the_shipped_files(budget):
    lines = list(sweep_lines(SWEEPS / "claims.yaml", budget, budget))
    assert {line.part for line in lines} == set(SIGNATURES)
    for part, signature in SIGNATURES.items():
        own = [line for line in lines if line.part == part]
        assert {line.command for line in own} == signature.commands
        assert {word.partition("=")[0] for line in own for word in line.overrides} >= signature.keys


@pytest.mark.parametrize(
    ("target", "shipped"),
    [("paper", True), ("sweeps/convergence.yaml", True), ("mine/convergence.yaml", False)],
)
def test_in_format_1_the_path_tells_a_users_file(made, target, shipped):
    key, facts, _ = made.job("dqnn", 1)
    jobs = [PlannedJob(key, "", "convergence", facts)]
    made.store.save_manifest(Manifest("convergence", f"risbeam sweep {target}", 1.0, jobs))
    papers, users = papers_and_users(load_results(made.store), made.store.manifests())
    assert (len(papers), len(users)) == (shipped, not shipped)
