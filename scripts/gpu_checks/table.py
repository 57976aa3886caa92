"""What is known of each job so far, as a Markdown table."""

from dataclasses import dataclass, field

import numpy as np

from benchmarks._table import duration
from gpu_checks import POINTS, TARGETS, Job

_FLOOR, _MARGIN = 1e-8, 100
"""Two answers may differ by the larger of the floor and this multiple of the model's tolerance."""


@dataclass
class Finding:
    """A job's results. `trouble` says why there will be no more."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    tolerance: float = 0.0
    first: float | None = None
    seconds: float | None = None
    memory: float | None = None
    trouble: str = ""


def gap(found: dict[str, np.ndarray], expected: dict[str, np.ndarray]) -> float:
    """The largest difference, in units of each array's size if that exceeds one.

    It is infinite unless both leave the same cells undefined, and define some.
    """
    if found.keys() != expected.keys():
        return np.inf
    gaps = []
    for name, theirs in expected.items():
        ours, defined = found[name], np.isfinite(theirs)
        if ours.shape != theirs.shape or (np.isfinite(ours) != defined).any():
            return np.inf
        if defined.any():
            ours, theirs = ours[defined], theirs[defined]
            gaps.append(np.abs(ours - theirs).max() / max(1.0, np.abs(theirs).max()))
    return float(max(gaps, default=np.inf))


def verdict(job: Job, findings: dict[Job, Finding]) -> tuple[bool, str]:
    """Whether the job's answer is known to be right, and the words for it."""
    own, cpu = findings[job], findings.get(job._replace(reference=True))
    if not own.arrays:
        return False, own.trouble or "waiting"
    if cpu is None:
        failed = int(own.arrays["failed"].sum())
        return not failed, f"**FAILED**: {failed:,} did not converge" if failed else "all converged"
    if not cpu.arrays:
        return False, f"on the CPU: {cpu.trouble or 'waiting'}"
    found, allowed = gap(own.arrays, cpu.arrays), max(_FLOOR, _MARGIN * own.tolerance)
    words = "agrees" if found <= allowed else "**DIFFERS**"
    return found <= allowed, f"{words}: {found:.0e}, of {allowed:.0e} allowed"


def markdown(findings: dict[Job, Finding], machine: str, preset: str, platform: str) -> str:
    """The whole file, with the jobs that have targets first."""
    lines = [
        f"# Check on a {platform.upper()}, preset `{preset}`\n\n{machine}\n",
        "| Job | Against the CPU | Run | Target | Compile | Card's memory |",
        "|---|---|---:|---|---:|---:|",
    ]
    judged = (platform, preset) == ("gpu", "benchmark")
    for job in sorted((x for x in findings if not x.reference), key=lambda x: x not in TARGETS):
        own, count = findings[job], POINTS[preset].get(job.task)
        run = own.trouble if own.arrays else ""
        target = compiling = ""
        if own.seconds is not None and own.first is not None:
            run, compiling = duration(own.seconds), duration(max(own.first - own.seconds, 0.0))
            if judged and job in TARGETS:
                target = f"{TARGETS[job]:g} s: {'met' if own.seconds <= TARGETS[job] else 'MISSED'}"
        name = f"`{job.model}` {job.task}" + (f", {count:,}" if count else "")
        memory = f"{own.memory:.2f} GB" if own.memory else ""
        cells = name, verdict(job, findings)[1], run, target, compiling, memory
        lines.append(f"| {' | '.join(cell.replace('|', '/') for cell in cells)} |")
    lines.append("\nJobs compile side by side, and are then timed one at a time.")
    if platform == "cpu":
        lines.append("This was a rehearsal: a CPU ran both sides, one on the GPU's schedule.")
    return "\n".join(lines) + "\n"
