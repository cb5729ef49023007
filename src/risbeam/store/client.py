"""MLflow's client, with clear errors, and with a limit on the wait for a server."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

from risbeam.store.databases import store_errors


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


class Client:
    """It has the methods of `client`, which here raise `StoreError`.

    If `limited`, it waits out one time-out in all, and then fails every call at once. MLflow's own
    would wait again for each retry of each call, at a server that accepts and never answers.
    """

    def __init__(self, client: Any, url: str, limited: bool = False) -> None:
        self._client, self._url, self._limited = client, url, limited
        self._silent = False

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            work = partial(getattr(self._client, name), *args, **kwargs)
            with store_errors("MLflow", self._url):
                return self._in_time(work) if self._limited else work()

        return call

    def _in_time(self, work: Callable[[], Any]) -> Any:
        seconds = float(os.environ.get("MLFLOW_HTTP_REQUEST_TIMEOUT", 120))
        if not self._silent and wait([future := in_background(work)], seconds).done:
            return future.result()
        self._silent = True
        raise TimeoutError(f"it did not answer within {seconds:g} s")


def all_pages(search: Callable[..., Any], *arguments: Any) -> list[Any]:
    found = [*(page := search(*arguments))]
    while page.token:
        found += (page := search(*arguments, page_token=page.token))
    return found
