"""The time of the authors' C++ for Model 1 with iEGM, on one thread.

Their program is not part of this repository. Set `JAXMARRIAGE_BARGAINING_PEER` to a command that
runs your own build of it and prints, last, the CPU seconds of one solve. Without that, a timing
from another machine is scaled by a calibration loop, and the benchmark's note says so.
"""

import os
import shlex
import subprocess
import time

import numpy as np

from benchmarks import Work

PEER_VARIABLE = "JAXMARRIAGE_BARGAINING_PEER"
# Where the loop below took 0.32 s in C, their solve took 1.6 to 2.2 s. The faster end is used.
_SOLVES_PER_LOOP = 1.6 / 0.32


def calibration_loop() -> float:
    """Sum pow(1 + i·1e-7, 0.2) over 2e7 terms. `float_power` calls the C library for each."""
    block = 1 + 1e-7 * np.arange(20_000)
    return sum(np.float_power(block + 2e-3 * k, 0.2).sum() for k in range(1_000))


def authors_program() -> Work:
    """The outside command, scaled to the share of its run that it reports; or the loop."""
    command = shlex.split(os.environ.get(PEER_VARIABLE, ""))
    if not command:
        note = f"NOT the authors' program: 5 × a calibration loop; set {PEER_VARIABLE} to run it"
        return Work(calibration_loop, scale=_SOLVES_PER_LOOP, note=note)

    def run() -> float:
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        try:
            return float(printed.split()[-1])
        except (IndexError, ValueError):
            raise ValueError(f"{PEER_VARIABLE} must print seconds last, not {printed!r}.") from None

    start = time.perf_counter()
    share = run() / (time.perf_counter() - start)
    return Work(run, scale=share, check=lambda seconds: f"the peer printed {seconds:.3f} CPU s")
