"""The entry point."""

import argparse
import os
import re
import sys
from collections.abc import Sequence

from risbeam.cli.arguments import parse_arguments
from risbeam.cli.console import complain, explain, start_logging
from risbeam.errors import InputError
from risbeam.launch import interrupts


def main(words: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if work failed, 2 for bad input, and 128 + a signal's number."""
    arguments = parse_arguments(sys.argv[1:] if words is None else words)
    start_logging()
    interrupts.catch_signals(impatient=True)
    try:
        return _dispatch(arguments)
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


def _dispatch(arguments: argparse.Namespace) -> int:
    # Each command imports only what it needs: Lightning and MLflow take seconds.
    from risbeam.config.composer import Composer
    from risbeam.config.overrides import URL_KEYS, key_of_word, lift_urls

    command = arguments.command
    typed_urls = [word for word in arguments.words if key_of_word(word) in URL_KEYS]
    words = lift_urls(arguments.words)
    name = None
    if command in ("sweep", "status"):
        name = next((word for word in words if not re.match(r"~|[\w+][\w+./@]*=", word)), None)
        words = [word for word in words if word != name]
    with Composer(arguments.config_dir) as composer:
        if arguments.cfg:
            if command == "sweep" and name:
                from risbeam.launch.planning import sweep_jobs
                from risbeam.launch.sweep_files import find_sweep

                first, *others = sweep_jobs(find_sweep(name), words, composer)
                print(f"# The first of {1 + len(others)} jobs; --dry-run lists them all.")
                command, words = first.command, first.words
            print(composer.render(command, words, arguments.cfg, arguments.resolve), end="")
            return 0
        if command in ("solve", "channels"):
            from risbeam.launch.file_commands import run_file_command

            return run_file_command(command, words, arguments.multirun, composer)
        if command in ("status", "ui", "report"):
            from risbeam.cli.store_commands import run_store_command

            return run_store_command(command, name, composer.compose(command, words))
        from risbeam.launch.launchers import launch
        from risbeam.launch.planning import plan_command, plan_sweep

        if command == "sweep":
            plan = plan_sweep(name, words, composer)
            # Again, as they win over those of the sweep file.
            lift_urls(typed_urls)
        else:
            plan = plan_command(command, words, arguments.multirun, composer)
        return launch(plan, composer, arguments.dry_run)
