"""`jaxmarriage launch`: start one job in several local processes. It imports nothing heavy."""

import argparse
import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Collection, Sequence

from jaxmarriage.cli.parser import Exit

_GRACE = 6.0
"""Seconds for the other processes to end by themselves, and again after they are asked to."""


def launch(options: argparse.Namespace, commands: Collection[str]) -> int:
    """Run the program in each process. If one fails, stop the rest and return its code."""
    program, running = _program(options.program, commands), []
    shared = os.environ | {
        "JAX_COORDINATOR_ADDRESS": f"127.0.0.1:{_free_port()}",
        "JAXMARRIAGE_PROCESSES": str(options.processes),
    }
    if options.processes > 1:  # `join_cluster` shares out the GPUs by this.
        shared["JAXMARRIAGE_LOCAL_PROCESSES"] = str(options.processes)
    if options.cpu_devices:
        shared |= {"JAX_NUM_CPU_DEVICES": str(options.cpu_devices), "JAX_PLATFORMS": "cpu"}
    try:
        for rank in range(options.processes):
            own = {"JAXMARRIAGE_PROCESS": str(rank)}
            output = subprocess.DEVNULL if rank else None
            running.append(
                subprocess.Popen(program, env=shared | own, stdin=subprocess.DEVNULL, stdout=output)
            )
        culprit = _first_to_fail(running)
        _wait(running)
    finally:
        _stop(running)
    if culprit is None:
        return Exit.DONE
    code = running[culprit].returncode
    if code < 0 or any(process.returncode != code for process in running):
        ending = f"was ended by {signal.Signals(-code).name}" if code < 0 else f"exited with {code}"
        print(
            f"error: process {culprit} {ending}, so the others were stopped. An estimation with a "
            "checkpoint resumes from it when the job is started again.",
            file=sys.stderr,
        )
    return code if code > 0 else 128 - code


def _program(words: Sequence[str], commands: Collection[str]) -> list[str]:
    if words[0] in commands:
        return [sys.executable, "-m", "jaxmarriage", *words]
    return [sys.executable, *words] if words[0].endswith(".py") else list(words)


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _first_to_fail(running: Sequence[subprocess.Popen]) -> int | None:
    """Wait until a process fails, or all succeed."""
    while True:
        codes = [process.poll() for process in running]
        failed = [rank for rank, code in enumerate(codes) if code]
        if failed:  # JAX aborts a process that has lost another, so an abort is seldom the cause.
            return min(failed, key=lambda rank: codes[rank] == -signal.SIGABRT)
        if None not in codes:
            return None
        time.sleep(0.05)


def _wait(running: Sequence[subprocess.Popen]) -> None:
    deadline = time.monotonic() + _GRACE
    for process in running:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(max(0.0, deadline - time.monotonic()))


def _stop(running: Sequence[subprocess.Popen]) -> None:
    try:
        for process in running:
            process.terminate()
        _wait(running)
    finally:
        for process in running:
            process.kill()
            process.wait()
