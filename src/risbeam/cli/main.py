"""The entry point."""

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NoReturn

from risbeam.cli.arguments import LAUNCHING, UPKEEP, parse_arguments
from risbeam.cli.console import complain
from risbeam.config.commands import FILE_COMMANDS
from risbeam.errors import InputError
from risbeam.launch import interrupts
from risbeam.launch.messages import explain, start_logging

if TYPE_CHECKING:
    from risbeam.launch.request import Request

SPIN_COUNT = 1000


def command() -> NoReturn:
    """The program `risbeam`, which owns its process."""
    if "OMP_WAIT_POLICY" not in os.environ:
        # PyTorch's idle threads would spin for milliseconds, on cores that another training needs.
        os.environ.setdefault("GOMP_SPINCOUNT", str(SPIN_COUNT))
    # The libraries create a million objects that are never garbage. Looking at them again and
    # again would take a large share of a short command's time.
    gc.set_threshold(200_000)
    code = main()
    gc.freeze()  # Python would spend half a second on PyTorch's objects as it exits.
    sys.exit(code)


def main(words: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if work failed, 2 for bad input, and 128 + a signal's number."""
    arguments = parse_arguments(sys.argv[1:] if words is None else words)
    start_logging()
    warnings.formatwarning = lambda message, *place, **line: f"risbeam: warning: {message}\n"
    interrupts.catch_signals(exit_on_second=True)
    try:
        # Each command imports only what it needs: Lightning and MLflow take seconds.
        from risbeam.launch.request import session

        if arguments.command not in LAUNCHING or arguments.cfg or arguments.info:
            _without_jobs(arguments)
            return 0
        from risbeam.cli.summary import print_outcome, print_states
        from risbeam.launch.planning.plan import plan
        from risbeam.launch.running.launchers import check_launch, launch
        from risbeam.launch.running.outputs import write_outputs

        with session(arguments.config_dir) as composer:
            planned = plan(_request(arguments), composer)
            if arguments.dry_run:
                check_launch(planned, composer)
                print_states(planned)
                return 0
            planned, failures = launch(planned, composer)
            print_outcome(planned, failures)
            write_outputs(planned)
        return 1 if failures else 0
    except BrokenPipeError:
        # The reader, such as `head`, has gone; Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (Exception, interrupts.Interrupted) as error:
        if interrupts.state.received is not None:
            complain("interrupted; run the same command again to go on")
            return 128 + interrupts.state.received
        complain(explain(error))
        return 2 if isinstance(error, InputError) else 1


def _request(arguments: argparse.Namespace) -> "Request":
    from risbeam.launch.request import Request

    return Request.of(arguments.command, arguments.words, arguments.multirun, arguments.config_dir)


def _without_jobs(arguments: argparse.Namespace) -> None:
    from risbeam.launch.request import session

    if arguments.shell_completion:
        from risbeam.cli.completion import complete

        print(complete(arguments.shell_completion))
        return
    command, request = arguments.command, _request(arguments)
    if command in ("status", "ui", "repair"):
        request.warn_of_unread_keys()
    if command == "ui" and not (arguments.cfg or arguments.info):
        from risbeam.cli.ui import serve

        serve(request)
    with session(arguments.config_dir) as composer:
        if arguments.cfg:
            from risbeam.cli.inspection import print_config

            print_config(request, composer, arguments.cfg, arguments.resolve)
        elif arguments.info:
            from risbeam.cli.inspection import print_info

            print_info(request, composer, arguments.info)
        elif command in FILE_COMMANDS:
            from risbeam.launch.file_commands import run_file_command

            run_file_command(request, composer)
        elif command == "report":
            from risbeam.launch.reporting import write_report

            write_report(request, composer)
        elif command in UPKEEP:
            from risbeam.cli.upkeep import delete_sweep, repair_store

            mend = delete_sweep if command == "delete" else repair_store
            mend(request, composer, arguments.dry_run)
        else:
            from risbeam.cli.status import print_status

            print_status(request.store(composer), request.target)
