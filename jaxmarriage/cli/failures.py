"""From an error to a message and an exit code. It imports nothing heavy."""

import sys
import traceback

from jaxmarriage.cli.parser import Exit


class Terminated(KeyboardInterrupt):
    """SIGTERM arrived, as it does when a scheduler ends a job."""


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
