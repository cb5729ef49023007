"""A row for every result."""

from risbeam.report.charts import INTERVAL_HEADER, WSR
from risbeam.report.results import Result
from risbeam.report.statistics import mean_estimate
from risbeam.report.tables import Cell, Table
from risbeam.store.records import user_rates

SETTING_HEADER = ["N", "b", "dBm", "eta", "seed"]
TESTED_HEADER = ["hard test WSR", *INTERVAL_HEADER, "rate per user", "a user unserved"]


def all_results(results: list[Result]) -> Table:
    rows = [
        [
            job.part,
            job.run.name,
            job["budget"],
            *setting_cells(job),
            *tested_cells(job),
            job.run.run_id,
        ]
        for job in results
    ]
    header = ["sweep", "run", "budget", *SETTING_HEADER, *TESTED_HEADER, "run id"]
    return Table("results", "Every result", header, rows)


def setting_cells(job: Result) -> list[Cell]:
    return [job[fact] for fact in ("elements", "bits", "power_dbm", "eta", "seed")]


def tested_cells(job: Result) -> list[Cell]:
    rates = " ".join(f"{rate:.2f}" for rate in user_rates(job.run.metrics))
    return [*mean_estimate(WSR.stacked([job])), rates, job.run.metrics["test/unserved_share"]]
