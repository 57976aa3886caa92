"""What the scripts of this folder share: the economy's size, and how runs are drawn and listed."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd
from _options import devices, options
from matplotlib.figure import Figure

import jaxmarriage as jm
from jaxmarriage import report

COARSE = jm.StateEconomy.presets()["coarse"].changes
economy = jm.StateEconomy.preset(options.preset, **({} if options.full else COARSE))
if options.states:
    economy = economy.replace(states=options.states)
years = economy.labels()["year"]
NOTE = (
    f"Parameters '{options.preset}'{', not estimates' * (options.preset == 'start')}; "
    f"{len(economy.states)} jurisdictions, {economy.asset_nodes} asset nodes."
)
print(NOTE)


def run(cleared: jm.StateEconomy, *forces: str, **shares: float) -> jm.Solution:
    """The transition in which only these forces move, with the labour market cleared."""
    print("Solving with", *forces, *(f"{share:.0%} of {name}" for name, share in shares.items()))
    return jm.state_economy.only_forces(cleared, *forces, **shares).solve(devices=devices)


def draw(runs: Mapping[str, jm.Solution], moments: Mapping[str, str], title: str) -> Figure:
    """One panel for each moment, with one line for each run."""
    figure, axes = report.figure(
        1, len(moments), title=title, note=NOTE, panel_size=(5.2, 3.6), squeeze=False
    )
    colours = iter(colour for colour in 2 * report.PALETTE if colour != report.COLOURS["black"])
    for position, (label, solution) in enumerate(runs.items()):
        look = {"color": report.COLOURS["black"], "linewidth": 2.4}
        if label != "Baseline":
            look = {"color": next(colours), "linestyle": ("-", "--", "-.")[position % 3]}
        for panel, (name, words) in zip(axes.flat, moments.items(), strict=True):
            panel.plot(years, solution[name], label=label, **look)
            panel.set_title(words)
    report.shared_legend(figure)
    return figure


def last_year(
    runs: Mapping[str, jm.Solution], name: str, published: Iterable[float]
) -> pd.DataFrame:
    """A moment's last value in each run, beside the paper's."""
    ours = [float(solution[name][-1]) for solution in runs.values()]
    index: Sequence[tuple[str, str]] = [(name, label) for label in runs]
    labels = pd.MultiIndex.from_tuples(index, names=["moment", "run"])
    return pd.DataFrame({"ours": ours, "paper": list(published)}, index=labels)
