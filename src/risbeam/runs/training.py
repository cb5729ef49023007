"""One training, from top to bottom: split the channels, fit, test, and save the model."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import torch

from risbeam.data.source import DrawnSource
from risbeam.errors import require_unchanged
from risbeam.files.atomic import remove_partials
from risbeam.files.writing import save_tensors
from risbeam.networks.checkpoint import load_checkpoint
from risbeam.physics.channels import in_chunks
from risbeam.runs.names import training_name
from risbeam.runs.scores import Scores, Timed, network_cost, score
from risbeam.runs.workspace import Workspace
from risbeam.store.folder import CHECKPOINT
from risbeam.store.mlflow_database import without_autologging
from risbeam.store.models import link_file, write_model
from risbeam.store.records import RunRecord
from risbeam.training.history import History
from risbeam.training.spec import Training
from risbeam.training.warm_start import WarmStart

log = logging.getLogger(__name__)


def train(
    training: Training,
    key: str,
    name: str,
    artifacts: Path,
    workspace: Workspace,
    on_epoch: Callable[[History], None],
) -> tuple[History, Scores]:
    """Each epoch's metrics, and the scores of the best epoch's model. It resumes by its `key`."""
    # Lightning takes seconds to import, and reused runs do not need it.
    from risbeam.training.fit import Fitted, fit
    from risbeam.training.quantizer_picture import save_quantizer_picture

    case, store = training.case, workspace.store
    if init := training.init:
        require_unchanged(init == WarmStart.of(init.path, store.artifact_root), init.path)
    splits = case.source.splits(training.budget.train_samples, case.link.csi)

    resume_path = store.resume_path(key)
    remove_partials(resume_path)
    if splits.learned_from is None and (earlier := _with_other_test_set(training, workspace)):
        log.info("%s: testing the model of run %s", name, earlier.run_id)
        kept = {k: v for k, v in earlier.metrics.items() if not k.startswith("test/")}
        model = load_checkpoint(store.checkpoint(earlier) or "")
        seconds = earlier.cost.get("training_seconds", math.nan)
        fitted = Fitted(model, earlier.history, kept, seconds)
    else:
        with without_autologging():
            fitted = fit(training, splits, resume_path, name, on_epoch)

    inherited = load_checkpoint(training.init.path).learned_from if training.init else None
    learned = [digests for digests in (splits.learned_from, inherited) if digests is not None]
    model = replace(fitted.model, learned_from=torch.cat(learned).unique() if learned else None)

    subject, test = f"model {training.model!r}", in_chunks(splits.test)
    scores = score(Timed(model), subject, case, training.seed, [*workspace.metrics], test)
    metrics = fitted.metrics | {"lambda": training.penalty or 0.0} | scores.metrics
    cost = network_cost(model, splits.test, case.link)
    cost |= {} if math.isnan(fitted.seconds) else {"training_seconds": fitted.seconds}

    save_tensors(artifacts / CHECKPOINT, model.contents())
    write_model(artifacts)
    picture = artifacts / "quantizer.png"
    save_quantizer_picture(model, splits.validation, training_name(training), picture)
    _keep_files_of_callbacks(resume_path, artifacts / "checkpoints")
    return list(fitted.history), replace(scores, metrics=metrics, cost=cost)


def _with_other_test_set(training: Training, workspace: Workspace) -> RunRecord | None:
    """The same training, finished with another number of test channels or draws.

    This holds only where the test set is drawn apart, and takes nothing from the training set.
    """
    source, store = training.case.source, workspace.store
    assert isinstance(source, DrawnSource)
    for samples, draws in sorted(store.test_sizes()):
        data = replace(source.data, test_samples=samples, test_draws=draws)
        other = replace(training, case=replace(training.case, source=replace(source, data=data)))
        if record := store.run(workspace.key("training", other.identity())):
            return record
    return None


def _keep_files_of_callbacks(resume_path: Path, target: Path) -> None:
    """Lightning's callbacks write beside the resume state, whose folder is about to go."""
    for saved in resume_path.parent.rglob("*"):
        if saved.is_file() and saved != resume_path:
            inside = saved.relative_to(resume_path.parent).as_posix()
            link_file(saved, target / inside.split("checkpoints/", 1)[-1])
