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
from jaxmarriage.cli.parser import Exit


class Terminated(KeyboardInterrupt):
    """SIGTERM arrived, as it does when a scheduler ends a job."""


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


def explain(error: BaseException) -> tuple[Exit, str]:
    """Return the exit code and the message for an error."""
    if isinstance(error, Terminated):
        return Exit.TERMINATED, "terminated."
    if isinstance(error, KeyboardInterrupt):
        return Exit.INTERRUPTED, "interrupted."
    # If JAX itself failed to load, the error is none of ours.
    core = sys.modules.get("jaxmarriage.core")
    if core and isinstance(error, core.JaxMarriageError):
        if isinstance(error, core.DataError) and "=" in str(error):
            return Exit.BAD_INPUT, (
                f"{error}\nHere the reader's options are given with --read, as in "
                "--read header_row=3 or --read columns.value=share."
            )
        if isinstance(error, core.InputError):
            return Exit.BAD_INPUT, str(error)
        stored = isinstance(error, core.StorageError)
        return Exit.STORAGE if stored else Exit.NOT_CONVERGED, str(error)
    if isinstance(error, OSError) and error.strerror:
        return Exit.STORAGE, f"{error.filename or 'a file'}: {error.strerror}."
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if "site-packages" not in frame.filename] or frames
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    summary = str(error).strip().partition("\n")[0]
    return Exit.UNEXPECTED, f"{type(error).__name__}: {summary}{place}. --traceback shows more."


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
