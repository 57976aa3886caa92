"""The time of the authors' C++ for Model 1 with iEGM, on one thread."""

from baselines.peers import peer
from benchmarks import Work

PEER_VARIABLE = "JAXMARRIAGE_BARGAINING_PEER"


def authors_program() -> Work:
    """Where the loop took 0.32 s in C, their solve took 1.6 to 2.2 s. The faster end is used."""
    return peer(PEER_VARIABLE, 1.6 / 0.32)
