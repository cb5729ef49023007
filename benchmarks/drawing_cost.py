"""How the time and memory for drawing `system=geometric` grow with the number of elements."""

import tempfile

from benchmarks.processes import run_risbeam
from benchmarks.timing import best_seconds, print_table
from risbeam.config.job_config import JobConfig
from risbeam.config.overrides import parse
from risbeam.launch.request import session
from risbeam.physics.scenarios.drawing import draw_channels

SAMPLES = 1000


def measure(elements: int, wavefront: str, folder: str) -> tuple[float, int]:
    """Seconds for the channels alone, and the peak bytes of a command that writes them."""
    words = "system=geometric", f"system.elements={elements}", f"system.wavefront={wavefront}"
    with session(None) as composer:
        scenario = JobConfig(composer.compose("channels", [*map(parse, words)])).scenario
    seconds = best_seconds(lambda: draw_channels(scenario, SAMPLES, 0, "test"), 3)
    return seconds, run_risbeam("channels", *words, f"out={folder}/channels.npz").peak_bytes


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for wavefront in ("plane", "spherical"):
            (_, imports), small, large = (measure(n, wavefront, folder) for n in (1, 400, 4000))
            megabytes = [(peak - imports) / 1e6 for _, peak in (small, large)]
            figures = small[0], large[0], large[0] / small[0], *megabytes
            rows.append([wavefront, *(f"{figure:.3g}" for figure in figures)])
    print_table(["waves", "s at N = 400", "s at 4,000", "ratio", "MB at 400", "MB at 4,000"], rows)


if __name__ == "__main__":
    main()
