"""What docs/results holds comes from its archive, and the prose counts the verdicts as it does."""

import csv
import re
from collections import Counter
from pathlib import Path

import pytest

from risbeam.launch.reporting import figures_now
from risbeam.report.build import report_sections
from risbeam.report.paper.verdicts import FAILS, HOLDS, OPEN, PROVISIONAL, UNSETTLED
from risbeam.report.results import load_results
from risbeam.report.tables import to_csv
from risbeam.store.archive import Archive

ROOT = Path(__file__).parents[2]
PUBLISHED = ROOT / "docs" / "results"


def cells(text, number=float):
    def parsed(cell):
        try:
            return number(cell)
        except ValueError:
            return cell

    return [parsed(cell) for row in csv.reader(text.splitlines()) for cell in row]


def roughly(cell):
    return pytest.approx(float(cell), rel=1e-4, abs=1e-6)


def published_claims(name="claims.csv"):
    with (PUBLISHED / name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def sections():
    archive = Archive(PUBLISHED / "records.db")
    return report_sections(archive, figures_now)


@pytest.mark.slow
def test_the_archive_is_small_and_gives_every_published_figure_and_table(sections):
    assert (PUBLISHED / "records.db").stat().st_size < 10e6
    pictures = {picture.name: picture for section in sections for picture in section.pictures}
    tables = {table.name: table for each in sections for table in each.tables}
    tables |= {name: picture.numbers() for name, picture in pictures.items()}
    assert {path.stem for path in PUBLISHED.glob("*.png")} <= set(pictures)
    for path in PUBLISHED.glob("*.csv"):
        expected = cells(path.read_text(encoding="utf-8"), roughly)
        assert cells(to_csv(tables[path.stem])) == expected, f"{path.name}: run `make figures`"


def test_a_caption_leaves_out_keys_that_only_another_part_of_the_sweep_sets(sections):
    captions = {each.name: each.caption for section in sections for each in section.pictures}
    assert "N = 50" in captions["wsr_vs_power_quick"]
    assert "user_positions" not in captions["wsr_vs_power_quick"]


def test_each_open_claim_says_what_it_would_take():
    for claim in published_claims():
        assert (claim["verdict"] == OPEN) == ("it would take" in claim["because"])


@pytest.mark.parametrize("page", ["README.md", "docs/results.md"])
def test_the_prose_counts_the_verdicts_as_the_table_does(page):
    claims = published_claims("claims_summary.csv")
    count = Counter(claim["verdict"].removesuffix(PROVISIONAL) for claim in claims)
    text = " ".join((ROOT / page).read_text(encoding="utf-8").split())
    counts = f"{count[HOLDS]} hold, {count[FAILS]} do not, and {count[UNSETTLED]} are not settled"
    assert f"its {len(claims)} claims" in text and counts in text


def test_the_readme_has_the_published_table():
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    rows = published_claims("headline_quick.csv")
    means, highs = (
        [float(row[f"WSR (bit/s/Hz){end}"]) for row in rows] for end in ("", ", 95 % high")
    )
    expected = [f"{mean:.2f} ± {high - mean:.2f}" for mean, high in zip(means, highs, strict=True)]
    assert sorted(re.findall(r"[\d.]+ ± [\d.]+", text)) == sorted(expected) and len(rows) == 15


def test_the_prose_lists_each_claim_with_its_verdict():
    lines = (ROOT / "docs" / "results.md").read_text(encoding="utf-8").splitlines()
    for claim in published_claims("claims_summary.csv"):
        cells = " | ".join(claim[column] for column in ("claim", "paper", "ours", "verdict"))
        assert any(line.startswith(f"| {cells} |") for line in lines), cells


@pytest.mark.slow
def test_new_jobs_count_towards_the_published_claims(run, store):
    words = "method=random", "system.elements=4", "archive=mine.db"
    run("evaluate", *words, "system.user_positions=null,[[48.8,10],[51.2,10.5]]")
    drawn, fixed = load_results(Archive("mine.db"))
    published = {job["scene"]: job for job in load_results(Archive(PUBLISHED / "records.db"))}
    for job in (drawn, fixed):
        facts = ("paper_scene", "fixed_users", "unweighted_scene")
        assert [job[fact] for fact in facts] == [published[job["scene"]][fact] for fact in facts]
    assert drawn["paper_scene"] and fixed["fixed_users"]
