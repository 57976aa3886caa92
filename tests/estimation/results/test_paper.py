"""Tables for a paper, and labels that hold commas."""

import shutil
import subprocess

import jax
import pandas as pd
import pytest

import jaxmarriage as jm
from jaxmarriage.data import latex


class Brackets(jm.Model):
    rate: jax.Array = jm.parameter([1.0, 2.0, 3.0], axes=("income",), symbol="λ^E")
    scale: jax.Array = jm.parameter(5.0, symbol="σm²")

    def labels(self):
        return {"income": ("under $25,000", "1,2", "(25, 50]")}

    def axes(self):
        return {"married": ("income",)}

    def moments(self):
        return {"married": self.rate / self.scale}


@pytest.fixture(scope="module")
def fits():
    targets = jm.Targets({"married": [0.3, 0.5, 0.7]}, 1e-4, observations=12_345)
    return {
        "Rates": jm.estimate(Brackets(), targets, ["rate"]),
        "$\\sigma$ & more": jm.estimate(Brackets(), targets, ["scale"]),
    }


def test_labels_with_commas_name_cells_and_reach_the_report(fits, tmp_path):
    fit = fits["Rates"]
    assert fit.model.replace(dict.fromkeys(fit.names[:2], 9.0)).rate.tolist()[:2] == [9, 9]
    assert Brackets().replace({"rate[income=(25, 50]]": 9.0}).rate[2] == 9
    jm.write_report(fit, tmp_path / "report.html")
    assert "under $25,000" in (tmp_path / "report.html").read_text()


def test_a_table_has_symbols_one_format_n_and_j(fits):
    alone, both = fits["Rates"].to_latex(), jm.latex_table(fits)
    assert r"under \$25,000{]} & ${\lambda}^{E}$ & $1.500$ & $0.00050$ \\" in alone
    assert r"scale & ${\sigma}_{m}^{2}$ &  & $4.11765$ \\" in both
    assert r"$N$ &  & 12,345 & 12,345 \\" in both
    assert rf"$J$ &  &  & ${list(fits.values())[1].objective:.2f}$ \\" in both


def test_a_p_value_from_f_says_so(fits):
    targets = jm.Targets({"married": [0.3, 0.5, 0.7]}, 0.05, degrees_of_freedom=30)
    assert r"Its distribution &  & $F$" in jm.estimate(Brackets(), targets, ["scale"]).to_latex()
    assert "Its distribution" not in jm.latex_table(fits)


def test_maths_is_typeset_only_on_request(fits):
    caption = r"$\beta$ at 50% of \$1"
    assert r"\caption{\$\textbackslash{}beta\$" in jm.latex_table(fits, caption=caption)
    assert r"\caption{$\beta$ at 50\% of \$1}" in jm.latex_table(fits, caption=caption, maths=True)
    assert r"\input" not in latex.symbol(r"\input{x}")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="TeX is not installed")
def test_the_tables_compile(fits, tmp_path):
    models = (
        jm.ContinuousTime,
        jm.DiscreteTime,
        jm.LimitedCommitment,
        jm.SearchMatching,
        jm.DynamicMatching,
        jm.StateEconomy,
    )
    symbols = {p.spec.symbol for model in models for p in model().parameters().values()}
    body = [
        jm.latex_table(fits, caption="$x^2$ & λ", notes="a_b ≤ 1", label="tab:a", maths=True),
        jm.latex_table(list(fits.values()), caption="$x^2 #"),
        fits["Rates"].to_latex(),
        latex.to_latex(pd.DataFrame({"a": [1e-12, 0, float("inf")], "[b]": ["*", "é~", None]})),
        *map(latex.symbol, [*symbols, r"a^b^c_%\{"]),
    ]
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text("\n".join([head, *body, r"\end{document}"]), "utf-8")
    run = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "t.tex"], cwd=tmp_path, capture_output=True
    )
    assert run.returncode == 0, run.stdout[-1500:]
