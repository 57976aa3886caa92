import jax
import jax.numpy as jnp
import pytest

import jaxmarriage as jm
from tests.report.subjects import MARKUP, Hazards, Page
from tests.toys import Market


def test_every_result_is_a_table_whose_text_stays_text(fit):
    model = Hazards()
    numbers = {
        model._repr_html_(): "0.05",
        model.solve()._repr_html_(): "0.6667",
        jm.sweep(model, divorce_rate=[0.3, 0.4])._repr_html_(): "0.25",
        fit._repr_html_(): f"{fit.standard_errors.iloc[1]:.4g}",
        jm.diagnose(fit, exact=False)._repr_html_(): "pinned down",
    }
    for source, cell in numbers.items():
        page = Page(source)
        assert f">{cell}</td>" in source
        assert MARKUP in page.text
        assert not page.all("script")
        assert "mathjax_ignore" in page.tags[0][1]["class"]


def test_a_failure_is_said_first():
    assert "NOT converged" in Page(Market(entry=2.0).solve(throw=False)._repr_html_()).text
    with pytest.warns(jm.ModelWarning):
        sweep = jm.sweep(Hazards(), divorce_rate=[0.3, -0.4])
    assert "1 of 2 points failed" in Page(sweep._repr_html_()).text


def test_a_batch_falls_back_on_plain_text():
    batch = jax.vmap(lambda rate: Hazards(divorce_rate=rate).solve())(jnp.array([0.1, 0.2]))
    assert batch._repr_html_() is None
    with pytest.raises(jm.InputError, match="not a batch"):
        batch.plot()


def test_a_long_table_says_what_it_leaves_out():
    sweep = jm.sweep(Hazards(), divorce_rate=jnp.linspace(0.1, 0.2, 130))
    page = Page(sweep._repr_html_())
    assert len(page.all("tr")) == 101
    assert "30 more rows" in page.text
