"""Simulated lives in a steady state, for users' panels and as a check on the equations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxmarriage.core import InputError, Panel, Solution, suggest
from jaxmarriage.models.continuous_time.discrete_equilibrium import next_quality
from jaxmarriage.models.continuous_time.market import Market

STARTS = ("stationary", "single", "newlywed")


class People(NamedTuple):
    """Everyone's state, and the events that each has had since the last observation."""

    married: Bool[Array, " n"]
    quality: Float[Array, " n"]
    duration: Float[Array, " n"]
    weddings: Int[Array, " n"]
    divorces: Int[Array, " n"]
    exits: Int[Array, " n"]

    def after(
        self,
        wedding: Bool[Array, " n"],
        divorce: Bool[Array, " n"],
        leaving: Bool[Array, " n"],
        quality: Float[Array, " n"],
        elapsed: Float[Array, "*n"],
    ) -> "People":
        """Apply at most one event to each person. Whoever exits is replaced by a single."""
        return People(
            married=(self.married | wedding) & ~divorce & ~leaving,
            quality=quality,
            duration=jnp.where(wedding, 0.0, self.duration + elapsed),
            weddings=self.weddings + wedding,
            divorces=self.divorces + divorce,
            exits=self.exits + leaving,
        )


Year = Callable[[People, PRNGKeyArray], People]


def simulate(
    market: Market,
    solution: Solution,
    one_year: Year,
    key: PRNGKeyArray,
    n: int,
    periods: int,
    start: str,
) -> Panel:
    """Observe `n` people once a year.

    Someone who exits is replaced in the same row by a single entrant, so a stationary start stays
    stationary; the column `exits` marks the place.

    Args:
        market: The market's inputs.
        solution: Its equilibrium.
        one_year: Moves everyone forward by a year.
        key: The random key.
        n: The number of rows.
        periods: The number of observations; period 0 is the start.
        start: "stationary" draws from the steady state. Everyone may instead begin "single" or
            "newlywed".

    Returns:
        Columns `married`, `quality` and `duration` (both NaN for singles, and the last also for
        marriages older than the panel), and the year's `weddings`, `divorces` and `exits`.
    """
    _require_count("periods", periods)
    if start not in STARTS:
        raise InputError(f"start = {start!r} is unknown. {suggest(str(start), STARTS)}")
    first, later = jax.random.split(key)
    none = jnp.zeros(n, jnp.int32)
    if start == "stationary":
        married, quality = _draw_stationary(solution, first, n)
        duration = jnp.full(n, jnp.nan)
    else:
        married = jnp.full(n, start == "newlywed")
        quality, duration = market.draw_newlyweds(first, n, solution.threshold), jnp.zeros(n)

    def advance(people: People, key: PRNGKeyArray) -> tuple[People, People]:
        people = one_year(people._replace(weddings=none, divorces=none, exits=none), key)
        return people, people

    initial = People(married, quality, duration, none, none, none)
    _, rest = jax.lax.scan(advance, initial, jax.random.split(later, periods - 1))
    lives = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]).T, initial, rest)
    lives = lives._replace(
        quality=jnp.where(lives.married, lives.quality, jnp.nan),
        duration=jnp.where(lives.married, lives.duration, jnp.nan),
    )
    return Panel(lives._asdict(), jnp.arange(periods))


def continuous_year(market: Market, threshold: Float[Array, ""], steps_per_year: int) -> Year:
    """Return a year of equation 6, in which each person moves from event to event.

    Weddings and exits come at exponential times. Quality takes exact steps, and a Brownian bridge
    says whether and when it touched the threshold between them, so no divorce is missed.
    """
    _require_count("steps_per_year", steps_per_year)
    wedding_rate = market.meeting_rate * market.acceptance(threshold)

    def step(state: tuple[People, Array, PRNGKeyArray]) -> tuple[People, Array, PRNGKeyArray]:
        people, left, key = state
        key, *keys = jax.random.split(key, 6)
        n, active = left.size, left > 0
        rate = market.exit_rate + jnp.where(people.married, 0.0, wedding_rate)
        wait = jax.random.exponential(keys[0], (n,)) / rate
        reach = jnp.where(
            people.married & (left > 1.001 / steps_per_year), 1 / steps_per_year, left
        )
        span = jnp.minimum(wait, reach)

        pull = market.mean_reversion * span
        moved = market.quality_mean + jnp.exp(-pull) * (people.quality - market.quality_mean)
        moved += (
            market.quality_sd * jnp.sqrt(-jnp.expm1(-2 * pull)) * jax.random.normal(keys[1], (n,))
        )
        before, after = people.quality - threshold, moved - threshold
        variance = 2 * market.quality_sd**2 * jnp.sinh(pull)
        chance = jax.random.uniform(keys[2], (n,))
        touched = chance < jnp.exp(-2 * before * after / variance)
        divorce = active & people.married & touched
        # Given a touch, the odds of its place in the step are inverse Gaussian.
        shape = before**2 / variance
        odds = shape * jax.random.wald(keys[3], before / (jnp.abs(after) * shape))
        elapsed = span * jnp.where(divorce & (odds > 0), 1 - 1 / (1 + odds), 1.0)

        event = active & ~divorce & (wait < reach)
        wedding = event & ~people.married & (chance * rate < wedding_rate)
        quality = jnp.where(wedding, market.draw_newlyweds(keys[4], n, threshold), moved)
        return (
            people.after(wedding, divorce, event & ~wedding, quality, elapsed),
            left - elapsed,
            key,
        )

    def one_year(people: People, key: PRNGKeyArray) -> People:
        state = (people, jnp.ones(people.married.size), key)
        return jax.lax.while_loop(lambda state: jnp.any(state[1] > 0), step, state)[0]

    return one_year


def discrete_year(market: Market, threshold: Float[Array, ""]) -> Year:
    """Return a year of equations 2 and 3: exit first, then one meeting or one shock."""

    def one_year(people: People, key: PRNGKeyArray) -> People:
        exit_key, shock_key = jax.random.split(key)
        shock = jax.random.normal(shock_key, people.quality.shape)
        mean, sd = next_quality(market, people.quality)
        quality = jnp.where(
            people.married, mean + sd * shock, market.draw_mean + market.draw_sd * shock
        )
        leaving = jax.random.exponential(exit_key, shock.shape) < market.exit_rate
        wedding = ~leaving & ~people.married & (quality >= threshold)
        divorce = ~leaving & people.married & (quality < threshold)
        return people.after(wedding, divorce, leaving, quality, jnp.ones(()))

    return one_year


def _draw_stationary(
    solution: Solution, key: PRNGKeyArray, n: int
) -> tuple[Bool[Array, " n"], Float[Array, " n"]]:
    """Draw marital status, and quality by inverting the distribution of couples."""
    quality, density = solution.quality, solution.density
    below = jnp.pad(jnp.cumsum(jnp.diff(quality) * (density[1:] + density[:-1])), (1, 0))
    status, rank = jax.random.uniform(key, (2, n))
    drawn = jnp.interp(rank * below[-1], below, quality)
    return status < solution.married, jnp.maximum(drawn, solution.threshold)


def _require_count(name: str, value: Any) -> None:
    if type(value) is not int or value < 1:
        raise InputError(f"{name} = {value!r} must be a positive whole number.")
