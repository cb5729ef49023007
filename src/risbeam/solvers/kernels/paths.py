"""One way to read an element's paths, for both links and for cascades.

Kernels take the path from antenna m through element n to user k as Hr[k, n] times an entry of G.
For a cascade each user has a G of its own. Numba settles a test of `ndim` while it compiles, so
the other case costs nothing.
"""

from typing import Any

from risbeam.solvers.kernels.compiled import Array, inlined


@inlined
def entry(G: Array, n: int, k: int, m: int) -> Any:
    """User k's entry of G, which is (N, M) or (N, K, M)."""
    if G.ndim == 2:
        return G[n, m]
    return G[n, k, m]
