"""The default method on subcarriers and on users with several antennas, on one thread. Needs Linux.

Against eight starts of SciPy's L-BFGS, against S, and against N. The files for the first are .npz
with G, Hr and Hd (L, S, ...), power_dbm and noise_dbm. Without any, channels with taps are drawn.
"""

import argparse
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import risbeam
from benchmarks.file_memory import in_new_process
from benchmarks.timing import best_seconds, print_table

LINKS, LEVELS = ("G", "Hr", "Hd"), ("power_dbm", "noise_dbm")
STARTS, TAPS = 8, 4
Arrays = dict[str, Any]


def drawn(samples: int, subcarriers: int, elements: int, antennas: int, users: int) -> Arrays:
    generator, arrays = np.random.default_rng(0), {}
    shapes = (elements, antennas), (users, elements), (users, antennas)
    for name, shape, power in zip(LINKS, shapes, (1, 1 / elements, 0.25), strict=True):
        taps = generator.normal(size=(samples, TAPS, *shape, 2)) @ [1, 1j]
        arrays[name] = np.fft.fft(taps * (power / TAPS / 2) ** 0.5, subcarriers, axis=1)
    return arrays | {"power_dbm": 10 * np.log10(subcarriers / antennas), "noise_dbm": 0.0}


def solve(arrays: Arrays, bits: int | None = None, **keys: Any) -> float:
    levels = {key: float(arrays[key]) for key in LEVELS}
    found = risbeam.solve({name: arrays[name] for name in LINKS}, bits=bits, **levels, **keys)
    return float(found.wsr.mean())


def loss(x: np.ndarray, paths: np.ndarray, Hd: np.ndarray) -> tuple[float, np.ndarray]:
    """Minus the mean rate of the dual uplink, and its exact slope, by the phases and amplitudes."""
    (S, K, _), reflection = Hd.shape, np.exp(1j * x[: len(paths)])
    H, roots = Hd + (reflection @ paths).reshape(Hd.shape), x[len(paths) :].reshape(S, K, 1)
    size = np.linalg.norm(roots)
    sent = H * (roots / size)
    gram = np.eye(K) + sent @ sent.conj().swapaxes(1, 2)
    errors = np.linalg.inv(gram) if K > 1 else 1 / gram
    own = errors.diagonal(0, 1, 2).real[..., None]
    pull = (errors @ (errors @ sent / own)).conj()
    by_phase = -(reflection * (paths @ (pull * (roots / size)).ravel())).imag
    by_roots = (pull * H).real.sum(-1, keepdims=True) / size
    by_roots -= roots * (by_roots * roots).sum() / size**2
    scale = 1 / (S * K * np.log(2))
    return scale * np.log(own).sum(), -2 * scale * np.append(by_phase, by_roots)


def lbfgs(arrays: Arrays) -> float:
    generator, rates = np.random.default_rng(0), []
    gain = 10 ** ((arrays["power_dbm"] - arrays["noise_dbm"]) / 20)
    for G, Hr, Hd in zip(*(arrays[name].astype(complex) for name in LINKS), strict=True):
        paths = gain * np.einsum("skn,snm->nskm", Hr, G).reshape(G.shape[1], -1)
        even = np.ones(Hd.shape[:2])
        starts = (
            np.append(generator.uniform(0, 2 * np.pi, len(paths)), even) for _ in range(STARTS)
        )
        ends = (minimize(loss, x, (paths, gain * Hd), "L-BFGS-B", True) for x in starts)
        rates.append(-min(end.fun for end in ends))
    return float(np.mean(rates))


def against_lbfgs(cases: dict[str, Arrays]) -> Iterator[list[object]]:
    for name, arrays in cases.items():
        start, rate = time.process_time(), lbfgs(arrays)
        theirs, count = time.process_time() - start, len(arrays["G"])
        yield [name, "L-BFGS, continuous", f"{rate:.3f}", f"{1000 * theirs / count:.0f}", 1]
        for bits in (None, 2, 1):
            ours = best_seconds(partial(solve, arrays, bits), 2, time.process_time)
            rate, label = solve(arrays, bits), f"default, {f'b = {bits}' if bits else 'continuous'}"
            yield [name, label, f"{rate:.3f}", f"{1000 * ours / count:.0f}", f"{ours / theirs:.2f}"]


def against_subcarriers(samples: int, sizes: list[int]) -> Iterator[list[object]]:
    before = None
    for subcarriers in sizes:
        arrays = drawn(samples, subcarriers, 50, 4, 2)
        mib = in_new_process(solve, arrays, 2)
        now = best_seconds(partial(solve, arrays, 2), 2, time.process_time), mib
        ratios = [f"{a / b:.1f}" for a, b in zip(now, before, strict=True)] if before else ["", ""]
        yield [subcarriers, f"{1000 * now[0] / samples:.0f}", f"{mib:.0f}", *ratios]
        before = now


def against_elements(samples: int, sizes: list[int]) -> Iterator[list[object]]:
    before = None
    for elements in sizes:
        arrays = drawn(samples, TAPS, elements, 4, 4)
        arrays |= {name: arrays[name][:, 0] for name in LINKS}
        now = best_seconds(partial(solve, arrays, 2, user_antennas=2), 2, time.process_time)
        yield [elements, f"{1000 * now / samples:.0f}", f"{now / before:.1f}" if before else ""]
        before = now


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--samples", type=int, default=10)
    parser.add_argument("--subcarriers", type=int, nargs="+", default=[16, 160, 1600])
    parser.add_argument("--elements", type=int, nargs="+", default=[100, 1000, 10_000])
    options = parser.parse_args()
    torch.set_num_threads(1)
    threadpool_limits(1)  # Idle BLAS threads would make SciPy a hundred times slower.
    cases = {path.stem: dict(np.load(path)) for path in options.files} or {
        "N = S = 64, M = K = 1": drawn(options.samples, 64, 64, 1, 1),
        "N = 50, S = 16, M = 4, K = 2": drawn(options.samples, 16, 50, 4, 2),
    }
    header = ["channels", "method", "WSR", "ms for each channel", "share of L-BFGS's time"]
    print_table(header, against_lbfgs(cases), f"Against {STARTS} starts of L-BFGS")
    header = ["S", "ms for each channel", "MiB", "time over the row above", "memory over it"]
    rows = against_subcarriers(options.samples, options.subcarriers)
    print_table(header, rows, "N = 50, M = 4, K = 2, b = 2")
    header = ["N", "ms for each channel", "time over the row above"]
    rows = against_elements(options.samples, options.elements)
    print_table(header, rows, "Two users with two antennas each, M = 4, b = 2")


if __name__ == "__main__":
    main()
