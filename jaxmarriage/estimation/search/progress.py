"""A progress line with the objective and the time left."""

import math
import sys
from collections.abc import Sequence
from typing import Any

from jaxmarriage.parallel.cluster import is_follower

_HORIZON = 2 * 24 * 3600.0
"""A longer time left, in seconds, says only that the search has no binding limit."""


class Progress:
    """Shows evaluations on standard error. With `show=None`, only on a terminal."""

    def __init__(self, show: bool | None) -> None:
        self.bar: Any = None
        if (sys.stderr.isatty() if show is None else show) and not is_follower():
            from tqdm import tqdm

            layout = "Estimating: {n} evaluations, {elapsed}{postfix}"
            self.bar = tqdm(bar_format=layout, mininterval=0.1 if sys.stderr.isatty() else 30)

    def update(self, history: Sequence[tuple[float, float]], at_most: float) -> None:
        """Count one evaluation. `history` has the time and objective of each improvement."""
        if self.bar is None:
            return
        if history:
            expected = _seconds_to_settle(history)
            word, left = ("about", expected) if expected < at_most else ("at most", at_most)
            clock = f"{word} {self.bar.format_interval(min(max(left, 0), _HORIZON))} left"
            clock = clock if left < _HORIZON else "time left unknown"
            text = f"objective {history[-1][1]:.8g}, {clock}"
            self.bar.set_postfix_str(text, refresh=False)
        self.bar.update()

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()


def _seconds_to_settle(history: Sequence[tuple[float, float]]) -> float:
    """Extrapolate the recent gains geometrically, until they no longer move ten digits."""
    recent = history[-6:]
    if len(recent) < 4:
        return math.inf
    first, last = recent[0][1] - recent[1][1], recent[-2][1] - recent[-1][1]
    if not 0 < last < first:
        return math.inf
    seconds_per_fold = (recent[-1][0] - recent[1][0]) / math.log(first / last)
    return seconds_per_fold * math.log(max(1.0, last / (1e-10 * abs(recent[-1][1]) + 1e-20)))
