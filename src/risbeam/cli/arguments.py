"""The command line's grammar and help. It imports nothing heavy."""

import argparse
from collections.abc import Sequence
from importlib import metadata
from typing import Any, NamedTuple, NoReturn

from risbeam.config.commands import FILE_COMMANDS, JOB_COMMANDS
from risbeam.store.passwords import redact


class Help(NamedTuple):
    summary: str
    examples: tuple[str, ...]


COMMANDS = {
    "train": Help(
        "train one model, then test it with hard phases",
        ("model=idqnn system.elements=20", "-m model=dqnn,unfolded seed=0,1 launcher=parallel"),
    ),
    "search-c": Help(
        "find the quantizer's steepness c (Algorithm 1)",
        ("system.elements=20 study.c_start=30", "study=tpe study.max_trials=12"),
    ),
    "calibrate": Help(
        "find I-DQNN's lambda (Algorithm 2)",
        ("system.elements=20 out=result.json", "study.max_trials=6"),
    ),
    "tune": Help(
        "search any config keys with Optuna",
        ("'model.c=interval(1,60)' 'budget.learning_rate=tag(log,interval(1e-4,1e-2))'",),
    ),
    "evaluate": Help(
        "score a method or a checkpoint on the test set, and log it",
        ("-m method=ao,bcd,search", "checkpoint=model.pt", "channels=mine.mat system.bits=1"),
    ),
    "solve": Help(
        "write phases and precoders for a file of channels; needs no store",
        ("channels=mine.mat out=solved.mat", "channels=mine.npz out=s.npz checkpoint=model.pt"),
    ),
    "channels": Help(
        "write the scenario's test channels to a file",
        ("out=channels.npz system.elements=100 data.test_samples=5000",),
    ),
    "trace": Help(
        "trace a scene with Sionna RT, and write its channels to a file",
        ("system=geometric scene=room.xml data.test_samples=100 out=channels.npz",),
    ),
    "estimate": Help(
        "fit a channel to a measured log of patterns and what was received",
        ("measurements=log.mat system.bits=1 out=channel.npz",),
    ),
    "board": Help(
        "write one solution's states as a rows-by-columns CSV, and a picture",
        ("solution=solved.npz sample=3 system.columns=16 out=board.csv",),
    ),
    "export": Help(
        "write a trained network as a program that runs with PyTorch alone",
        ("checkpoint=runs:/RUN_ID out=model.pt2",),
    ),
    "sweep": Help(
        "run, or go on with, sweeps/NAME.yaml or a path",
        ("paper --dry-run", "wsr_vs_power budget=smoke launcher=parallel"),
    ),
    "rerun": Help(
        "run a run's config.yaml again; fresh=true computes it anew",
        ("path/to/config.yaml fresh=true", "runs:/RUN_ID seed=1"),
    ),
    "status": Help("show what is done, running, failed and left", ("", "paper store=results")),
    "delete": Help(
        "remove a sweep and the runs that only it needs",
        ("trial_sweep --dry-run", "'train -m model=dqnn,idqnn' store=results"),
    ),
    "repair": Help("check a store, and mend it", ("--dry-run", "store=results")),
    "ui": Help("serve the MLflow UI on 127.0.0.1", ("", "store=results ui.port=5001")),
    "report": Help("build figures, tables and index.html from the store", ("out=report",)),
}
LAUNCHING = (*JOB_COMMANDS, "sweep", "rerun")
UPKEEP = ("delete", "repair")
INFO = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(redact(message))


class _HelpWithKeys(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, given: argparse.Namespace, *_: Any) -> None:
        from risbeam.cli.inspection import keys_text

        parser.print_help()
        print(keys_text(given.command))
        parser.exit()


def parse_arguments(words: Sequence[str]) -> argparse.Namespace:
    listing = "\n".join(f"  {name:<11}{text.summary}" for name, text in COMMANDS.items())
    top = _Parser(
        prog="risbeam",
        usage="risbeam COMMAND [-m] [KEY=VALUE ...]",
        description="Beamforming experiments for reconfigurable intelligent surfaces.",
        epilog=f"commands:\n{listing}\n\nRun the same command again, and it finishes the job.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=metadata.version("risbeam"))
    top.add_argument("-sc", "--shell-completion", metavar="install=bash", help="for `eval`")
    if words[:1] and words[0] in ("-sc", "--shell-completion"):
        return top.parse_args(words[:2], argparse.Namespace(command=None))
    top.add_argument("command", choices=COMMANDS, metavar="COMMAND", help="one of those below")
    command = top.parse_args(words[:1] or ["--help"]).command
    defaults = argparse.Namespace(command=command, multirun=False, dry_run=False)
    defaults.shell_completion = None
    return command_parser(command).parse_intermixed_args(words[1:], defaults)


def command_parser(command: str) -> argparse.ArgumentParser:
    text = COMMANDS[command]
    examples = "\n".join(f"  risbeam {command} {example}".rstrip() for example in text.examples)
    parser = _Parser(
        prog=f"risbeam {command}",
        description=text.summary,
        epilog=f"examples:\n{examples}",
        add_help=False,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("-h", "--help", action=_HelpWithKeys, nargs=0, help="show this and exit")
    parser.add_argument("words", nargs="*", metavar="KEY=VALUE", help="Hydra overrides")
    if command in (*LAUNCHING, *FILE_COMMANDS):
        parser.add_argument("-m", "--multirun", action="store_true", help="expand KEY=A,B")
    if command in LAUNCHING:
        parser.add_argument("--dry-run", action="store_true", help="list the jobs and their state")
    if command in UPKEEP:
        parser.add_argument("--dry-run", action="store_true", help="only say what it would do")
    parser.add_argument("--cfg", choices=("job", "hydra", "all"), help="print the config and exit")
    parser.add_argument("--info", nargs="?", const="all", choices=INFO, help="as under Hydra")
    parser.add_argument("--resolve", action="store_true", help="with --cfg: fill in ${...}")
    parser.add_argument("-cd", "--config-dir", metavar="DIR", help="your own config groups")
    return parser
