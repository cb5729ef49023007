"""`solve` and `channels`, which need no store."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import torch

from risbeam.config.checkpoints import job_config
from risbeam.config.composer import Composer
from risbeam.config.job_config import JobConfig
from risbeam.errors import InputError
from risbeam.files.reading import open_channels
from risbeam.files.writing import (
    CHANNEL_SUFFIXES,
    SOLUTION_SUFFIXES,
    check_output_path,
    write_channels,
    write_solutions,
)
from risbeam.launch.advice import Advice
from risbeam.launch.lines import job_lines
from risbeam.launch.messages import log
from risbeam.launch.request import Request
from risbeam.physics.scenarios.drawing import draw_blocks
from risbeam.physics.scoring import Solution, solve_and_score
from risbeam.runs.methods import check_solver
from risbeam.training.memory import check_block_fits

FILE_COMMANDS = ("solve", "channels")


def run_file_command(request: Request, composer: Composer) -> list[dict[str, Any]]:
    """For each job the file that it wrote, and for `solve` the mean rates."""
    solves, lines = request.command == "solve", job_lines(request, composer)
    jobs = [
        job_config(composer, line.command, line.words, number=n) for n, line in enumerate(lines)
    ]
    outputs = [_output_path(job, SOLUTION_SUFFIXES if solves else CHANNEL_SUFFIXES) for job in jobs]
    if len(set(outputs)) < len(outputs):
        raise InputError("out must differ between the jobs, as in 'out=b${system.bits}.npz'")
    advice = Advice(request, composer, lines)
    for line, job in zip(lines, jobs, strict=True):
        advice.consider(line, job)
    advice.give()
    results = []
    for job, out in zip(jobs, outputs, strict=True):
        if job.threads:
            torch.set_num_threads(job.threads)
        results.append({"out": str(out)} | (_solve if solves else _write_scenario)(job, out))
    return results


def _output_path(config: JobConfig, suffixes: Sequence[str]) -> Path:
    out, channels = config.path("out"), config.path("channels")
    if out is None:
        raise InputError(f"out is missing: name a {' or '.join(suffixes)} file to write")
    if channels and out.resolve() == channels.resolve():
        raise InputError(f"out would overwrite the channels in {out}; choose another name")
    if channels and out.resolve().parent == channels.resolve():
        raise InputError(f"out would join the channels in the folder {channels}; put it elsewhere")
    check_output_path(out, suffixes)
    return out


def _solve(config: JobConfig, out: Path) -> dict[str, Any]:
    path, link, data, method = (
        config.path("channels"),
        config.link,
        config.data,
        config.method,
    )
    if path is None:
        raise InputError("channels is missing: name a file or a folder to solve")
    solver = method.solver()
    with open_channels(path, config.read_options) as file:
        check_solver(solver, file.shape, link)
        totals = torch.zeros(file.users, dtype=torch.float64)

        def solutions() -> Iterator[Solution]:
            seeds = config.seed, data.seed
            for solution in solve_and_score(solver, file.chunks(), link, *seeds, data.test_draws):
                totals.add_(solution.rates.sum(0))
                yield solution

        write_solutions(out, file.samples, solutions())
    means = totals / file.samples
    wsr, rates = means @ link.user_weights(file.users), " ".join(f"{rate:.2f}" for rate in means)
    phases = f"b = {link.bits}" if link.bits else "continuous phases"
    log.info("%s, %s, eta = %g: mean WSR %.4f bit/s/Hz", method.label, phases, link.eta, wsr)
    log.info("Rate per user: %s\nWrote %s", rates, out)
    per_user = {f"test/rate_user_{user}": rate for user, rate in enumerate(means.tolist(), 1)}
    return {"metrics": {"test/wsr": float(wsr), **per_user}}


def _write_scenario(config: JobConfig, out: Path) -> dict[str, Any]:
    scenario, data = config.scenario, config.data
    check_block_fits(scenario.shape)
    blocks = draw_blocks(scenario, data.test_samples, data.seed, "test", config.link.eta)
    write_channels(out, data.test_samples, blocks)
    sizes = "N = {}, M = {}, K = {}".format(*scenario.shape)
    log.info("Wrote %d channels (%s) to %s", data.test_samples, sizes, out)
    return {}
