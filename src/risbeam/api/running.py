"""The commands, from Python."""

from pathlib import Path
from typing import Any

from risbeam.config.commands import FILE_COMMANDS, JOB_COMMANDS
from risbeam.config.composer import Composer
from risbeam.errors import InputError, RisbeamError, require
from risbeam.launch.file_commands import run_file_command
from risbeam.launch.process_state import preserved_process_state
from risbeam.launch.request import Request, session

COMMANDS = (*JOB_COMMANDS, "sweep", "rerun", *FILE_COMMANDS, "report")


def run(
    command: str, *overrides: str, config_dir: str | Path | None = None
) -> list[dict[str, Any]]:
    """Do what `risbeam COMMAND -m OVERRIDES...` does, and return each job's result.

    A result is the dictionary that `out=FILE.json` holds. If a job fails the others still run, and
    then this raises. After an interrupt, the same call goes on from the last finished epoch.
    """
    require(command in COMMANDS, "command", f"one of {', '.join(COMMANDS)}", command)
    words = [str(word) for word in overrides if word not in ("-m", "--multirun")]
    folder = None if config_dir is None else str(config_dir)
    with preserved_process_state(), session(folder) as composer:
        sweeps = command != "tune" or len(words) < len(overrides)
        request = Request.of(command, words, sweeps, folder)
        if command in FILE_COMMANDS:
            return run_file_command(request, composer)
        if command == "report":
            from risbeam.launch.reporting import write_report

            return [{"out": str(write_report(request, composer))}]
        return _run_jobs(request, composer)


def _run_jobs(request: Request, composer: Composer) -> list[dict[str, Any]]:
    from risbeam.launch.planning.plan import plan
    from risbeam.launch.running.launchers import launch
    from risbeam.launch.running.outputs import failure_lines, job_result, write_outputs

    planned, failures = launch(plan(request, composer), composer)
    write_outputs(planned)
    if failed := failure_lines(planned, failures):
        heading = f"{len(failed)} of {planned.size} jobs failed; the same call retries them"
        kind = InputError if all(each.bad_input for each in failures.values()) else RisbeamError
        raise kind("\n".join([heading, *failed])) from next(iter(failures.values())).error
    return [*filter(None, map(job_result, planned.jobs))]
