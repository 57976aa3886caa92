"""The closed form of the retirement model of Iskhakov, Jørgensen, Rust and Schjerning."""

import numpy as np
from jaxtyping import Float


def consumption(
    periods: int,
    cash: Float[np.ndarray, " point"],
    discount: float,
    gross: float,
    wage: float,
    cost: float,
) -> Float[np.ndarray, " point"]:
    """A worker's consumption with so many periods left, if discount × gross interest is at most 1.

    Given the date of retirement, consumption follows the Euler equation until the borrowing limit
    next binds. So it is the least, over horizons, of the present value of resources up to the
    horizon over the sum of discount factors up to it. The best date is then chosen.
    """
    first, values = [], []
    for spell in range(periods):
        left, value = cash, np.zeros_like(cash)
        for now in range(periods):
            ahead = np.arange(periods - now)
            income = np.cumsum(wage * ((ahead > 0) & (now + ahead <= spell)) / gross**ahead)
            spent = ((left[:, None] + income) / np.cumsum(discount**ahead)).min(1)
            first += [spent] * (now == 0)
            value += discount**now * (np.log(spent) - cost * (now < spell))
            left = gross * (left - spent) + wage * (now < spell)
        values.append(value)
    return np.choose(np.argmax(values, 0), first)
