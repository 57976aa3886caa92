"""The commands and their options. It imports nothing heavy."""

import argparse
import difflib
import enum
from pathlib import Path
from typing import Any, NoReturn

import jaxmarriage

MODELS = {
    "continuous-time": ("ContinuousTime", "marriage and divorce in continuous time"),
    "discrete-time": ("DiscreteTime", "its twin in discrete time"),
    "limited-commitment": ("LimitedCommitment", "couples who save, renegotiate and divorce"),
    "two-earners": ("TwoEarners", "couples who also choose hours and build human capital"),
    "search-matching": ("SearchMatching", "life-cycle search with ageing and wage mobility"),
    "dynamic-matching": ("DynamicMatching", "dynamic matching with full commitment"),
    "state-economy": ("StateEconomy", "50 marriage markets and a national labour market"),
    "career-economy": ("CareerEconomy", "the same with women's experience and joint taxes"),
    "marriage-cohort": ("MarriageCohort", "the main job's small family model"),
}


class Exit(enum.IntEnum):
    """The exit codes."""

    DONE = 0
    UNEXPECTED = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    STORAGE = 4
    OUT_OF_TIME = 5
    INTERRUPTED = 130
    TERMINATED = 143


_EPILOGUE = """\
examples:
  jaxmarriage demo
  jaxmarriage solve continuous-time --set year=2000
  jaxmarriage sweep continuous-time --over year=1950:2020:10
  jaxmarriage estimate continuous-time --targets moments.csv --output run1
  jaxmarriage diagnose run1
  jaxmarriage doctor

exit codes:
  0 done                  3 did not converge        5 out of time; use --resume
  1 an unexpected error   4 could not write, or     130, 143 interrupted, terminated
  2 bad input               would overwrite
"""


class _Parser(argparse.ArgumentParser):
    """A parser whose errors are one line, with the nearest known word."""

    def error(self, message: str) -> NoReturn:
        self.exit(Exit.BAD_INPUT, f"error: {message}\nSee '{self.prog} --help'.\n")


def parse(arguments: list[str]) -> tuple[argparse.Namespace, dict[str, argparse.ArgumentParser]]:
    """Return the options that were given, and each command's parser."""
    parser = _Parser(
        prog="jaxmarriage",
        description="Solve, estimate and question structural models of marriage and divorce.",
        epilog=_EPILOGUE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=jaxmarriage.__version__)
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    commands: dict[str, argparse.ArgumentParser] = {}
    for name, (summary, example, *groups) in _COMMANDS.items():
        commands[name] = subparsers.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"example:\n  jaxmarriage {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        for add in groups:
            add(commands[name])
    options, unknown = parser.parse_known_args(arguments)
    command = commands.get(options.command, parser)
    if unknown:
        known = [flag for action in command._actions for flag in action.option_strings]
        near = difflib.get_close_matches(unknown[0].partition("=")[0], known, n=1)
        command.error(
            f"unknown argument {unknown[0]}." + "".join(f" Did you mean {n}?" for n in near)
        )
    if options.command is None:
        parser.exit(Exit.BAD_INPUT, parser.format_help())
    if options.command == "launch":
        options.program = options.program[options.program[:1] == ["--"] :]
        if not options.program or options.program[0] == "launch":
            command.error("say what to run, as in 'jaxmarriage launch -n 2 doctor'.")
    return options, commands


def _flag(group: Any, name: str, text: str) -> None:
    """Add a switch. It is None unless given, so that a settings file can set it."""
    group.add_argument(name, action="store_true", default=None, help=text)


def _pairs(group: Any, name: str, text: str, metavar: str = "NAME=VALUE") -> None:
    group.add_argument(name, action="append", metavar=metavar, help=f"{text}; repeatable")


def _model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        nargs="?",
        metavar="MODEL",
        help=f"one of {', '.join(MODELS)}; your own as module:Class or file.py:Class; or a saved "
        "model, solution or fit, or the folder of an earlier run",
    )
    group = parser.add_argument_group("model")
    group.add_argument("--preset", metavar="NAME", help="a calibration or size, such as small")
    _pairs(group, "--set", "a parameter or setting, such as year=2000")
    group.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help="a TOML file of parameters and of any of these options; the command line wins",
    )
    group.add_argument(
        "--uses",
        nargs="+",
        action="extend",
        metavar="MODULE:NAME",
        help="your own classes and functions that a saved file needs",
    )


def _solve(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("results")
    group.add_argument(
        "--arrays", nargs="+", action="extend", metavar="NAME", help="arrays to write as CSV too"
    )
    group.add_argument("--simulate", type=int, metavar="N", help="write N lives to panel.csv")


def _sweep(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("points")
    text = "values as 0.5,1,2 or as FIRST:LAST[:STEP], with LAST included"
    _pairs(group, "--over", text, "NAME=VALUES")
    _flag(group, "--grid", "cross the lists instead of zipping them")
    group.add_argument(
        "--keep", nargs="+", action="extend", metavar="MOMENT", help="keep only these moments"
    )


def _data(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("data (CSV, Stata, Excel, Parquet or JSON)")
    group.add_argument(
        "--targets", type=Path, metavar="FILE", help="moments: name, value, standard_error"
    )
    group.add_argument("--covariance", type=Path, metavar="FILE", help="their covariance matrix")
    _pairs(group, "--read", "an option of the reader, such as decimal=, or columns.value=share")
    group.add_argument(
        "--free",
        nargs="+",
        action="extend",
        metavar="NAME[=LOW:HIGH]",
        help="the parameters to estimate, with any bounds (default: the model's choice)",
    )
    group.add_argument(
        "--weights", choices=("identity", "diagonal", "optimal", "two-step", "relative")
    )


def _estimate(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("estimation")
    group.add_argument(
        "--panel", type=Path, metavar="FILE", help="a person panel, for maximum likelihood"
    )
    group.add_argument(
        "--optimiser",
        metavar="NAME",
        help="gauss-newton, levenberg-marquardt, quasi-newton, lbfgs, adam, nelder-mead, "
        "multistart or tempering",
    )
    group.add_argument(
        "--time-budget", type=float, metavar="SECONDS", help="stop cleanly after this long"
    )
    _flag(group, "--resume", "continue the run in --output from its checkpoint, if it has one")
    _pairs(group, "--option", "another argument of jm.estimate, such as errors=sandwich")


def _diagnose(parser: argparse.ArgumentParser) -> None:
    _pairs(parser, "--option", "another argument of jm.diagnose, such as exact=false")


def _run(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("run")
    group.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FOLDER",
        help="where results go (default: a new folder under output/)",
    )
    _flag(group, "--overwrite", "replace the results that are in that folder")
    group.add_argument("--seed", type=int, help="seed of anything random (default: 0)")
    _flag(group, "--quiet", "print only warnings and errors")
    _machine(group)


def _machine(group: Any) -> None:
    group.add_argument(
        "--devices",
        metavar="WHICH",
        help="share the work among a count of devices, all, gpu or gpu:2; cpu hides GPUs, and "
        "cpu:4 also splits the CPU into four (default: one device, or in a cluster all)",
    )
    group.add_argument(
        "--cache",
        type=Path,
        metavar="FOLDER",
        help="where compiled programs are kept (default: your cache folder)",
    )
    _flag(group, "--no-cache", "neither keep nor reuse compiled programs")
    _debug(group)


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number.")
    return int(text)


def _launch(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-n", "--processes", type=_count, required=True, metavar="N", help="they share the GPUs")
    add("--cpu-devices", type=_count, metavar="K", help="hide GPUs; K CPU devices in each process")
    add(
        "program",
        nargs=argparse.REMAINDER,
        metavar="PROGRAM",
        help="a jaxmarriage command, or a script that calls jm.join_cluster(), with its arguments",
    )
    _debug(parser)


def _demo(parser: argparse.ArgumentParser) -> None:
    _flag(parser, "--continuous-time", "estimate that model, and question Shi's own economy")


def _debug(group: Any) -> None:
    _flag(group, "--traceback", "show where an error arose")


_COMMANDS: dict[str, Any] = {
    "models": (
        "list the models, or one model's parameters and presets",
        "continuous-time",
        _model,
        _debug,
    ),
    "solve": (
        "solve a model and write its moments",
        "continuous-time --set year=2000",
        _model,
        _solve,
        _run,
    ),
    "sweep": (
        "solve a model at many parameter values",
        "continuous-time --over year=1950:2020:10",
        _model,
        _sweep,
        _run,
    ),
    "estimate": (
        "estimate a model on moments or a panel, and write a report",
        "continuous-time --targets moments.csv -o run1",
        _model,
        _data,
        _estimate,
        _run,
    ),
    "diagnose": (
        "say what the data pin down, for a fit or for a model without one",
        "run1",
        _model,
        _data,
        _diagnose,
        _run,
    ),
    "report": ("write one HTML page about a fit, a solution or a model", "run1", _model, _run),
    "demo": ("estimate a family model on US data, and write a report", "-o demo", _demo, _run),
    "doctor": (
        "show devices, precision, cache and versions, and check them",
        "--devices gpu",
        _machine,
    ),
    "launch": (
        "run a command or a script in several local processes",
        "-n 2 estimate continuous-time --targets moments.csv -o run1 --resume",
        _launch,
    ),
}
