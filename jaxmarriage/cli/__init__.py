"""The command line: arguments in, a folder of results out.

Nothing here imports JAX before the arguments are parsed, so that `--help` appears at once.
"""

from jaxmarriage.cli.entry import main

__all__ = ["main"]
