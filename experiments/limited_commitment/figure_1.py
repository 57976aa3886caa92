"""Figure 1: swapping the axes of marginal utility gives an interpolator of its inverse."""

import numpy as np

import jaxmarriage as jm
from experiments.common import save
from jaxmarriage import report

solution = jm.LimitedCommitment.preset("model_1").solve()
spending = solution.spending_levels
marginal = solution.marginal_utility[solution.model.power_nodes // 2]
inverse = jm.InverseMarginalUtility.from_table(spending, marginal)

shown = (spending > 0.5) & (spending < 5)
between = np.geomspace(marginal[shown].min(), marginal[shown].max(), 200)
figure, (left, right) = report.figure(1, 2, title="Figure 1: the inverse of marginal utility")
left.plot(spending[shown], marginal[shown], **report.DATA)
left.set(title="Tabulated, near equal power", xlabel="Spending", ylabel="Marginal utility")
right.plot(between, inverse(between), **report.MODEL)
right.plot(marginal[shown], spending[shown], **report.DATA)
right.set(title="Axes swapped, and interpolated", xlabel="Marginal utility", ylabel="Spending")
save("figure_1", figure)
