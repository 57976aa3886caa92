"""Run a command, and turn whatever happens into a message and an exit code."""

import argparse
import contextlib
import functools
import io
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from jaxmarriage.cli import parser
from jaxmarriage.cli.failures import Terminated, explain


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `jaxmarriage ARGUMENTS...` and return its exit code."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        options, parsers = parser.parse(arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with _console():
            return int(_dispatch(options, parsers, arguments))
    except BrokenPipeError:  # The reader of a pipe, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + 13
    except (Exception, KeyboardInterrupt) as error:
        if options.traceback:
            traceback.print_exc()
        code, message = explain(error)
        complain = functools.partial(print, f"error: {message}", file=sys.stderr)
        if cluster := sys.modules.get("jaxmarriage.parallel.cluster"):
            cluster.leave_after_failure(code, complain)
        complain()
        return int(code)


def _dispatch(options: argparse.Namespace, parsers: dict[str, Any], arguments: list[str]) -> int:
    if options.command == "launch":
        from jaxmarriage.cli.launch import launch

        return launch(options, parsers)
    from jaxmarriage.cli import commands

    return commands.run(options, parsers, arguments)


@contextlib.contextmanager
def _console() -> Iterator[None]:
    """Suit a batch job: plain warnings, lines that reach the log at once, and a clean SIGTERM."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        print(f"warning: {message}", file=sys.stderr)

    def terminate(*_: Any) -> None:
        raise Terminated

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")
    with warnings.catch_warnings(), contextlib.ExitStack() as stack:
        warnings.showwarning = show
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, terminate))
        yield
