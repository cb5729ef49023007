"""Where conf/ and sweeps/ are: inside an installed wheel, or at the top of a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_ROOT = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parents[1]

CONF = _ROOT / "conf"
SWEEPS = _ROOT / "sweeps"
