"""The likelihood of marriage histories, with both spouses' latent types filtered out.

The filter runs a marriage at a time. Given a person's own latent type, the spouse's matters only
until the divorce, so it can be summed out of each marriage separately. The log probability of
every possible marriage is tabulated once; a history is then a few row numbers of that table.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Float, Int

from jaxmarriage.models.dynamic_matching.market import Choices
from jaxmarriage.models.dynamic_matching.measurement.panels import Marriages, People
from jaxmarriage.models.dynamic_matching.primitives import LOG_ZERO, Types

_LARGEST_BLOCK = 8192


class TableLayout(NamedTuple):
    """The rows of the table: a row of zeros, then each sex's endings and marriages."""

    periods: int
    """The length of the longest history."""
    men: Types
    women: Types
    unknown_partners: bool
    """Whether a spouse's education and order each have a last code, for "not known"."""

    def blocks(self, sex: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The shapes of a sex's endings and of its marriages.

        Endings are indexed by periods seen, own education and own order. Marriages are indexed by
        whether they end in divorce, their span, and own and spouse's education and order.
        """
        own, other = (self.women, self.men) if sex else (self.men, self.women)
        spans = self.periods * (self.periods + 1) // 2
        partner = other.educations + self.unknown_partners, 2 + self.unknown_partners
        return (self.periods + 1, own.educations, 2), (2, spans, own.educations, 2, *partner)

    def row(self, sex: int, block: int, index: tuple[np.ndarray, ...]) -> Int[np.ndarray, " n"]:
        """The rows of some endings (block 0) or marriages (block 1). Index -1 is the last code."""
        shapes = [*self.blocks(0), *self.blocks(1)]
        start = 1 + sum(int(np.prod(shape)) for shape in shapes[: 2 * sex + block])
        return start + np.ravel_multi_index(index, shapes[2 * sex + block], mode="wrap")


class Histories(eqx.Module):
    """Distinct histories, each as rows of the table: its ending, its marriages, then zeros."""

    terms: Int[Array, "history term"]
    layout: TableLayout = eqx.field(static=True)


def collapse_histories(
    people: People, marriages: Marriages, men: Types, women: Types
) -> tuple[Histories, Int[np.ndarray, " person"]]:
    """The distinct histories, and which of them is each person's.

    Empty histories, which are nobody's and have probability one, round up their number, so that
    samples of a similar size share one compiled program.
    """
    import pandas as pd

    spouse = marriages.partner_education, marriages.partner_order
    layout = TableLayout(int(people.periods.max()), men, women, bool(np.any(np.less(spouse, 0))))
    person, rank, divorced = marriages.person, marriages.rank(), marriages.divorced(people)
    span = marriages.last * (marriages.last + 1) // 2 + marriages.first  # as in `tril_indices`
    marriage = divorced, span, people.education[person], marriages.own_order(people), *spouse

    periods_single, order = people.periods.copy(), people.order.copy()
    periods_single[person[~divorced]], order[person] = 0, 1
    ending = periods_single, people.education, order

    terms = np.zeros((len(order), rank.max(initial=-1) + 2), np.int32)
    for sex in range(2):
        own = people.sex == sex
        terms[own, 0] = layout.row(sex, 0, tuple(index[own] for index in ending))
        own = own[person]
        rows = layout.row(sex, 1, tuple(index[own] for index in marriage))
        terms[person[own], 1 + rank[own]] = rows

    history = np.zeros(len(terms), np.int64)
    for column in terms.T:
        history = pd.factorize(history * (int(column.max()) + 1) + column)[0]
    count = int(history.max()) + 1
    block = min(2 ** count.bit_length(), _LARGEST_BLOCK)
    distinct = np.zeros((-(-count // block) * block, terms.shape[1]), np.int32)
    distinct[:, 0] = layout.row(0, 0, (np.zeros(1, int),) * 3)
    distinct[history] = terms
    return Histories(jnp.asarray(distinct), layout), history


@jax.jit
def history_log_likelihood(
    histories: Histories,
    choices: Choices,
    standard_staying_gain: Float[Array, "period duration man woman"],
    latent_shares: tuple[Float[Array, " his_latent"], Float[Array, " her_latent"]],
) -> Float[Array, " history"]:
    """ln Σ q(u) Pr(history | u), given education and marriage order at entry.

    Memory is a few numbers for each history and latent type, whatever the number of periods.

    Args:
        histories: The data.
        choices: Singles' log choice probabilities.
        standard_staying_gain: X/σ, so that a couple divorces with probability Φ(−X/σ).
        latent_shares: Men's and women's q.
    """
    layout = histories.layout
    width = max(layout.men.latent_types, layout.women.latent_types)
    outcomes = _marriage_outcomes(standard_staying_gain[: layout.periods])
    single_men, single_women = jnp.split(choices.single, [layout.men.size], axis=1)
    sides = (single_men, choices.men, outcomes), (single_women, choices.women.mT, outcomes.mT)
    blocks = [jnp.zeros((1, width))]
    for sex, side in enumerate(sides):
        for block in _sex_table(layout, sex, *side, latent_shares[sex]):
            absent = (0, 0), (0, width - block.shape[-1])
            rows = block.reshape(-1, block.shape[-1])
            blocks.append(jnp.pad(rows, absent, constant_values=LOG_ZERO))
    table = jnp.concat(blocks)

    start = jnp.zeros((len(histories.terms), width))
    by_type, _ = jax.lax.scan(lambda x, rows: (x + table[rows], None), start, histories.terms.T)
    total = logsumexp(by_type, axis=1)
    return jnp.where(total < LOG_ZERO / 2, -jnp.inf, total)


def _marriage_outcomes(
    gain: Float[Array, "period duration man woman"],
) -> Float[Array, "2 span man woman"]:
    """Log probabilities that a marriage lasts its span, and that it then ends in divorce."""
    periods, durations = gain.shape[:2]
    wedding, years = np.ogrid[:periods, :periods]
    # The decision after `years` full years. Those past the last period are never read.
    decision = np.minimum(wedding + years + 1, periods - 1), np.minimum(years, durations - 1)
    stays, leaves = log_ndtr(jnp.stack([gain, -gain]))
    lasts = jnp.einsum("yk,wkij->wyij", np.tri(periods, k=-1), stays[decision])
    last, first = np.tril_indices(periods)
    return jnp.stack([lasts, lasts + leaves[decision]])[:, first, last - first]


def _sex_table(
    layout: TableLayout,
    sex: int,
    stay_single: Float[Array, "period own"],
    marry: Float[Array, "period own partner"],
    outcomes: Float[Array, "2 span own partner"],
    latent_shares: Float[Array, " _latent"],
) -> tuple[Array, Array]:
    """One sex's endings and marriages, as in `TableLayout.blocks`, with own latent type last.

    With S(t) the log probability of staying single through the first t periods, a single spell
    from t to t′ is S(t′) − S(t). A marriage carries the S of the spell that it ends and the −S
    of the one that its divorce begins; the ending carries the last S, and ln q.
    """
    own, other = (layout.women, layout.men) if sex else (layout.men, layout.women)
    last, first = np.tril_indices(layout.periods)
    waited = jnp.tri(layout.periods + 1, layout.periods, k=-1) @ stay_single[: layout.periods]
    endings = waited.reshape(-1, *own.shape) + jnp.log(latent_shares)

    restart = waited[np.minimum(last + 2, layout.periods)][:, own.after_divorce()]
    single = jnp.stack([waited[first], waited[first] - restart])
    marriages = single[..., None] + marry[first] + outcomes
    marriages = logsumexp(marriages.reshape(2, -1, *own.shape, *other.shape), axis=-1)
    for axis in (-2, -1) if layout.unknown_partners else ():
        marriages = jnp.concat([marriages, logsumexp(marriages, axis, keepdims=True)], axis=axis)
    return endings, jnp.moveaxis(marriages, 4, -1)
