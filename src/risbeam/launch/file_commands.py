"""`solve` and `channels`, which need no store."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import torch

from risbeam.cli.console import complain, log
from risbeam.config.checkpoints import settings_for
from risbeam.config.composer import Composer
from risbeam.config.job_config import JobConfig
from risbeam.config.overrides import expand
from risbeam.errors import InputError
from risbeam.files.reading import open_channels
from risbeam.files.writing import (
    CHANNEL_SUFFIXES,
    SOLUTION_SUFFIXES,
    check_output_path,
    write_channels,
    write_solutions,
)
from risbeam.physics.scenario import draw_blocks
from risbeam.physics.scoring import Solution, solve_and_score
from risbeam.runs.methods import check_solver
from risbeam.training.memory import check_block_fits


def run_file_command(command: str, words: list[str], multirun: bool, composer: Composer) -> int:
    jobs = [settings_for(command, job, composer)[0] for job in expand(command, words, multirun)]
    suffixes = SOLUTION_SUFFIXES if command == "solve" else CHANNEL_SUFFIXES
    outputs = [_output_path(settings, suffixes) for settings in jobs]
    if len(set(outputs)) < len(outputs):
        raise InputError("out must differ between the jobs, as in 'out=b${system.bits}.npz'")
    for settings, out in zip(jobs, outputs, strict=True):
        if settings.threads:
            torch.set_num_threads(settings.threads)
        (_solve if command == "solve" else _write_scenario)(settings, out)
    return 0


def _output_path(settings: JobConfig, suffixes: Sequence[str]) -> Path:
    out, channels = settings.path("out"), settings.path("channels")
    if out is None:
        raise InputError(f"out is missing: name a {' or '.join(suffixes)} file to write")
    if channels and out.resolve() == channels.resolve():
        raise InputError(f"out would overwrite the channels in {out}; choose another name")
    check_output_path(out, suffixes)
    return out


def _solve(settings: JobConfig, out: Path) -> None:
    path, link, data, method = (
        settings.path("channels"),
        settings.link,
        settings.data,
        settings.method,
    )
    if path is None:
        raise InputError("channels is missing: name a .npz, .mat or .pt file to solve")
    solver = method.solver()
    with open_channels(path, settings.read_options) as file:
        check_solver(solver, file.shape, link)
        for line in file.describe(link):
            log.info("%s", line)
        for warning in file.warnings(link):
            complain(f"warning: {warning}")
        totals = torch.zeros(file.users, dtype=torch.float64)

        def solutions() -> Iterator[Solution]:
            seeds = settings.seed, data.seed
            for solution in solve_and_score(solver, file.chunks(), link, *seeds, data.test_draws):
                totals.add_(solution.rates.sum(0))
                yield solution

        write_solutions(out, file.samples, solutions())
    means = totals / file.samples
    wsr, rates = means @ link.user_weights(file.users), " ".join(f"{rate:.2f}" for rate in means)
    phases = f"b = {link.bits}" if link.bits else "continuous phases"
    print(f"{method.label}, {phases}, eta = {link.eta:g}: mean WSR {wsr:.4f} bit/s/Hz")
    print(f"Rate per user: {rates}\nWrote {out}")


def _write_scenario(settings: JobConfig, out: Path) -> None:
    scenario, data = settings.scenario, settings.data
    check_block_fits(scenario.shape)
    blocks = draw_blocks(scenario, data.test_samples, data.seed, "test", settings.link.eta)
    write_channels(out, data.test_samples, blocks)
    sizes = f"N = {scenario.elements}, M = {scenario.antennas}, K = {scenario.users}"
    print(f"Wrote {data.test_samples} channels ({sizes}) to {out}")
