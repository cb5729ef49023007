"""The kinds of command. This imports nothing, so that help stays quick."""

JOB_COMMANDS = ("train", "search-c", "calibrate", "tune", "evaluate")
# These turn one file into another, and need no store.
FILE_COMMANDS = ("solve", "channels", "trace", "estimate", "board", "export")
# Only a training reads these.
TRAINING_KEYS = (
    *("model", "budget", "optimizer", "scheduler", "callbacks", "imitation", "init"),
    *("device", "csi.draws"),
)
