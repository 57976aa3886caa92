"""Other people's programs, which are not part of this repository, as baselines.

An environment variable names a command that runs your own build of one and prints, last, the
seconds of a solve. Without it, a timing from another machine is scaled by a calibration loop, and
the benchmark's note says so.
"""

import os
import shlex
import subprocess
import time

import numpy as np

from benchmarks import Work


def calibration_loop() -> float:
    """Sum pow(1 + i·1e-7, 0.2) over 2e7 terms. `float_power` calls the C library for each."""
    block = 1 + 1e-7 * np.arange(20_000)
    return sum(np.float_power(block + 2e-3 * k, 0.2).sum() for k in range(1_000))


def peer(variable: str, loops: float, *arguments: str, scale: float = 1.0) -> Work:
    """The outside command, scaled to the share of its run that it reports; or so many loops."""
    command = shlex.split(os.environ.get(variable, ""))
    if not command:
        note = (
            f"NOT the authors' program: {loops:.3g} × a calibration loop; set {variable} to run it"
        )
        return Work(calibration_loop, scale=loops, note=note)

    def run() -> float:
        call = [*command, *arguments]
        printed = subprocess.run(call, capture_output=True, text=True, check=True).stdout
        try:
            return float(printed.split()[-1])
        except (IndexError, ValueError):
            raise ValueError(f"{variable} must print seconds last, not {printed!r}.") from None

    start = time.perf_counter()
    share = run() / (time.perf_counter() - start)
    return Work(run, scale=share * scale, check=lambda x: f"the peer printed {x:.3g} s")
