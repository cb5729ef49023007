"""How the inner loops are compiled.

Numba's cache watches only the file of the kernel itself. After editing a file that a kernel calls
into, delete the `.nbi` files in this package's `__pycache__`.
"""

from typing import Any

import numba

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
kernel: Any = numba.njit(nogil=True, cache=True, **_OPTIONS)
# For functions that only kernels call; without Python wrappers they compile sooner.
inner: Any = numba.njit(**{**_OPTIONS, "no_cpython_wrapper": True})
