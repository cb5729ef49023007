"""The commands that turn one file into another, and need no store."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from risbeam.config.composer import Composer
from risbeam.config.job_config import JobConfig, OpenFiles, close_all
from risbeam.data.samples import draw_digests, sample_digests
from risbeam.errors import InputError
from risbeam.files.atomic import atomic_path, write_bytes, write_text
from risbeam.files.boards import read_board
from risbeam.files.options import LAST_DRAW, LEARNED
from risbeam.files.settings import settings_for
from risbeam.files.solutions import check_element_order, solution_settings
from risbeam.files.surface_table import describe_states
from risbeam.files.writing import check_output_path, check_room, csv_text, joined, write_solutions
from risbeam.keys.placement import nested
from risbeam.launch.channel_commands import columns_of, estimate, trace, write_scenario
from risbeam.launch.messages import log
from risbeam.launch.planning.advice import ASSUMED_ORDER, checked_configs
from risbeam.launch.request import Request
from risbeam.physics.link import Link
from risbeam.physics.metrics import LARGE_SHARE, ONE_USER_SHARE, mean_metrics
from risbeam.physics.scoring import solve_and_score
from risbeam.runs.names import DESIGNED_FOR
from risbeam.store.records import Metrics, user_rates

CHANNEL_SUFFIXES = (".npz", ".mat", ".pt")


def run_file_command(request: Request, composer: Composer) -> list[dict[str, Any]]:
    """For each job the file that it wrote, and for `solve` the mean rates."""
    write, suffixes = {
        "solve": (_solve, (".npz", ".mat")),
        "channels": (write_scenario, CHANNEL_SUFFIXES),
        "estimate": (estimate, CHANNEL_SUFFIXES),
        "trace": (trace, CHANNEL_SUFFIXES),
        "board": (_write_board, (".csv",)),
        "export": (_export, (".pt2",)),
    }[request.command]
    files: OpenFiles = {}
    try:
        jobs, results = checked_configs(request, composer, files), []
        outputs = [_output_path(job, suffixes) for job in jobs]
        if len(set(outputs)) < len(outputs):
            raise InputError("out must differ between the jobs, as in 'out=b${system.bits}.npz'")
        for job, out in zip(jobs, outputs, strict=True):
            if job.threads:
                torch.set_num_threads(job.threads)
            results.append({"out": str(out)} | write(job, out))
        return results
    finally:
        close_all(files)


def _output_path(config: JobConfig, suffixes: Sequence[str]) -> Path:
    if (out := config.path("out")) is None:
        raise InputError(f"out is missing: name a {' or '.join(suffixes)} file to write")
    for key in ("channels", "solution", "measurements"):
        if (given := config.path(key)) and given.resolve() in (out.resolve(), out.resolve().parent):
            harm = f"join the {key} in the folder" if given.is_dir() else f"overwrite the {key} in"
            raise InputError(f"out would {harm} {given}; put it elsewhere")
    check_output_path(out, suffixes)
    return out


def _solve(config: JobConfig, out: Path) -> dict[str, Any]:
    file, link, data, method = config.channel_file, config.link, config.data, config.method
    if file is None:
        raise InputError("channels is missing: name a file or a folder to solve")
    method.check(file.shape, link)
    N, M, K, _ = file.shape
    check_element_order(link, N, file.options.columns)
    entries = (file.shape.shared or 1) * M * K, math.prod(link.surface.scattering_shape(N))
    check_room(out, [file.samples * size for size in (8 * N, *(16 * each for each in entries))])
    trained = config.trained
    if trained and trained.link.csi.holds_out_training and not link.csi.estimates:
        log.info("The model was trained with pilots, but gets the file's channels as they are.")
    own, values, parts = [*config.metrics], [], []
    how = config.seed, data.seed, data.test_draws, f"method {method.label!r}"
    for scored in solve_and_score(method.solver(), file.chunks(), link, *how):
        values.append(scored.metrics(own))
        parts.append(scored.arrays())
    solution, down = joined(parts), file.options.columns
    if trained and trained.learned_from is not None:
        known = [torch.isin(sample_digests(chunk), trained.learned_from) for chunk in file.chunks()]
        if count := int(torch.cat(known).sum()):
            log.info("No mean includes the %d samples that the model learned from.", count)
            solution[LEARNED] = torch.cat(known).double().numpy()
            chunks = ((each, ~old) for each, old in zip(values, known, strict=True))
            values = [{k: v[new] for k, v in each.items()} for each, new in chunks if new.any()]
    if link.csi.has_draws:
        solution[LAST_DRAW] = draw_digests(file.chunks(), -1).numpy()
    settings = settings_for(link, down or columns_of(config, N), "columns" if down else None)
    settings.pop("csi.draws", None)  # It played no part, and would choose the draws of a test.
    write_solutions(out, solution, settings)
    log.info("Wrote %s", out)
    if not values:
        return {"metrics": {}}
    metrics = mean_metrics(values)
    _tell_rates(method.label + DESIGNED_FOR[method.design_for], link, metrics)
    for name in own:
        log.info("Mean of %s: %.6g", name, metrics[f"test/{name}"])
    return {"metrics": metrics}


def _tell_rates(method: str, link: Link, metrics: Metrics) -> None:
    words = *link.surface.words(), link.states_word, *link.layout.values(), f"eta = {link.eta:g}"
    problem = ", ".join([method, *words])
    log.info("%s: mean WSR %.4f bit/s/Hz", problem, metrics["test/wsr"])
    log.info("Rate per user: %s", " ".join(f"{rate:.2f}" for rate in user_rates(metrics)))
    if (share := metrics.get(ONE_USER_SHARE, 0)) >= LARGE_SHARE:
        log.info("model.one_user replaced the network's design on %s of samples", f"{share:.1%}")
    if link.objective.aim != "wsr":
        log.info("Lowest user's rate: %.4f", metrics["test/min_rate"])
    if (value := metrics.get("test/objective")) is not None:
        log.info("Mean of objective=%s, which is maximised: %.6g", link.objective.name, value)
    if power := metrics.get("test/power_mw"):
        log.info("Mean power sent: %.4g mW, or %.2f dBm", power, 10 * math.log10(power))
    if (snr := metrics.get("test/observer_snr_db")) is not None:
        log.info("Mean SNR of the weakest observer: %.2f dB", snr)
    if (met := metrics.get("test/sensing_share")) is not None:
        log.info("sensing.min_snr_db met on %s of samples; see `feasible`", f"{met:.1%}")
    if (met := metrics.get("test/min_rate_share")) is not None:
        true = metrics.get("test/min_rate_share_true")
        detail = "" if true is None else f" by expected rates, and on {true:.1%} of true channels"
        log.info("Minimum rates met on %s", f"{met:.1%} of samples{detail}")


def _write_board(config: JobConfig, out: Path) -> dict[str, Any]:
    from risbeam.report.drawing.board import board_png  # Matplotlib is slow to import.

    path, sample = config.path("solution"), config.value("sample", int)
    if path is None:
        raise InputError("solution is missing: name a file that `risbeam solve` wrote")
    picture = out.with_suffix(".png")
    check_output_path(picture, [".png"])
    options = config.read_options
    board, columns, more = read_board(path, sample, columns_of(config), options)
    beside = {out.with_suffix(f".{name}.csv"): cells for name, cells in more.items()}
    for file, cells in ({out: board.cells} | beside).items():
        write_text(file, csv_text(cells.tolist()))
    write_bytes(picture, board_png(board, f"{path.name}, sample {sample}"))
    shape = "{} rows by {} columns".format(*board.cells.shape)
    held = "phases in degrees" if board.level is None else "states"
    guessed = "" if columns else "; if the board has another width, set system.columns"
    guessed += "" if options.element_order else f". {ASSUMED_ORDER}"
    files = f"{out} and {picture.name}{guessed}"
    log.info("Wrote the %s of sample %d as %s to %s", held, sample, shape, files)
    if beside:
        log.info("This surface also needs %s", ", ".join(file.name for file in beside))
    for line in describe_states(nested(solution_settings(path)).get("surface", {})):
        log.info("%s", line)
    return {"picture": str(picture)}


def _export(config: JobConfig, out: Path) -> dict[str, Any]:
    from risbeam.networks.export import export_program  # The exporter is slow to import.

    if config.trained is None:
        raise InputError("checkpoint is missing: name a trained model, as a path or runs:/RUN_ID")
    model, link = config.trained, config.link
    examples = next(iter(config.source(held_out=False).test_chunks(link.csi)))
    model.supports.require(examples.shape, link, f"model={model.name}")
    program, inputs = export_program(model, examples, link)
    with atomic_path(out) as scratch, scratch.open("wb") as file:
        torch.export.save(program, file)
    log.info("Wrote %s. It takes %s, and gives phase, W_real and W_imag.", out, ", ".join(inputs))
    return {"inputs": inputs}
