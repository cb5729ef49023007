"""`element_pass` for a cascade, whose elements may have any rank.

With A = B^-1 and the element's paths C (K, M), a step d in its reflection gives

    A' = A + d X + conj(d) X^H + |d|^2 Y,
    X = P^1/2 C D^-1 H^H P^1/2,   Y = P^1/2 C D^-1 C^H P^1/2.

That change has full rank, so each move tried inverts A' afresh, in O(K^3) for each receiver.
"""

from typing import Any

from risbeam.solvers.kernels.compiled import Array, inner
from risbeam.solvers.kernels.lanes import abs2, add_product, conj, filled, real, where
from risbeam.solvers.kernels.multipliers import user_gain
from risbeam.solvers.kernels.surface_lanes import SurfaceLanes, step_to
from risbeam.solvers.kernels.uplink import Uplink, invert, user_mse


@inner
def cascade_pass(
    surface: SurfaceLanes,
    uplink: Uplink,
    G: Array,
    Hr: Array,
    weights: Array,
    multipliers: Any,
    threshold: Any,
) -> Any:
    """As `element_pass` for G (N, K, M), except that B is left out of date."""
    H, B, users, receivers = uplink.H, uplink.B, uplink.users, uplink.receivers
    # Each user's B_kk: at present, after the move being tried, and after the best move.
    mse, tried, kept = surface.h, surface.u, surface.x
    for k in range(users):
        mse[k] = user_mse(uplink, k)
    _load(surface, uplink)
    mean_change = filled(uplink.power, 0.0)
    for n in range(len(G)):
        _overlaps(surface, uplink, G, Hr, n)
        reflection = surface.reflection[n]
        best, step = filled(uplink.power, -1.0), filled(H, 0.0)
        for t in range(len(surface.target)):
            change = step_to(surface.target[t], surface.first_state, surface.ideal, reflection)
            _moved(B, surface, uplink, change)
            for r in range(receivers):
                invert(B, r, users)
            gain = filled(uplink.power, 0.0)
            for k in range(users):
                tried[k] = user_mse(uplink, k)
                before, after = real(mse[k]), real(tried[k])
                gain += user_gain(weights, multipliers, k, before - after, after, before)
            better = gain > best
            best, step = where(better, gain, best), where(better, change, step)
            for k in range(users):
                kept[0, k] = where(better, tried[k], kept[0, k])
        mean_change += where(best > 0.0, best, 0.0 - best)

        moves = best > surface.min_gain - threshold
        step = where(moves, step, 0.0)
        surface.reflection[n] = reflection + step
        _moved(surface.A, surface, uplink, step)
        for k in range(users):
            mse[k] = where(moves, kept[0, k], mse[k])
            path = step * Hr[k, n]
            for m in range(uplink.antennas):
                H[k, m] = add_product(H[k, m], path, G[n, k, m])
    return mean_change / len(G)


@inner
def _load(surface: SurfaceLanes, uplink: Uplink) -> None:
    """A = I + P^1/2 H D^-1 H^H P^1/2."""
    H, amplitude = uplink.H, uplink.amplitude
    for r in range(uplink.receivers):
        for i in range(uplink.users):
            for j in range(uplink.users):
                total = filled(H, 0.0)
                for m in range(uplink.antennas):
                    total = add_product(total, H[i, m] * uplink.D_inv[r, m], conj(H[j, m]))
                surface.A[r, i, j] = total * (amplitude[i] * amplitude[j]) + 1.0 * (i == j)


@inner
def _overlaps(surface: SurfaceLanes, uplink: Uplink, G: Array, Hr: Array, n: int) -> None:
    """X and Y of element n."""
    H, amplitude = uplink.H, uplink.amplitude
    for r in range(uplink.receivers):
        for i in range(uplink.users):
            for j in range(uplink.users):
                X, Y = filled(H, 0.0), filled(H, 0.0)
                for m in range(uplink.antennas):
                    path = uplink.D_inv[r, m] * G[n, i, m]
                    X = add_product(X, path, conj(H[j, m]))
                    Y = add_product(Y, path, G[n, j, m].conjugate())
                scale = amplitude[i] * amplitude[j] * Hr[i, n]
                surface.X[r, i, j] = X * scale
                surface.Y[r, i, j] = Y * scale * Hr[j, n].conjugate()


@inner
def _moved(result: Any, surface: SurfaceLanes, uplink: Uplink, step: Any) -> None:
    """Put A' in `result`, which may be A itself."""
    A, X, Y, size = surface.A, surface.X, surface.Y, abs2(step)
    for r in range(uplink.receivers):
        for i in range(uplink.users):
            for j in range(i + 1):
                linear = step * X[r, i, j] + conj(step * X[r, j, i])
                moved = A[r, i, j] + linear + size * Y[r, i, j]
                result[r, j, i] = conj(moved)
                result[r, i, j] = moved
