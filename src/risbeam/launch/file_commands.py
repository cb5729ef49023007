"""The commands that turn one file into another, and need no store."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from risbeam.config.checkpoints import compose_job
from risbeam.config.composer import Composer
from risbeam.config.job_config import JobConfig
from risbeam.errors import InputError
from risbeam.files.atomic import atomic_path, write_bytes
from risbeam.files.boards import read_board, write_board
from risbeam.files.reading import open_channels
from risbeam.files.writing import (
    CHANNEL_SUFFIXES,
    SOLUTION_SUFFIXES,
    check_output_path,
    write_solutions,
)
from risbeam.keys.validation import checked_value
from risbeam.launch import channel_commands
from risbeam.launch.messages import log
from risbeam.launch.planning.advice import ASSUMED_ORDER, Advice
from risbeam.launch.planning.command_lines import command_lines
from risbeam.launch.request import Request
from risbeam.networks.checkpoint import load_checkpoint
from risbeam.physics.link import Link
from risbeam.physics.metrics import mean_metrics
from risbeam.physics.scoring import Solution, solve_and_score
from risbeam.runs.names import DESIGNED_FOR
from risbeam.store.records import Metrics, user_rates

OUT_SUFFIXES = {
    "solve": SOLUTION_SUFFIXES,
    "channels": CHANNEL_SUFFIXES,
    "estimate": CHANNEL_SUFFIXES,
    "trace": CHANNEL_SUFFIXES,
    "board": (".csv",),
    "export": (".pt2",),
}


def run_file_command(request: Request, composer: Composer) -> list[dict[str, Any]]:
    """For each job the file that it wrote, and for `solve` the mean rates."""
    lines = command_lines(request, composer)
    jobs = [
        compose_job(composer, line.command, line.overrides, number=number)[0]
        for number, line in enumerate(lines)
    ]
    outputs = [_output_path(job, OUT_SUFFIXES[request.command]) for job in jobs]
    if len(set(outputs)) < len(outputs):
        raise InputError("out must differ between the jobs, as in 'out=b${system.bits}.npz'")
    advice = Advice(request, composer, lines)
    for line, job in zip(lines, jobs, strict=True):
        advice.consider(line, job)
    advice.give()
    writers = {
        "solve": _solve,
        "channels": channel_commands.write_scenario,
        "board": _write_board,
        "export": _export,
        "estimate": channel_commands.estimate,
        "trace": channel_commands.trace,
    }
    write = writers[request.command]
    results = []
    for job, out in zip(jobs, outputs, strict=True):
        if job.threads:
            torch.set_num_threads(job.threads)
        results.append({"out": str(out)} | write(job, out))
    return results


def _output_path(config: JobConfig, suffixes: Sequence[str]) -> Path:
    out, channels = config.path("out"), config.path("channels")
    if out is None:
        raise InputError(f"out is missing: name a {' or '.join(suffixes)} file to write")
    if channels and out.resolve() == channels.resolve():
        raise InputError(f"out would overwrite the channels in {out}; choose another name")
    if channels and out.resolve().parent == channels.resolve():
        raise InputError(f"out would join the channels in the folder {channels}; put it elsewhere")
    for key in ("solution", "measurements"):
        if (given := config.path(key)) and given.resolve() in (out.resolve(), out.resolve().parent):
            raise InputError(f"out would overwrite the {key} in {given}; choose another name")
    check_output_path(out, suffixes)
    return out


def _solve(config: JobConfig, out: Path) -> dict[str, Any]:
    path, data, method = config.path("channels"), config.data, config.method
    if path is None:
        raise InputError("channels is missing: name a file or a folder to solve")
    link, solver, own, values = config.link, method.solver(), [*config.metrics], []
    with open_channels(path, config.read_options) as file:
        method.check(file.shape, link)
        trained = config.checkpoint and load_checkpoint(config.checkpoint).link
        if trained and trained.csi.holds_out_training and not link.csi_model.name:
            log.info("The model was trained with pilots, but gets the file's channels as they are.")

        def solutions() -> Iterator[Solution[Tensor]]:
            how = config.seed, data.seed, data.test_draws, f"method {method.label!r}"
            for scored in solve_and_score(solver, file.chunks(), link, *how):
                values.append(scored.metrics(own))
                yield scored.tensors()

        columns = _columns(config)
        fits = columns and file.elements % columns == 0
        write_solutions(
            out,
            file.samples,
            solutions(),
            columns if fits else None,
            config.read_options.columns is not None,
        )
    metrics = mean_metrics(values)
    _tell_rates(method.label + DESIGNED_FOR[method.design_for], link, metrics)
    for name in own:
        log.info("Mean of %s: %.6g", name, metrics[f"test/{name}"])
    log.info("Wrote %s", out)
    return {"metrics": metrics}


def _tell_rates(method: str, link: Link, metrics: Metrics) -> None:
    states = f"b = {link.bits}" if link.bits else "continuous phases"
    if link.surface.name != "ideal":
        states = (
            f"{link.levels} states" if link.surface.gain_db else f"{link.surface.name}, {states}"
        )
    wsr = metrics["test/wsr"]
    log.info("%s, %s, eta = %g: mean WSR %.4f bit/s/Hz", method, states, link.eta, wsr)
    log.info("Rate per user: %s", " ".join(f"{rate:.2f}" for rate in user_rates(metrics)))
    if not link.objective.is_sum_rate:
        log.info("Lowest user's rate: %.4f", metrics["test/min_rate"])
    if not link.objective.is_on_rates:
        name = link.objective.name
        meaning = " (minus the power in dBm)" if name == "min_power" else ""
        log.info("Mean of objective=%s%s: %.6g", name, meaning, metrics["test/objective"])
    if power := metrics.get("test/power_mw"):
        log.info("Mean power sent: %.4g mW, or %.2f dBm", power, 10 * math.log10(power))
    if (met := metrics.get("test/min_rate_share")) is not None:
        true = metrics.get("test/min_rate_share_true")
        detail = "" if true is None else f" by expected rates, and on {true:.1%} of true channels"
        log.info("Minimum rates met on %s", f"{met:.1%} of samples{detail}")


def _columns(config: JobConfig) -> int | None:
    columns = checked_value(int | None, config.section("system").get("columns"), "system.columns")
    return columns and int(columns)


def _write_board(config: JobConfig, out: Path) -> dict[str, Any]:
    from risbeam.report.drawing.board import board_png  # Matplotlib is slow to import.

    path, sample = config.path("solution"), config.value("sample", int)
    if path is None:
        raise InputError("solution is missing: name a file that `risbeam solve` wrote")
    picture = out.with_suffix(".png")
    check_output_path(picture, [".png"])
    board, columns, order, left_out = read_board(
        path, sample, _columns(config), config.value("file.element_order")
    )
    write_board(out, board)
    write_bytes(picture, board_png(board, f"{path.name}, sample {sample}"))
    shape = "{} rows by {} columns".format(*board.cells.shape)
    held = "phases in degrees" if board.level is None else "states"
    guessed = "" if columns else "; if the board has another width, set system.columns"
    guessed += "" if order else f". {ASSUMED_ORDER}"
    log.info("Wrote the %s of sample %d as %s to %s and %s%s", held, sample, shape, out,
             picture.name, guessed)  # fmt: skip
    if left_out:
        names = ", ".join(left_out)
        log.warning("the board leaves out %s, which this surface also needs; see %s", names, path)
    return {"picture": str(picture)}


def _export(config: JobConfig, out: Path) -> dict[str, Any]:
    from risbeam.networks.export import export_program  # The exporter is slow to import.

    if config.checkpoint is None:
        raise InputError("checkpoint is missing: name a trained model, as a path or runs:/RUN_ID")
    model, link = load_checkpoint(config.checkpoint), config.link
    examples = next(iter(config.source(held_out=False).test_chunks(link.csi)))
    model.supports.require(examples.shape, link, f"model={model.name}")
    program, inputs = export_program(model, examples, link)
    with atomic_path(out) as scratch, scratch.open("wb") as file:
        torch.export.save(program, file)
    log.info("Wrote %s. It takes %s, and gives phase, W_real and W_imag.", out, ", ".join(inputs))
    return {"inputs": inputs}
