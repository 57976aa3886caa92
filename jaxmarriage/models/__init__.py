"""The models, one folder each. None imports another.

One with its own solver uses these names for the jobs that it has:

- `model.py` and `presets.py`: the class, whose verbs delegate, and its calibrations and sizes.
- `primitives.py`, `population.py`, `environment.py` and `grids.py`: what it takes as given.
- `household.py` and `market.py`: one period's choices within a household, and between singles.
- `values.py`, `distribution.py` and `equilibrium.py`: the two passes, and what joins them.
- `solution.py`, `moments.py`, `simulation.py` and `counterfactual.py`: the results.
- `checks.py`: joint conditions before a solve; explanations and warnings after it.
- `measurement/`: the rules of a person panel, and what is estimated from one.

`CareerEconomy` subclasses `StateEconomy` for its fields, verbs and moments, and so shares its
folder. Its solve builds a `Cohorts`, and restates that one's totals.
"""
