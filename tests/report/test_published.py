"""What docs/results holds comes from its archive, and the prose counts the verdicts as it does."""

import csv
from collections import Counter
from pathlib import Path

import pytest

from risbeam.report.build import report_sections
from risbeam.report.paper.verdicts import FAILS, HOLDS, OPEN
from risbeam.report.tables import to_csv
from risbeam.store.archive import Archive

ROOT = Path(__file__).parents[2]
PUBLISHED = ROOT / "docs" / "results"


def cells(text):
    def parsed(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    return [parsed(cell) for row in csv.reader(text.splitlines()) for cell in row]


def published_claims():
    with (PUBLISHED / "claims.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_archive_is_small_and_gives_every_published_figure_and_table():
    archive = Archive(PUBLISHED / "records.db")
    assert archive.path.stat().st_size < 10e6
    sections = report_sections(archive)
    pictures = {picture.name: picture for section in sections for picture in section.pictures}
    tables = {table.name: table for section in sections for table in section.tables}
    tables |= {name: picture.numbers() for name, picture in pictures.items()}
    assert {path.stem for path in PUBLISHED.glob("*.png")} <= set(pictures)
    for path in PUBLISHED.glob("*.csv"):
        expected = pytest.approx(cells(path.read_text(encoding="utf-8")), rel=1e-4, abs=1e-6)
        assert cells(to_csv(tables[path.stem])) == expected, f"{path.name}: run `make figures`"


def test_each_open_claim_says_what_it_would_take():
    for claim in published_claims():
        assert (claim["verdict"] == OPEN) == ("it would take" in claim["because"])


@pytest.mark.parametrize("page", ["README.md", "docs/results.md"])
def test_the_prose_counts_the_verdicts_as_the_table_does(page):
    count = Counter(claim["verdict"] for claim in published_claims())
    text = " ".join((ROOT / page).read_text(encoding="utf-8").split())
    assert f"{count[HOLDS]} hold, {count[FAILS]} do not, and {count[OPEN]} are not settled" in text
