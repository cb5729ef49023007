"""The commands that write a file of channels: `channels`, `trace` and `estimate`."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import torch

from risbeam.config.job_config import JobConfig
from risbeam.errors import InputError, require
from risbeam.files.element_order import to_column_order
from risbeam.files.measurements import read_measurements
from risbeam.files.writing import write_channels
from risbeam.launch.messages import log
from risbeam.physics.channels import CascadedChannels, Channels
from risbeam.physics.pilots.fitting import Fit, fit_channel
from risbeam.physics.scenarios.drawing import BLOCK, block_stream, draw_blocks
from risbeam.physics.scenarios.ray_tracing import trace_channels
from risbeam.physics.scenarios.site import Site
from risbeam.physics.star import Star
from risbeam.physics.surface_kind import PASSIVE
from risbeam.training.machine import check_block_fits

POOR_FIT, MAX_BOUNCES = 0.1, 10


def write_scenario(config: JobConfig, out: Path) -> dict[str, Any]:
    scenario, data = config.scenario, config.data
    check_block_fits(scenario.shape)
    blocks = draw_blocks(scenario, data.test_samples, data.seed, "test", config.link.csi)
    _write(config, out, data.test_samples, blocks)
    sizes = "N = {}, M = {}, K = {}".format(*scenario.shape)
    log.info("Wrote %d channels (%s) to %s", data.test_samples, sizes, out)
    if site := scenario.site:
        _tell_keys(config, site)
    return {}


def trace(config: JobConfig, out: Path) -> dict[str, Any]:
    site, data, scene = config.scenario.site, config.data, config.value("scene", str | None)
    if site is None:
        raise InputError("`trace` takes its places from system=geometric; add that")
    depth, samples = config.value("bounces", int), data.test_samples
    require(0 <= depth <= MAX_BOUNCES, "bounces", f"from 0 to {MAX_BOUNCES}", depth)
    require(site.wavefront == "plane", "system.wavefront", "plane for `trace`", site.wavefront)
    # The users stand where those of the scenario's test channels do.
    starts = range(0, samples, BLOCK)
    users = torch.cat([site.place_users(BLOCK, block_stream(data.seed, "test", n)) for n in starts])
    _write(config, out, samples, trace_channels(site, users[:samples], scene, depth))
    log.info("Wrote %d channels to %s", samples, out)
    _tell_keys(config, site)
    return {}


def estimate(config: JobConfig, out: Path) -> dict[str, Any]:
    path, link = config.path("measurements"), config.link
    if path is None:
        raise InputError("measurements is missing: name a file with level and received")
    if link.kind is not PASSIVE:
        raise InputError(
            f"`estimate` is for passive surfaces, not for surface={link.surface.name}: a log "
            "holds each element's state, and not its amplitude"
        )
    measured = read_measurements(path, link, config.read_options.columns)
    for warning in measured.warnings:
        log.warning("%s", warning)
    try:
        fit = fit_channel(measured.patterns, measured.received, measured.has_phase, link.surface)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    _write(config, out, 1, [fit.channels])
    sizes = "N = {}, M = {}, K = {}".format(*fit.channels.shape)
    log.info("Fitted %s to %d patterns, and wrote %s", sizes, len(measured.patterns), out)
    _tell_error(fit)
    return {"held_out_error": fit.error, "varying_error": fit.varying_error}


def _write(config: JobConfig, out: Path, samples: int, chunks: Iterable[Channels]) -> None:
    """In `file.element_order`, so that the same keys read the file again."""
    columns = config.read_options.columns

    def ordered(chunk: Channels) -> Channels:
        if isinstance(chunk, CascadedChannels):
            return CascadedChannels(to_column_order(chunk.cascade, columns), chunk.Hd)
        G, Hr = to_column_order(chunk.G, columns), to_column_order(chunk.Hr, columns, axis=2)
        return Channels(G, Hr, chunk.Hd)

    write_channels(out, samples, map(ordered, chunks))


def _tell_keys(config: JobConfig, site: Site) -> None:
    """A file holds only gains, and beside it these keys have other defaults."""
    link = config.link
    keys = f"system.columns={site.width} system.power_dbm={link.power_dbm:g}"
    keys += f" system.noise_dbm={link.noise_dbm:g}"
    if config.read_options.columns:
        keys += " file.element_order=columns"
    if isinstance(link.kind, Star):
        keys += f" surface=star 'surface.behind={[*link.kind.behind]}'"
    log.info("Use them with %s", keys)


def _tell_error(fit: Fit) -> None:
    if fit.error is None or fit.varying_error is None:
        log.warning("no pattern could be spared to check the fit; measure more of them")
        return
    log.info(
        "Error on %d held-out patterns: %.1f dB of the received power, and %.1f dB of the part "
        "that varies with the pattern",
        fit.held_out,
        *(10 * math.log10(max(error, 1e-30)) for error in (fit.error, fit.varying_error)),
    )
    if fit.varying_error > POOR_FIT:
        log.warning(
            "the fit explains little of what the patterns change; check the surface's states, the "
            "noise, and that each pattern is in the same row as what it received"
        )
