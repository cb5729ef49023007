"""Calls to a server that may accept and never answer."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any


def in_background(work: Callable[[], Any]) -> Future[Any]:
    """On a daemon thread, since an executor's would hold up the end of the process."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class TimeLimitedClient:
    """An MLflow client that waits out one time-out in all, and then fails every call at once.

    MLflow's own would wait again for each retry of each call.
    """

    def __init__(self, client: Any) -> None:
        self.unlimited = client
        self.seconds = float(os.environ.get("MLFLOW_HTTP_REQUEST_TIMEOUT", 120))
        self.silent = False

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            if not self.silent:
                future = in_background(lambda: getattr(self.unlimited, name)(*args, **kwargs))
                if wait([future], self.seconds).done:
                    return future.result()
                self.silent = True
            raise TimeoutError(f"it did not answer within {self.seconds:g} s")

        return call
