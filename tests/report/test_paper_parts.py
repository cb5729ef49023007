import yaml

from risbeam.locations import SWEEPS
from risbeam.report.paper.sections import PARTS


def test_the_papers_parts_are_those_that_its_sweeps_include():
    claims, paper = (
        yaml.safe_load((SWEEPS / name).read_bytes())["include"]
        for name in ("claims.yaml", "paper.yaml")
    )
    assert {*claims, *paper} - {"paper"} == {*PARTS}
