"""`sweep` for a cascade, whose elements may have any rank.

With A = B^-1 and the element's paths C (K, M), a step d in its reflection gives

    A' = A + d X + conj(d) X^H + |d|^2 Y,
    X = P^1/2 C D^-1 H^H P^1/2,   Y = P^1/2 C D^-1 C^H P^1/2.

That change has full rank, so each move tried inverts A' afresh, in O(K^3) for each view.
"""

from typing import Any

from numpy.typing import NDArray

from risbeam.solvers.kernels.compiled import inner
from risbeam.solvers.kernels.lanes import abs2, add_product, conj, filled, real, where
from risbeam.solvers.kernels.surface_lanes import SurfaceLanes, step_to
from risbeam.solvers.kernels.ties import user_gain
from risbeam.solvers.kernels.uplink import Uplink, invert


@inner
def sweep_cascade(
    surface: SurfaceLanes,
    uplink: Uplink,
    G: NDArray[Any],
    Hr: NDArray[Any],
    weights: NDArray[Any],
    ties: Any,
    slack: Any,
) -> Any:
    """As `sweep` for G (N, K, M), except that B is left out of date."""
    H, B, users, views = uplink.H, uplink.B, uplink.users, uplink.views
    # Each user's B_kk: at present, after the move being tried, and after the best move.
    mse, tried, kept = surface.h, surface.u, surface.x
    for k in range(users):
        mse[k] = B[min(k, views - 1), k, k]
    _load(surface, uplink)
    stakes = filled(uplink.power, 0.0)
    for n in range(len(G)):
        _overlaps(surface, uplink, G, Hr, n)
        reflection = surface.reflection[n]
        best, step = filled(uplink.power, -1.0), filled(H, 0.0)
        for t in range(len(surface.target)):
            change = step_to(surface.target[t], surface.first_state, surface.turning, reflection)
            _moved(B, surface, uplink, change)
            for view in range(views):
                invert(B, view, users)
            gain = filled(uplink.power, 0.0)
            for k in range(users):
                tried[k] = B[min(k, views - 1), k, k]
                before, after = real(mse[k]), real(tried[k])
                gain += user_gain(weights, ties, k, before - after, after, before)
            better = gain > best
            best, step = where(better, gain, best), where(better, change, step)
            for k in range(users):
                kept[0, k] = where(better, tried[k], kept[0, k])
        stakes += where(best > 0.0, best, 0.0 - best)

        moves = best > surface.least_gain - slack
        step = where(moves, step, 0.0)
        surface.reflection[n] = reflection + step
        _moved(surface.A, surface, uplink, step)
        for k in range(users):
            mse[k] = where(moves, kept[0, k], mse[k])
            path = step * Hr[k, n]
            for m in range(uplink.antennas):
                H[k, m] = add_product(H[k, m], path, G[n, k, m])
    return stakes / len(G)


@inner
def _load(surface: SurfaceLanes, uplink: Uplink) -> None:
    """A = I + P^1/2 H D^-1 H^H P^1/2."""
    H, amplitude = uplink.H, uplink.amplitude
    for view in range(uplink.views):
        for i in range(uplink.users):
            for j in range(uplink.users):
                total = filled(H, 0.0)
                for m in range(uplink.antennas):
                    total = add_product(total, H[i, m] * uplink.quiet[view, m], conj(H[j, m]))
                surface.A[view, i, j] = total * (amplitude[i] * amplitude[j]) + 1.0 * (i == j)


@inner
def _overlaps(
    surface: SurfaceLanes, uplink: Uplink, G: NDArray[Any], Hr: NDArray[Any], n: int
) -> None:
    """X and Y of element n."""
    H, amplitude = uplink.H, uplink.amplitude
    for view in range(uplink.views):
        for i in range(uplink.users):
            for j in range(uplink.users):
                X, Y = filled(H, 0.0), filled(H, 0.0)
                for m in range(uplink.antennas):
                    path = uplink.quiet[view, m] * G[n, i, m]
                    X = add_product(X, path, conj(H[j, m]))
                    Y = add_product(Y, path, G[n, j, m].conjugate())
                scale = amplitude[i] * amplitude[j] * Hr[i, n]
                surface.X[view, i, j] = X * scale
                surface.Y[view, i, j] = Y * scale * Hr[j, n].conjugate()


@inner
def _moved(result: Any, surface: SurfaceLanes, uplink: Uplink, step: Any) -> None:
    """Put A' in `result`, which may be A itself."""
    A, X, Y, size = surface.A, surface.X, surface.Y, abs2(step)
    for view in range(uplink.views):
        for i in range(uplink.users):
            for j in range(i + 1):
                linear = step * X[view, i, j] + conj(step * X[view, j, i])
                moved = A[view, i, j] + linear + size * Y[view, i, j]
                result[view, j, i] = conj(moved)
                result[view, i, j] = moved
