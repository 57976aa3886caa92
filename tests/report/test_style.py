import matplotlib
import pandas as pd

from jaxmarriage import report


def test_a_figure_is_styled_and_saved_without_touching_global_settings(tmp_path):
    before = dict(matplotlib.rcParams.copy())
    canvas, axes = report.figure(1, 2, title=r"$\nope$", note=r"From $\nope$ to $10")
    lines = [panel.plot([0, 1], label="Model")[0] for panel in axes]
    report.shared_legend(canvas)
    path = report.save_figure(canvas, tmp_path / "new" / "figure", dpi=30)

    assert path.read_bytes().startswith(b"\x89PNG")
    assert lines[0].get_color() == report.PALETTE[0]
    assert [text.get_text() for text in canvas.legends[0].texts] == ["Model"]
    assert dict(matplotlib.rcParams.copy()) == before


def test_a_table_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    table = pd.DataFrame({"=a": [-1.5], "b": ["@x"]}, index=pd.Index(["+row"], name="=name"))
    path = report.save_table(table, tmp_path / "table")
    assert path.read_text().splitlines() == ["'=name,'=a,b", "'+row,-1.5,'@x"]


def test_a_pdf_has_fonts_that_journals_accept(tmp_path):
    canvas, _ = report.figure(title="Married")
    written = report.save_figure(canvas, tmp_path / "married.pdf").read_bytes()
    assert b"/FontFile2" in written
    assert b"/Type3" not in written
