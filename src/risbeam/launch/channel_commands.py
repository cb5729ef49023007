"""The commands that write a file of channels: `channels`, `trace` and `estimate`."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from risbeam.config.job_config import JobConfig
from risbeam.data.source import DrawnSource
from risbeam.errors import InputError, require
from risbeam.files.gains import NOISE_KEY
from risbeam.files.measurements import read_measurements
from risbeam.files.settings import settings_for
from risbeam.files.writing import check_room, write_channels
from risbeam.keys.validation import checked_value
from risbeam.launch.messages import log
from risbeam.physics.channels import Channels, Shape, gather
from risbeam.physics.pilots.fitting import Fit, fit_channel
from risbeam.physics.scenarios.drawing import block_length, block_stream
from risbeam.physics.scenarios.ray_tracing import trace_channels
from risbeam.training.machine import GAIN_BYTES, check_block_fits

MAX_BOUNCES = 10


def write_scenario(config: JobConfig, out: Path) -> dict[str, Any]:
    source = DrawnSource(config.scenario, config.data, config.link.csi.shown_draws)
    return _write(config, out, source.shape, source.blocks(config.data.test_samples, "test"))


def trace(config: JobConfig, out: Path) -> dict[str, Any]:
    site, data, scene = config.scenario.site, config.data, config.value("scene", str | None)
    if site is None:
        raise InputError("`trace` takes its places from system=geometric; add that")
    depth, samples = config.value("bounces", int), data.test_samples
    require(0 <= depth <= MAX_BOUNCES, "bounces", f"from 0 to {MAX_BOUNCES}", depth)
    require(site.wavefront == "plane", "system.wavefront", "plane for `trace`", site.wavefront)
    csi = config.link.csi
    require(not csi.has_draws, "csi", "perfect for `trace`, whose paths do not fade", csi.name)
    # The users stand where those of the scenario's test channels do.
    block = block_length(shape := config.scenario.shape)
    streams = (block_stream(data.seed, "test", start) for start in range(0, samples, block))
    places = torch.cat([site.place_receivers(block, each) for each in streams])[:samples]
    refraction = config.value("refraction", bool)
    return _write(config, out, shape, trace_channels(site, places, scene, depth, refraction))


def estimate(config: JobConfig, out: Path) -> dict[str, Any]:
    path, link, options = config.path("measurements"), config.link, config.read_options
    if path is None:
        raise InputError("measurements is missing: name a file with level and received")
    if link.surface.free_amplitudes:
        raise InputError(
            f"`estimate` is for passive surfaces, not for surface={link.surface.name}: a log "
            "holds each element's state, and not its amplitude"
        )
    columns = options.down_columns
    patterns, received, has_phase = read_measurements(path, link, columns, config.stated)
    if not has_phase:
        # A received power includes the power that was sent.
        link = link if "system.power_dbm" in config.stated else replace(link, power_dbm=0.0)
        received = received / math.sqrt(link.power_mw)
    try:
        fit = fit_channel(patterns, received, has_phase, link.surface)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    link.check(fit.channels.shape)
    _check_error(fit, config.value("max_fit_error_db", float))
    settings = settings_for(link, columns_of(config, patterns.shape[1]), options.element_order)
    if NOISE_KEY not in config.stated:
        del settings[NOISE_KEY]  # The paper's noise says nothing of this receiver.
    write_channels(out, fit.channels, settings)
    sizes = "N = {}, M = {}, K = {}".format(*fit.channels.shape)
    log.info("Fitted %s to %d patterns, and wrote %s", sizes, len(patterns), out)
    return {"held_out_error": fit.error, "varying_error": fit.varying_error}


def columns_of(config: JobConfig, elements: int | None = None) -> int | None:
    """`system.columns`, unless it is that of an array of other `elements`."""
    columns = checked_value(int | None, config.section("system").get("columns"), "system.columns")
    return columns if columns and (elements or 0) % columns == 0 else None


def _write(
    config: JobConfig, out: Path, shape: Shape, chunks: Iterable[Channels]
) -> dict[str, Any]:
    samples, site, options = config.data.test_samples, config.scenario.site, config.read_options
    config.link.check(shape)
    check_block_fits(shape)
    check_room(out, [samples * GAIN_BYTES * entries for entries in shape.link_entries])
    columns = site.width if site else options.down_columns or columns_of(config, shape.elements)
    settings = settings_for(config.link, columns, options.element_order or "rows")
    write_channels(out, gather(chunks, samples), settings)
    sizes = f"N = {shape.elements}, M = {shape.antennas}, K = {config.link.users(shape.users)}"
    sizes = ", ".join([sizes, *config.link.layout.values()])
    log.info("Wrote %d channels (%s) to %s", samples, sizes, out)
    return {}


def _check_error(fit: Fit, most_db: float) -> None:
    if fit.error is None or fit.varying_error is None:
        log.info("No pattern could be spared to check the fit; measure more of them.")
        return
    whole, varying = (10 * math.log10(max(each, 1e-30)) for each in (fit.error, fit.varying_error))
    errors = f"{whole:.1f} dB of the received power, and {varying:.1f} dB of the part that varies"
    if varying > most_db:
        raise InputError(
            f"the fit explains little: its error on held-out patterns is {errors}. Check the "
            "surface's states, and that each pattern is in the same row as what it received; if "
            f"the log is only noisy, set max_fit_error_db={math.ceil(varying)}"
        )
    log.info("Error on %d held-out patterns: %s", fit.held_out, errors)
