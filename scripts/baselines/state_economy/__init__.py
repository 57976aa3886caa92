"""Shi's own method for the 50-state economy, in NumPy. It shares no code with `StateEconomy`.

As in the paper's Appendix D, assets lie on evenly spaced nodes, savings are found by a search over
those nodes, and the wage, work and divorce shocks are averaged over random draws. Each state is
solved by itself, at given prices. Parameters have the names of `tests/reference/state-olg.json`.

It is given every saving that leaves the method as it is: the search skips nodes that cannot be
best, the draws are stratified, only the cohorts that a moment needs are solved, and each starts
from its neighbour's solution with Anderson acceleration.
"""

from baselines.state_economy.economy import Economy, load_economy
from baselines.state_economy.equilibrium import steady_state, transition
from baselines.state_economy.timing import timed_transition

__all__ = ["Economy", "load_economy", "steady_state", "timed_transition", "transition"]
