"""SIGKILL, played within this process."""

import contextlib
import itertools
import os

import mlflow


class Killed(BaseException):
    pass


@contextlib.contextmanager
def dying_at(step, monkeypatch):
    """Nothing after that change to a file or to MLflow happens, as after SIGKILL."""
    steps = itertools.count()

    def counted(change):
        def call(*arguments, **options):
            if next(steps) >= step:
                raise Killed
            return change(*arguments, **options)

        return call

    client = mlflow.MlflowClient
    changes = [(os, name) for name in ("unlink", "rmdir", "rename", "replace")]
    changes += [
        (client, name) for name in ("delete_run", "delete_tag", "log_batch", "set_terminated")
    ]
    with monkeypatch.context() as patch:
        for owner, name in changes:
            patch.setattr(owner, name, counted(getattr(owner, name)))
        yield
