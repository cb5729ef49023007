"""Two parallel workers against one, and the cost of rerunning a finished sweep."""

import tempfile

from benchmarks.processes import run_risbeam
from benchmarks.timing import print_table


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        jobs = ("train", "-m", "system.elements=20", "seed=range(4)")
        launchers = {
            "one worker, all cores": (),
            "two workers": ("launcher=parallel", "hydra.launcher.n_jobs=2"),
        }
        seconds = [
            run_risbeam(*jobs, *words, f"store={folder}/{len(words)}").seconds
            for words in launchers.values()
        ]
        rows = [
            [n, f"{s:.0f}", f"{seconds[0] / s:.2f}"]
            for n, s in zip(launchers, seconds, strict=True)
        ]
        print_table(["4 quick trainings at N = 20", "seconds", "speed-up"], rows)

        tiny = ("train", "-m", "budget=smoke", "system.elements=4", f"store={folder}/rerun")
        run_risbeam(*tiny, "seed=range(50)")
        one, fifty = run_risbeam(*tiny, "seed=0"), run_risbeam(*tiny, "seed=range(50)")
        row = [f"{one.seconds:.1f}", f"{fifty.seconds:.1f}", fifty.output.count(": epoch ")]
        print_table(["rerun of 1 finished job (s)", "of 50 (s)", "epochs trained"], [row])


if __name__ == "__main__":
    main()
