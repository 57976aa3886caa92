"""A declaration laid out on arrays: its households, their axes, and its hooks tabulated.

A hook is traced once in scalars, and each result is mapped over only the axes that it reads. A
household's arrays all have the axes (power, option, states, assets), with one entry along any that
they do not depend on. What only adds to utility is found from the derivative's dependence, and
stays out of the tables.
"""
