"""Parallel tempering, as in Ciscato, §6.2: random-walk chains that swap between temperatures."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarriage.core import InputError
from jaxmarriage.core.transforms.sharding import compiled_on_devices
from jaxmarriage.estimation.criteria import criterion
from jaxmarriage.estimation.criteria.criterion import Loss, Outputs
from jaxmarriage.estimation.matrices import Vector
from jaxmarriage.estimation.search.multistart import default_optimiser, scatter
from jaxmarriage.estimation.search.optimiser import Optimiser, Outcome
from jaxmarriage.estimation.search.search import Search
from jaxmarriage.parallel.batching import batched_map

if TYPE_CHECKING:
    import pandas as pd

_BLOCK = 50
"""Iterations in one compiled block. Between two, proposals adapt and checkpoints are written."""


@dataclass(frozen=True, eq=False)
class Chains:
    """The coldest chains after burn-in. Their spread depends on the temperature.

    Attributes:
        names: The parameters.
        temperatures: From the coldest.
        draws: By ladder, iteration and parameter.
        acceptance_rates: By temperature.
        swap_rates: Between each temperature and the next.
        r_hat: The split potential scale reduction across ladders; near 1 if they agree.
    """

    names: tuple[str, ...]
    temperatures: Vector
    draws: Float[np.ndarray, "ladder iteration free"]
    acceptance_rates: Vector
    swap_rates: Vector
    r_hat: Vector

    def to_frame(self) -> "pd.DataFrame":
        """Each parameter's median, 10th and 90th percentiles and R-hat."""
        import pandas as pd

        median, low, high = np.percentile(self.draws, [50, 10, 90], axis=(0, 1))
        columns = {"median": median, "p10": low, "p90": high, "r_hat": self.r_hat}
        return pd.DataFrame(columns, index=pd.Index(self.names, name="parameter"))


@dataclass(frozen=True)
class Tempering(Optimiser):
    """Sample exp(−objective / temperature) within the bounds, then refine the best point.

    The estimate is that refined point, and `fit.chains` has the draws. Chains solve cold, so that
    the density does not depend on their path. It needs the `tempering` extra.

    Attributes:
        temperatures: Rising from the coldest. At 2, with optimal weights or a likelihood, the
            coldest chain approximates the estimator's sampling distribution.
        steps: Iterations of each chain, burn-in included.
        burn_in: The share of iterations in which proposals adapt, and which is discarded.
        ladders: Independent sets of chains, from scattered starts, for R-hat.
        local: The optimiser that refines the best point. By default the problem's usual one.
        seed: Seeds the chains.
    """

    name: ClassVar[str] = "tempering"
    temperatures: tuple[float, ...] = (2.0, 8.0, 32.0, 128.0)
    steps: int = 4000
    burn_in: float = 0.3
    ladders: int = 4
    local: Optimiser | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "temperatures", tuple(map(float, self.temperatures)))
        if len(self.temperatures) < 2 or not np.all(np.diff([0, *self.temperatures]) > 0):
            raise InputError(
                f"temperatures = {self.temperatures} must be two or more that rise from above 0."
            )
        if self.ladders < 1 or not 0 <= self.burn_in * self.steps <= self.steps - _BLOCK:
            raise InputError(
                f"steps = {self.steps}, burn_in = {self.burn_in} and ladders = {self.ladders} keep "
                f"too few draws. Keep at least {_BLOCK} steps of one ladder."
            )

    @property
    def uses_derivatives(self) -> bool:
        return self.local is None or self.local.uses_derivatives

    def minimise(self, search: Search, start: Vector) -> Outcome:
        blackjax = _blackjax()
        problem, free = search.problem, search.problem.free
        x, values = self._starts(search, start)
        proposal = np.broadcast_to(np.diag(0.05 * free.scale(start)), (*x.shape, len(start)))
        stride = np.ones(values.shape)
        fixed = (problem.outputs, problem.loss, free.lower, free.upper, np.array(self.temperatures))
        warm_up, blocks = int(self.burn_in * self.steps / _BLOCK), []
        for number in range(math.ceil(self.steps / _BLOCK)):
            key = jax.random.fold_in(jax.random.key(self.seed), number)
            arguments = (
                *fixed,
                key,
                x,
                values,
                proposal * stride[..., None, None],
                search.memory_budget,
            )
            mark = np.append(x, number)
            block = _Block(
                *search.step(
                    "chains", mark, lambda a=arguments: tuple(compiled_on_devices(_run, *a))
                )
            )
            blocks.append(block)
            x, values = block.points[-1], block.values[-1]
            lowest = np.unravel_index(np.argmin(block.values), block.values.shape)
            search.offer(block.points[lowest], float(block.values[lowest]))
            if number < warm_up:
                stride = stride * np.exp(3 * (block.accepted - 0.3) / (1 + number / 10))
                if number in (warm_up // 4, warm_up // 2) and number > 1:
                    proposal = _reshaped(proposal, blocks[number // 2 :])
        kept = blocks[warm_up:]
        draws = np.concatenate([block.points[:, :, 0] for block in kept]).swapaxes(0, 1)
        halves = draws.reshape(2 * self.ladders, -1, len(start))
        chains = Chains(
            free.names,
            np.array(self.temperatures),
            draws,
            np.mean([block.accepted for block in kept], axis=(0, 1)),
            np.mean([block.swapped for block in kept], axis=(0, 1)),
            np.atleast_1d(blackjax.diagnostics.potential_scale_reduction(halves)),
        )
        outcome = (self.local or default_optimiser(problem)).minimise(search, search.best)
        return replace(outcome, details={"chains": chains})

    def _starts(self, search: Search, start: Vector) -> tuple[np.ndarray, np.ndarray]:
        """One scattered point for each ladder, or the start where that has no solution."""
        scattered = scatter(search.problem.free, start, self.ladders, 0.5, self.seed)[1:]
        points = [start, *(x if search.objective(x) < math.inf else start for x in scattered)]
        values = [search.objective(x) for x in points]
        rungs = len(self.temperatures)
        return np.stack([points] * rungs, axis=1), np.stack([values] * rungs, axis=1)


class _Block(NamedTuple):
    points: Any  # iteration, ladder, temperature, parameter
    values: Any
    accepted: Any
    swapped: Any


def _blackjax() -> Any:
    try:
        import blackjax
    except ImportError:
        raise InputError('Tempering needs blackjax. Install the "tempering" extra.') from None
    return blackjax


def _reshaped(proposal: np.ndarray, blocks: list[_Block]) -> np.ndarray:
    """Proposals of the same volume, shaped like each chain's recent draws."""
    points = np.concatenate([block.points for block in blocks])
    points = points - points.mean(axis=0)
    covariance = np.einsum("ilta,iltb->ltab", points, points) / len(points)
    variance = np.einsum("ltaa->lta", covariance)
    moved = np.all(variance > 0, axis=-1)[..., None, None]
    identity = np.eye(points.shape[-1])
    factor = np.linalg.cholesky(
        np.where(moved, covariance + 0.01 * variance[..., None] * identity, identity)
    )
    volume = (np.linalg.slogdet(proposal)[1] - np.linalg.slogdet(factor)[1]) / len(identity)
    return np.where(moved, factor * np.exp(volume)[..., None, None], proposal)


def _run(
    outputs: Outputs,
    loss: Loss,
    lower: Array,
    upper: Array,
    temperatures: Array,
    key: Array,
    points: Float[Array, "ladder temperature free"],
    values: Float[Array, "ladder temperature"],
    proposal: Float[Array, "ladder temperature free free"],
    memory_budget: float,
) -> _Block:
    walk = _blackjax().mcmc.random_walk
    kernel, rungs = walk.build_additive_step(), jnp.arange(len(temperatures))

    def move(key: Array, x: Array, value: Array, temperature: Array, factor: Array) -> tuple:
        def log_density(trial: Array) -> Array:
            inside = jnp.all((trial >= lower) & (trial <= upper))
            found = criterion.objective(outputs, loss, jnp.where(inside, trial, x), None)
            return jnp.where(inside & jnp.isfinite(found), -found / temperature, -jnp.inf)

        def jump(key: Array, _: Array) -> Array:
            return factor @ jax.random.normal(key, x.shape)

        state, info = kernel(key, walk.RWState(x, -value / temperature), log_density, jump)
        return state.position, -state.logdensity * temperature, info.is_accepted

    def move_all(*by_chain: Array) -> tuple:
        flat = [x.reshape(values.size, *x.shape[2:]) for x in by_chain]
        moved = batched_map(lambda chain: move(*chain), flat, memory_budget=memory_budget)
        return tuple(x.reshape(*values.shape, *x.shape[1:]) for x in moved)

    def exchange(key: Array, parity: Array, x: Array, value: Array, accepted: Array) -> tuple:
        # Even and odd neighbours take turns to swap.
        log_odds = jnp.diff(1 / temperatures) * jnp.diff(value)
        swap = (rungs[:-1] % 2 == parity) & (
            jnp.log(jax.random.uniform(key, log_odds.shape)) < log_odds
        )
        source = rungs + jnp.pad(swap, (0, 1)) - jnp.pad(swap, (1, 0))
        return x[source], value[source], accepted, swap

    def iterate(state: tuple, number: Array) -> tuple:
        keys = jax.random.split(jax.random.fold_in(key, number), len(points))
        keys = jax.vmap(lambda one: jax.random.split(one, len(rungs) + 1))(keys)
        heat = jnp.broadcast_to(temperatures, values.shape)
        moved = move_all(keys[:, 1:], *state, heat, proposal)
        record = jax.vmap(exchange, (0, None, 0, 0, 0))(keys[:, 0], number % 2, *moved)
        return record[:2], record

    x, value, accepted, swapped = jax.lax.scan(iterate, (points, values), jnp.arange(_BLOCK))[1]
    return _Block(x, value, accepted.mean(axis=0), 2 * swapped.mean(axis=0))
