"""A made-up survey. The figures that the tests compare with are R's on these same rows."""

import numpy as np
import pandas as pd


def survey():
    random, n = np.random.RandomState(0), 240
    data = pd.DataFrame({"state": np.arange(n) // 12, "year": np.arange(n) % 12})
    data["stratum"], data["psu"] = data.state // 4, data.state % 4
    data["weight"], data["x"] = random.uniform(1, 3, n), random.normal(size=n)
    data["y"] = data.x + random.normal(size=20)[data.state] + random.normal(size=n)
    data["y"] += random.normal(size=12)[data.year] * data.x
    data["group"] = random.randint(2, size=n)
    data["time"], data["ended"] = random.randint(1, 30, n), random.rand(n) < 0.6
    data["reform_year"] = np.where(data.state < 12, 3 + data.state // 2, np.nan)
    for number in range(1, 9):
        data[f"rep{number}"] = data.weight * random.choice([0.3, 1.0, 1.7], n)
    return data
