"""What stored files and checkpoints' digests call things that have since moved or changed.

A class keeps for good the room and name under which it was first stored. So its digests stay what
they were, and one entry serves however often it moves.
"""

import re

MOVED: dict[tuple[str, str], tuple[str, str]] = {
    ("models.state_economy", "Warm"): ("cohorts", "Warm"),
}
"""From a stored room and name to today's. A move within a room needs no entry."""

_BATCHES = re.compile(r'("reform_capacity": \w+, "cohort_batch": )(\d+)(, "state_batch": \d+)?')
"""`StateEconomy`'s batch sizes, which have no effect. The first release set them by the device."""


def stored_as(room: str, name: str) -> tuple[str, str]:
    """The room and name to store for what today has these."""
    return next((then for then, now in MOVED.items() if now == (room, name)), (room, name))


def spellings(description: str) -> list[str]:
    """An object's description as it is digested today, and then as it once may have been."""
    # Each size is at its default, as given, or at what a GPU once made the default.
    cohorts, states = ("1", r"\g<2>", "32"), ("", r"\g<3>", ', "state_batch": 8')
    batches = (rf"\g<1>{one}{other}" for one in cohorts for other in states)
    return list(dict.fromkeys(_BATCHES.sub(spelling, description) for spelling in batches))
