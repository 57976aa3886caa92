"""What the main job's report says of individual taxation, from the stored answers."""

import pandas as pd

from jaxmarriage.estimation.results.tables import critical_value
from jaxmarriage.report import style
from jaxmarriage.report.section import Section

_POLICY = "Individual taxation: "
_PATHS = {"wives_employed": "Wives at work", "married": "Married"}
_ROWS = {
    ("wives_employed", 2000): "Wives at work, 2000",
    ("married", 2000): "Married, 2000",
    ("levy", 2000): "The levy on earnings, 2000",
    ("men's welfare", 1980): "Welfare of men who enter in 1980, as spending",
    ("women's welfare", 1980): "That of women",
}


def taxation_section(answers: pd.DataFrame) -> Section:
    """Draw and tabulate the policy's rows of `jm.us_answers()`."""
    half = answers["standard_error"] * critical_value(0.95, answers["draws"].to_numpy())
    effects = answers["estimate"].to_frame("Effect")
    effects = effects.assign(From=effects["Effect"] - half, To=effects["Effect"] + half)
    canvas, panels = style.figure(1, 2, title="If spouses had always been taxed alone")
    for panel, (name, title) in zip(panels, _PATHS.items(), strict=True):
        path = effects.loc[_POLICY + name]
        panel.fill_between(path.index, path["From"], path["To"], alpha=0.2, label="95% band")
        panel.plot(path["Effect"], label="Effect", **style.MODEL)
        panel.axhline(0, color=style.COLOURS["grey"], linewidth=1)
        panel.set(title=title, xlabel="Year", ylabel="Percentage points")
    style.shared_legend(canvas)
    table = effects.loc[[(_POLICY + name, year) for name, year in _ROWS]]
    table = table.set_axis(pd.Index(_ROWS.values(), name="Percentage points"))
    table.attrs["number_format"] = "{:.1f}"
    work, married = ("{:+.1f} points ({:.1f} to {:.1f})".format(*table.iloc[i]) for i in (0, 1))
    finding = (
        f"By its stored answers, taxing spouses alone changes wives' work in 2000 by {work}, and "
        f"the share married by {married}."
    )
    method = (
        "A flat levy keeps revenue as it was, and the labour market clears until 2018, after which "
        "prices stay as they are. These figures come with the package, and were not computed in "
        "this run: experiments/career_economy/questions.py finds them on coarse grids, with four "
        "groups of states."
    )
    caution = (
        "The policy's bands cover the targets' errors, some of which are assumed, and not the "
        "model's own. Its size rests on the strong response to wages that fits the rise in work. "
        "Its effect on marriage is less sure: at parameters that fit almost as well, it is about "
        "half as large by 2000, and larger before 1980."
    )
    title = "The 50-state economy: a policy"
    return Section(title, [finding, method], [canvas], [table], [caution], finding=finding)
