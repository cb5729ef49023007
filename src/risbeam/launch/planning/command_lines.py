"""From a request to one line of overrides per job. Nothing is checked against the data yet."""

from dataclasses import replace
from pathlib import Path

from risbeam.config.composer import CommandLine, Composer
from risbeam.config.editing import Sections, as_omegaconf
from risbeam.config.overrides import MAX_JOBS, as_typed, read_overrides, use_servers, without
from risbeam.errors import InputError
from risbeam.extensions.copies import in_copy
from risbeam.extensions.plugins import load_plugins
from risbeam.keys.placement import within
from risbeam.keys.validation import checked_value
from risbeam.launch.messages import log
from risbeam.launch.planning.sweep_files import find_sweep, read_yaml, sweep_lines
from risbeam.launch.request import Request
from risbeam.store.databases import Servers
from risbeam.store.folder import CONFIG, Store
from risbeam.store.models import RUNS_SCHEME, find_artifact

CONTINUOUS = "system.bits=null"


def command_lines(request: Request, composer: Composer) -> list[CommandLine]:
    """One for each job: a sweep file's lines, an earlier run's config, or what was typed."""
    use_servers(request.urls)
    if request.command == "sweep":
        lines = _of_sweep(find_sweep(request.target), request, composer)
    else:
        command, beneath = request.command, None
        if command == "rerun":
            command, beneath = _of_earlier_run(request, composer)
        jobs = composer.expand(command, request.overrides, request.multirun)
        lines = [CommandLine(command, job, beneath=beneath) for job in jobs]
    composer.session.set_variables(composer.with_hydra(lines[0].overrides))
    return [replace(line, number=number) for number, line in enumerate(lines)]


def _of_sweep(path: Path, request: Request, composer: Composer) -> list[CommandLine]:
    """The command line's overrides win over the file's."""
    default_budget = composer.compose("train", [])["budget"]["name"]
    budgets = [override for override in request.overrides if override.key == "budget"]
    typed = [override.key for override in without(request.overrides, "budget")]
    jobs, servers, had_continuous = [], [], False
    for chosen in composer.expand("sweep", budgets, multirun=True):
        for line in sweep_lines(path, chosen[0].text if chosen else None, default_budget):
            overrides, urls = read_overrides(line.overrides)
            servers.append(urls)
            if urls != servers[0]:
                raise InputError(f"{path}: all jobs use the same servers; put URLs in `shared`")
            use_servers(urls | request.urls)
            had_continuous |= CONTINUOUS in line.overrides
            own = tuple(override.key for override in read_overrides(line.own)[0])
            shared = tuple(o.key for o in without(overrides, *own, *typed))
            for job in composer.expand(
                line.command, [*overrides, *request.overrides, *chosen], True
            ):
                jobs.append(CommandLine(line.command, job, line.part, own=own, shared=shared))
            if len(jobs) > MAX_JOBS:
                raise InputError(f"{path} has more than the limit of {MAX_JOBS:,} jobs")
    if had_continuous and not any(CONTINUOUS in as_typed(job.overrides) for job in jobs):
        log.info("The system.bits that you gave also replaces the sweep's continuous phases.")
    return [*composer.fitted(jobs)]


def _of_earlier_run(request: Request, composer: Composer) -> tuple[str, Sections]:
    if request.target is None:
        raise InputError(f"name a run's {CONFIG}, or the run as runs:/RUN_ID")
    path = Path(request.target).expanduser()
    needed = [override for override in request.overrides if override.key in ("store", "plugins")]
    defaults = composer.compose("train", needed)
    if request.target.startswith(RUNS_SCHEME):
        places = Store(as_omegaconf(defaults).store), Servers.from_environment()
        path = find_artifact(request.target, CONFIG, *places)
    try:
        saved = read_yaml(path)
    except (OSError, InputError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if not {"system", "data", "seed"} <= saved.keys():
        raise InputError(f"{path} is not the {CONFIG} of a run")
    typed = {override.key for override in request.overrides}
    if any(within(key, "channels", "file", "system.columns") for key in typed):
        saved.pop("channels_sha256", None)  # Otherwise the file must be as it was.
    if "plugins" not in typed:
        listed = checked_value(tuple[str, ...], saved.get("plugins", []), "plugins")
        saved["plugins"] = [in_copy(name, path.parent) for name in listed]
        load_plugins(saved["plugins"])
    # A run lists only what it read.
    beneath, replaced = {}, {key for each in request.overrides for key in each.keys_set}
    for key, values in saved.items():
        named = isinstance(values, dict) and values.keys() & {"name", "_target_"}
        whole = (named and values.get("name") != "paper") or not isinstance(values, dict)
        if key not in replaced:
            beneath[key] = values if whole else dict(defaults.get(key) or {}) | values
    if beneath.get("system", {}).get("name", "paper") != "paper":
        _drop_fixed_sizes(beneath["system"])
    if "model" in beneath:
        beneath["model"].setdefault("loss", defaults["model"]["loss"])
    return "train" if "model" in saved else "evaluate", beneath


def _drop_fixed_sizes(system: Sections) -> None:
    """A run lists the sizes of its channels, even if its scenario has no options for them."""
    from risbeam.physics.scenarios.registered import SCENARIOS  # It loads PyTorch.

    for size in ("elements", "antennas", "users", "direct"):
        try:
            SCENARIOS.check_options(system["name"], {size: None})
        except InputError:
            system.pop(size, None)
