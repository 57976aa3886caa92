"""A sixth model, outside the package: who marries whom when couples are taxed jointly."""

import jax
import jax.numpy as jnp

import jaxmarriage as jm


class JointTax(jm.Model):
    """A Choo–Siow market with a unit mass of each sex in each class of income."""

    income: jax.Array = jm.parameter([2.0, 4.0, 7.0, 12.0], above=0.0, axes=("class",))
    progressivity: jax.Array = jm.parameter(0.15, lower=0.0, below=1.0, doc="Net is y^(1 − this)")
    joint: jax.Array = jm.parameter(1.0, lower=0.0, upper=1.0, doc="1 taxes the sum; 0, each")
    love: jax.Array = jm.parameter(1.0, doc="The gain from any marriage")
    distance: jax.Array = jm.parameter(1.5, doc="The loss for each class between the spouses")
    money: jax.Array = jm.parameter(1.0, lower=0.0, doc="The utility of a unit of net income")

    def labels(self):
        return {"class": ("low", "middle", "high", "top")}

    def axes(self):
        return {"married": ("class",), "alike": ("class",)}

    def units(self):
        return {"married": "Share married", "alike": "Share married within their class"}

    def solve(self, guess):
        his, hers, power = self.income[:, None], self.income, 1 - self.progressivity
        penalty = self.joint * (his**power + hers**power - (his + hers) ** power)
        apart = abs(jnp.arange(4)[:, None] - jnp.arange(4))
        kernel = jnp.exp((self.love - self.distance * apart - self.money * penalty) / 2)

        def update(root):  # The root of the singles' mass; the sexes are symmetric.
            return 1 / (root + kernel @ root)

        root, status = jm.fixed_point(update, jnp.ones(4) if guess is None else guess, mixing=0.5)
        couples = kernel * jnp.outer(root, root)
        moments = {"married": couples.sum(axis=1), "alike": jnp.diag(couples)}
        return jm.Solution(status, moments, guess=root, couples=couples)

    def simulate(self, key, n):
        own, draw = jnp.arange(n) % 4, jax.random.uniform(key, (n, 1))
        wife = (draw > self.solve().couples.cumsum(axis=1)[own]).sum(axis=1)  # 4 is no wife
        columns = {"class": own, "married": wife < 4, "alike": wife == own}
        return jm.Panel(columns, categories=self.labels())


if __name__ == "__main__":
    survey = JointTax().simulate(0, 20_000).to_frame()  # Stands in for your data.
    targets = jm.Targets.from_means(survey, ["married", "alike"], by="class")
    start = JointTax(love=0.0, distance=1.0, money=0.5)
    fit = jm.estimate(start, targets, free=["love", "distance", "money"])
    diagnosis = jm.diagnose(fit)
    separate = fit.predict(lambda model: model.replace(joint=0.0).moments())
    print(fit.summary(), diagnosis, "With separate taxation:", separate, sep="\n\n")
    reform = jm.report.Section("Separate taxation", tables=[separate])
    jm.write_report(fit, "output/joint_tax.html", diagnosis=diagnosis, sections=[reform])
