"""A sixth-order tridiagonal scheme for the Ornstein–Uhlenbeck equations.

In standard units, equations 8 and 9 both read y″ = ±x·y′ + c·y + g(x), so every higher derivative
of y follows from y and y′. Hermite's two-point rule then ties (y, y′) at one end of a cell to
(y, y′) at the other, with an error of order h⁷. Solving those two equations for the slopes, and
asking neighbouring cells to agree on them, leaves a tridiagonal system in y.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from jaxmarriage.numerics.solvers.tridiagonal import Tridiagonal, solve_tridiagonal

_RULE = (1.0, 1 / 2, 1 / 10, 1 / 120)


class Jet(NamedTuple):
    """A function and its first two derivatives at the nodes."""

    value: Inexact[Array, " n"]
    slope: Inexact[Array, " n"]
    curvature: Inexact[Array, " n"]

    def times(self, other: "Jet") -> "Jet":
        """Return the product, by Leibniz's rule."""
        cross = 2 * self.slope * other.slope
        return Jet(
            self.value * other.value,
            self.slope * other.value + self.value * other.slope,
            self.curvature * other.value + cross + self.value * other.curvature,
        )


def integrate(x: Float[Array, " n"], jet: Jet) -> Inexact[Array, ""]:
    """Integrate a function over the grid by Hermite's rule."""
    h = _spacing(x)
    value, slope, curvature = jet
    cells = _RULE[3] * (curvature[:-1] + curvature[1:])
    cells = _RULE[2] * (slope[:-1] - slope[1:]) + h * cells
    return jnp.sum(h * (_RULE[1] * (value[:-1] + value[1:]) + h * cells))


def solve_linear_ode(
    x: Float[Array, " n"],
    sign: float,
    coefficient: Inexact[Array, ""],
    *,
    first_value: float,
    last_decay: Inexact[Array, ""],
    last_slope: Inexact[Array, ""] | float = 0.0,
    source: Jet | None = None,
) -> tuple[Inexact[Array, " n"], Inexact[Array, " n"]]:
    """Solve y″ = sign·x·y′ + coefficient·y + source on any increasing grid.

    Args:
        x: The nodes.
        sign: +1 for the backward equation and −1 for the forward one.
        coefficient: The constant c, real or complex.
        first_value: y at the first node.
        last_decay: With `last_slope`, sets y′ = last_slope − last_decay·y at the last node.
        last_slope: See `last_decay`.
        source: g and its first two derivatives at the nodes.

    Returns:
        y and y′ at the nodes.
    """
    h = _spacing(x)

    def ends(value: float, slope: float, forcing: Sequence[Any]) -> tuple[Any, Any]:
        """Return both sides of the rule for y and y′, from one basis solution."""
        sides = []
        for part, step in ((slice(None, -1), h), (slice(1, None), -h)):
            jet: list[Any] = [value, slope]
            for k in range(3):
                following = sign * x[part] * jet[-1] + (coefficient + sign * k) * jet[-2]
                jet.append(following + forcing[k][part] if forcing else following)
            sides.append((_side(jet[:4], step), _side(jet[1:], step)))
        return sides[0], sides[1]

    value_left, value_right = ends(1.0, 0.0, ())
    slope_left, slope_right = ends(0.0, 1.0, ())
    scale = 1 / _cross(slope_left, slope_right)

    def slopes(imbalance: Sequence[Any]) -> tuple[Any, Any]:
        """Return the slopes at a cell's two ends that offset an imbalance of the rule."""
        return _cross(imbalance, slope_right) * scale, _cross(imbalance, slope_left) * scale

    left_by_left, right_by_left = slopes([-side for side in value_left])
    left_by_right, right_by_right = slopes(value_right)
    left_free = right_free = jnp.zeros_like(scale)
    if source is not None:
        left, right = ends(0.0, 0.0, source)
        left_free, right_free = slopes([b - a for a, b in zip(left, right, strict=True)])

    # Row i: the slope at node i + 1 is the same from the cell below as from the cell above.
    diagonal = right_by_right - jnp.append(left_by_left[1:], -last_decay)
    known = jnp.pad(right_by_left[:1] * first_value, (0, h.size - 1))
    rhs = jnp.append(left_free[1:], last_slope) - right_free - known
    inner = solve_tridiagonal(Tridiagonal(right_by_left[1:], diagonal, -left_by_right[1:]), rhs)
    y = jnp.pad(inner, (1, 0), constant_values=first_value)
    slope = left_by_left * y[:-1] + left_by_right * inner + left_free
    return y, jnp.append(slope, last_slope - last_decay * inner[-1])


def _spacing(x: Float[Array, " n"]) -> Float[Array, " cells"]:
    """Return the cells' widths, which derivatives hold fixed as the grid slides."""
    return jnp.diff(jax.lax.stop_gradient(x))


def _side(jet: Sequence[Any], step: Float[Array, " cells"]) -> Inexact[Array, " cells"]:
    return jet[0] + step * (
        _RULE[1] * jet[1] + step * (_RULE[2] * jet[2] + step * _RULE[3] * jet[3])
    )


def _cross(a: Sequence[Any], b: Sequence[Any]) -> Inexact[Array, " cells"]:
    return a[0] * b[1] - a[1] * b[0]
