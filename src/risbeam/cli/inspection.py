"""`--cfg` and `--info`: looking at the config without running anything."""

import json
import textwrap
from functools import partial

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from risbeam.config.composer import CommandLine, Composer
from risbeam.config.editing import as_omegaconf
from risbeam.config.hydra_state import PRIMARY
from risbeam.config.overrides import as_typed
from risbeam.errors import InputError
from risbeam.keys.placement import leaves
from risbeam.launch.planning.command_lines import command_lines
from risbeam.launch.planning.from_study import find_origin, names_a_study, starting_from
from risbeam.launch.request import Request, session
from risbeam.store.passwords import redact


def print_config(request: Request, composer: Composer, part: str, resolve: bool) -> None:
    line = _first_line(request, composer)
    config = composer.config_of(line)
    whole = composer.with_hydra(line.overrides).whole(config, as_typed(line.overrides))
    try:
        shown = {
            "job": as_omegaconf(config),
            "hydra": OmegaConf.masked_copy(whole, "hydra"),
            "all": whole,
        }[part]
        if resolve and part == "hydra":
            shown = OmegaConf.create({"hydra": OmegaConf.to_container(whole.hydra, resolve=True)})
        print(redact(OmegaConf.to_yaml(shown, resolve=resolve)), end="")
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None


def print_info(request: Request, composer: Composer, part: str) -> None:
    line = _first_line(request, composer)
    composer.config_of(line)
    composer.session.hydra.show_info(part, PRIMARY, composer.for_hydra(line.overrides))


def keys_text(command: str) -> str:
    """The groups with their choices, and every key with its default."""
    with session(None) as composer:
        config = composer.compose(command, composer.expand(command, [], False)[0])
        groups = set(composer.session.loader.list_groups("")) - {"hydra", "recipe"}
        choices = [
            f"  {name}={'|'.join(composer.session.options(name))}" for name in sorted(groups)
        ]
    del config["command"]
    compact = partial(json.dumps, separators=(",", ":"))
    keys = " ".join(f"{key}={compact(value)}" for key, value in leaves(config))
    listed = textwrap.wrap(keys.replace('"', ""), 98, initial_indent="  ", subsequent_indent="  ")
    return "\n".join(["", "groups:", *choices, "", "keys, with their defaults:", *listed])


def _first_line(request: Request, composer: Composer) -> CommandLine:
    if request.command == "sweep" and not request.target:
        return CommandLine("sweep", request.overrides)
    first, *others = command_lines(request, composer)
    if others:
        print(f"# The first of {1 + len(others)} jobs; --dry-run lists them all.")
    if names_a_study(first, composer):
        return starting_from(find_origin(first, composer), first, composer)
    return first
