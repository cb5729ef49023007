import pytest

from risbeam.report.build import report_sections
from risbeam.report.tables import Table

FIGURES = {
    "rates": {"x": "csi.eta", "caption": "Mine.", "differences": "bcd"},
    "numbers": {"kind": "table", "x": "csi.eta", "y": "test/wsr"},
}


@pytest.mark.parametrize(("largest", "shown"), [(0.98, True), (0.2, False)])
def test_a_large_share_stands_with_every_rate(made, largest, shown):
    jobs = [made.job("bcd", 4, {"csi.eta": eta}) for eta in (0.0, 0.3)]
    for eta, share in ((0.0, 0.05), (0.3, largest)):
        jobs.append(made.job("dqnn", 5, {"csi.eta": eta}, metrics={"test/one_user_share": share}))
    made.launch(jobs, figures=FIGURES)
    texts = {
        item.name: item.note if isinstance(item, Table) else item.caption
        for section in report_sections(made.store)
        for item in section.items
    }
    for name in ("rates", "rates_differences", "rates_differences_table", "numbers"):
        assert ("Serving one user" in texts[name]) == shown
        assert ("5 to 98 % of the test channels for DQNN." in texts[name]) == shown
