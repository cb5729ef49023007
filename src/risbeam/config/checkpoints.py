"""OLD: use launch.planning.advice.checked_configs."""

from typing import Any

from risbeam.config import precedence
from risbeam.config.composer import CommandLine


def compose_job(composer: Any, command: Any, overrides: Any, beneath: Any, n: Any, f: Any) -> Any:
    return precedence.compose_job(composer, CommandLine(command, overrides, "", beneath, n), f)
