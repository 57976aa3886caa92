"""First births to childless couples, at ages 20 to 49.

These are model-labelled readings of a figure in Shi, *Understanding the Evolution of Labor and
Marriage Markets from 1968 to 2018*; allow 2% of the figure's axis.
"""

import numpy as np

BIRTH_AGES = range(20, 50)

# fmt: off
_BY_EDUCATION = (
    (  # husband low, wife low
        0.267, 0.257, 0.242, 0.246, 0.218, 0.239, 0.219, 0.166, 0.176, 0.205,
        0.239, 0.143, 0.123, 0.125, 0.168, 0.157, 0.144, 0.090, 0.113, 0.157,
        0.072, 0.097, 0.095, 0.093, 0.066, 0.073, 0.076, 0.078, 0.061, 0.068,
    ),
    (  # husband low, wife high
        0.127, 0.253, 0.141, 0.267, 0.237, 0.217, 0.245, 0.221, 0.201, 0.234,
        0.214, 0.213, 0.144, 0.104, 0.157, 0.148, 0.064, 0.110, 0.067, 0.093,
        0.088, 0.064, 0.038, 0.090, 0.080, 0.052, 0.057, 0.042, 0.072, 0.061,
    ),
    (  # husband high, wife low
        0.375, 0.388, 0.281, 0.244, 0.317, 0.241, 0.291, 0.310, 0.219, 0.227,
        0.250, 0.200, 0.148, 0.078, 0.153, 0.160, 0.140, 0.118, 0.110, 0.102,
        0.109, 0.081, 0.087, 0.098, 0.096, 0.067, 0.064, 0.055, 0.075, 0.056,
    ),
    (  # husband high, wife high
        0.126, 0.112, 0.158, 0.181, 0.200, 0.213, 0.190, 0.197, 0.231, 0.227,
        0.247, 0.222, 0.222, 0.202, 0.200, 0.141, 0.169, 0.126, 0.128, 0.093,
        0.096, 0.094, 0.075, 0.073, 0.071, 0.076, 0.077, 0.073, 0.075, 0.076,
    ),
)
# fmt: on

FIRST_BIRTHS = np.array(_BY_EDUCATION).T.reshape(len(BIRTH_AGES), 2, 2)
"""Yearly probabilities by age, the husband's education and the wife's."""
