"""Tab completion of commands, groups and keys, with Hydra's words for it: `-sc install=bash`."""

import os
from contextlib import suppress

from risbeam.cli.arguments import COMMANDS
from risbeam.config.overrides import read_overrides
from risbeam.errors import InputError, require
from risbeam.keys.placement import leaves
from risbeam.launch.request import session
from risbeam.locations import SWEEPS

BASH = """\
_risbeam() {
  local line=${COMP_LINE:0:COMP_POINT}
  COMPREPLY=($(COMP_LINE=$line "$1" -sc query=bash))
  # Bash replaces only what follows an equals sign.
  [[ ${line##* } == *=* && $COMP_WORDBREAKS == *=* ]] && COMPREPLY=("${COMPREPLY[@]#*=}")
  [[ ${COMPREPLY[0]} == *= ]] && compopt -o nospace 2>/dev/null
  return 0
}
complete -o default -F _risbeam risbeam"""
SCRIPTS = {
    "install=bash": BASH,
    "install=zsh": f"autoload -Uz bashcompinit && bashcompinit\n{BASH}",
    "uninstall=bash": "complete -r risbeam",
}


def complete(action: str) -> str:
    if not action.startswith("query="):
        require(action in SCRIPTS, "-sc", f"one of {', '.join(SCRIPTS)}", action)
        return SCRIPTS[action]
    line = os.environ.get("COMP_LINE", "risbeam ")
    *before, last = [*line.split(), *[""] * line.endswith(" ")]
    known = list(COMMANDS)
    if len(before) > 1:
        known = []
        with suppress(InputError):
            known = _keys_and_choices(before[1], before[2:], last)
    return "\n".join(sorted({word for word in known if word.startswith(last)}))


def _keys_and_choices(command: str, typed: list[str], last: str) -> list[str]:
    flag = typed.index("--config-dir") if "--config-dir" in typed[:-1] else None
    words = read_overrides(word for word in typed if "=" in word and not word.startswith("-"))[0]
    with session(None if flag is None else typed[flag + 1]) as composer:
        job = composer.expand(command, words, multirun=True)[0]
        keys = [key for key, _ in leaves(composer.compose(command, job))]
        key, equals, chosen = last.partition("=")
        if equals:
            start = last.removesuffix(chosen.rpartition(",")[2])
            return [start + name for name in composer.session.options(key.lstrip("+"), job)]
        groups = composer.session.loader.list_groups("")
    sweeps = [path.stem for path in SWEEPS.glob("*.yaml")] if command in ("sweep", "status") else []
    hidden = ("command", "hydra", "recipe")
    return [*sweeps, *(f"{key}=" for key in (*groups, *keys) if key not in hidden)]
