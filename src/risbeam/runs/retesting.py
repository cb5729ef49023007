"""Testing a finished run again, for a new metric or a damaged file. Nothing is trained again."""

import logging
from dataclasses import replace

from risbeam.networks.checkpoint import load_checkpoint
from risbeam.runs.evaluation import Evaluation
from risbeam.runs.scores import Scores, score_on, score_test_set
from risbeam.runs.workspace import Workspace
from risbeam.store.records import RunRecord
from risbeam.training.spec import Training

log = logging.getLogger(__name__)


def add_metrics(record: RunRecord, work: Training | Evaluation, workspace: Workspace) -> RunRecord:
    """Test `work` again if its record lacks a metric. Hold the run's lock to call it."""
    if not (names := workspace.missing_metrics(record)):
        return record
    log.info("%s: testing it again for %s", record.name, ", ".join(names))
    scores = _test_again(record, work, workspace, names)
    values = {f"test/{name}": scores.metrics[f"test/{name}"] for name in names}
    for run in workspace.tracker.showing(record.run_id):
        run.update_test_metrics(values)
    code = record.metric_code | workspace.metric_code
    record = replace(record, metrics=record.metrics | values, metric_code=code)
    workspace.store.save_run(record)
    return record


def restore_test_rates(
    key: str, work: Training | Evaluation, workspace: Workspace
) -> RunRecord | None:
    """The training with this key, if its rates were all that it lacked. Hold the run's lock."""
    store = workspace.store
    record = store.run_record(key)
    if not (record and record.has_checkpoint) or store.checkpoint(record) in store.unusable(record):
        return None
    log.info("%s: testing it again for its rates", record.name)
    store.save_rates(record.run_id, _test_again(record, work, workspace, []).rates.numpy())
    return record


def _test_again(
    record: RunRecord, work: Training | Evaluation, workspace: Workspace, metrics: list[str]
) -> Scores:
    if isinstance(work, Evaluation):
        return score_test_set(work, metrics)
    model, case = load_checkpoint(workspace.store.checkpoint(record) or ""), work.case
    chunks = case.source.test_chunks(case.link.csi)
    return score_on(model, chunks, case, work.seed, f"model {work.model!r}", False, metrics)
