"""A subclass whose parameters select rules and hooks, so that one compilation tests them all."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import jaxmarriage as jm

REGIMES = ("limited", "full", "full_with_divorce", "none")
WEDDINGS = ("nash", "equal_gains", "fixed")
UTILITIES = ("paper", "logs", "no public good", "rippled", "satiated", "convex", "undefined")


def _select(index, options):
    return jax.tree.map(lambda *x: jnp.stack(jnp.broadcast_arrays(*x))[index.astype(int)], *options)


class Workbench(jm.LimitedCommitment):
    regime: jax.Array = jm.parameter(0.0)
    wedding: jax.Array = jm.parameter(0.0)
    form: jax.Array = jm.parameter(0.0)
    partner_gap: jax.Array = jm.parameter(0.0)
    legal_fee: jax.Array = jm.parameter(0.0)
    couple_tax: jax.Array = jm.parameter(0.0)

    def using(self, regime="limited", wedding="nash", form="paper", **changes):
        indices = REGIMES.index(regime), WEDDINGS.index(wedding), UTILITIES.index(form)
        return self.replace(
            dict(zip(("regime", "wedding", "form"), indices, strict=True)) | changes
        )

    def bargain(self, surplus, power):
        rules = [self._assign({"commitment": name}) for name in REGIMES]
        return _select(
            self.regime, [jm.LimitedCommitment.bargain(m, surplus, power) for m in rules]
        )

    def wed(self, surplus):
        rules = [self._assign({"wedding_rule": name}) for name in WEDDINGS]
        return _select(self.wedding, [jm.LimitedCommitment.wed(m, surplus) for m in rules])

    def utility(self, sex, private, public, situation):
        logs = jnp.log(private) + 0.5 * jnp.log(public)
        forms = [
            super().utility(sex, private, public, situation),
            logs,
            -1 / private,
            logs + 0.03 * jnp.sin(private + public),
            logs - 0.1 * (private + public),
            private**2 + public**2,
            logs + jnp.where(public < 0.1, jnp.nan, 0.0),
        ]
        return jnp.select([self.form == k for k in range(len(forms))], forms)

    def resources(self, assets, situation):
        return super().resources(assets, situation) - self.couple_tax * situation.married

    def divide(self, assets, situation):
        return super().divide((1 - self.legal_fee) * assets, situation)

    def partner_assets(self, sex, assets, situation):
        return assets * (1 + self.partner_gap * jnp.array([-1.0, 1.0])), jnp.array([0.3, 0.7])


def paper_utility(private, public):
    return -1 / (private**0.2 + public**0.2)


def couple_utilities(power, spending):
    """Her utility and his in Model 1, by a general-purpose optimiser."""

    def each(logits):
        goods = np.exp([*logits, 0.0])
        goods *= spending / goods.sum()
        return paper_utility(goods[:2], goods[2])

    best = minimize(
        lambda x: -each(x) @ [power, 1 - power], np.zeros(2), method="Powell", tol=1e-14
    )
    return each(best.x)


def assert_lives_match_moments(panel, moments, grid_error=5e-3):
    """Each simulated mean lies within sampling error of its moment, plus a relative grid error."""
    married = np.asarray(panel["married"])
    everyone = np.ones_like(married)
    samples = {"married": (married, everyone), "marriages": (panel["wedding"], everyone)}
    samples["divorces"] = (panel["divorce"], everyone)
    for name in ("power", "love", "spending", "savings", "woman_private", "public"):
        samples[f"mean_{name}"] = (panel[name], married)
    if "couple_choice" in moments:
        samples["work"], samples["top"] = (
            (panel["choice"], married),
            (panel["woman_state"] == 2, everyone),
        )
        moments = {**moments, "work": moments["couple_choice"][:, 1]}
        moments["top"] = moments["woman_state"][:, 2]
    for name, (values, among) in samples.items():
        values = np.where(among, np.asarray(values, float), np.nan)
        error = np.nanstd(values, 0) / np.sqrt(among.sum(0))
        gap = abs(np.nanmean(values, 0) - np.asarray(moments[name]))
        # Some means have almost no sampling error, so the coarse grid's own error shows.
        allowed = 4 * error + grid_error * np.maximum(abs(np.nanmean(values, 0)), 0.1)
        assert (gap <= allowed).all(), f"{name}: gaps {gap.round(4)}, allowed {allowed.round(4)}"
