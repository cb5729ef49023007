"""Ctrl-C and SIGTERM as one exception, so that runs are closed on the way out."""

import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FrameType
from typing import Any

SIGNALS = (signal.SIGINT, signal.SIGTERM)
# An exception in mid-transaction can leave SQLite locked, and then no run can be closed.
DATABASE_MODULES = ("sqlalchemy.", "mlflow.store.tracking.sqlalchemy_store", "optuna.storages.")
DATABASE_WAIT_SECONDS = 4


class Interrupted(BaseException):
    """Not KeyboardInterrupt, which Lightning catches and turns into an exit."""


class _State:
    received: int | None = None
    first_signalled: float | None = None
    timer: threading.Timer | None = None


state = _State()


def catch_signals(exit_on_second: bool, numbers: Sequence[int] = SIGNALS) -> None:
    """Raise on the first signal, once no database call is under way.

    If `exit_on_second`, a signal after that ends the process at once.
    """

    def handle(number: int, frame: FrameType | None) -> None:
        if state.received is not None:
            if exit_on_second:
                os._exit(128 + number)
            return
        state.first_signalled = state.first_signalled or time.monotonic()
        if _in_database(frame) and time.monotonic() < state.first_signalled + DATABASE_WAIT_SECONDS:
            _signal_soon(number)
            return
        state.received = number
        raise Interrupted

    for number in numbers:
        signal.signal(number, handle)
    sys.unraisablehook = _signal_again


@contextmanager
def as_keyboard_interrupt() -> Iterator[None]:
    """In a user's program: close the runs on Ctrl-C as the command does, and then raise."""
    handlers, hook = {number: signal.getsignal(number) for number in SIGNALS}, sys.unraisablehook
    in_main = threading.current_thread() is threading.main_thread()
    try:
        if in_main:
            catch_signals(exit_on_second=False, numbers=[signal.SIGINT])
        yield
        if state.first_signalled:  # It was still being held back.
            raise KeyboardInterrupt
    except (Exception, Interrupted):
        if state.first_signalled is None:
            raise
        raise KeyboardInterrupt from None
    finally:
        if state.timer:
            state.timer.cancel()
        for number, handler in handlers.items():
            if in_main and handler is not None:
                signal.signal(number, handler)
        sys.unraisablehook = hook
        state.received = state.first_signalled = state.timer = None


def note_signals() -> None:
    """Between its jobs a worker only remembers a signal."""
    for number in SIGNALS:
        signal.signal(number, lambda number, frame: setattr(state, "received", number))


def raise_if_interrupted() -> None:
    """Libraries sometimes wrap or swallow the exception, in imports above all."""
    if state.received is not None:
        raise Interrupted


def become_worker(parent: int) -> None:
    """A worker whose launcher was killed must not go on holding its job."""
    note_signals()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _in_database(frame: FrameType | None) -> bool:
    modules = (caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame))
    return any(module.startswith(DATABASE_MODULES) for module in modules)


def _signal_soon(number: int) -> None:
    timer = state.timer = threading.Timer(0.02, os.kill, (os.getpid(), number))
    timer.daemon = True
    timer.start()


def _signal_again(unraisable: Any) -> None:
    # Python drops an exception that is raised inside a finaliser.
    if unraisable.exc_type is Interrupted and state.received is not None:
        number, state.received = state.received, None
        _signal_soon(number)
    else:
        sys.__unraisablehook__(unraisable)
