"""The derivatives of a lane. `implicit.py` is the way in.

Each year of a solved lane is linearised once, into a small matrix for each type of household, so no
later pass touches cash or wage shocks. A Jacobian's columns pass through those together, and share
one Anderson history. A change to a year's equations must be made in its linear form too;
`test_response.py` compares the two.
"""
