"""The report in a real browser, opened from a file. No host name can resolve while it runs."""

import html
import json
import os
import re
import shutil
import socket
import subprocess

import pandas as pd
import pytest

import jaxmarriage as jm

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")

BY_BROWSER = "not an origin"
"""The initiator of a request that no page made."""
WIDTHS = (360, 1280)
MEASURE = """<pre></pre><script>
onload = () => {
  const pages = [...document.querySelectorAll("iframe.report")].map(frame => {
    const page = frame.contentDocument;
    page.querySelectorAll("details").forEach(folded => folded.open = true);
    return {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      images: [...page.images].map(i => [i.naturalWidth, i.clientWidth / i.getAttribute("width")]),
      sections: [...page.querySelectorAll("nav a")].map(a => !!page.querySelector(a.hash)),
    };
  });
  document.querySelector("pre").textContent = JSON.stringify(pages);
};
</script>"""


@pytest.fixture(scope="module")
def visit(fit, tmp_path_factory):
    """Frame the report at each width, beside a decoy page that does ask for an image."""
    folder = tmp_path_factory.mktemp("browser")
    table = pd.DataFrame({f"a_long_heading_{i}": [1.0] for i in range(12)})
    wide = jm.report.Section("W" * 80, "x" * 200, tables=[table], details={"y" * 90: table})
    jm.write_report(fit, folder / "report.html", sections=[wide])
    frames = [f'<iframe class="report" src="report.html" width="{x}"></iframe>' for x in WIDTHS]
    (folder / "frames.html").write_text(
        "".join(frames) + '<iframe src="decoy.html"></iframe>' + MEASURE
    )
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        decoy = f"http://127.0.0.1:{own.getsockname()[1]}/decoy.png"
        (folder / "decoy.html").write_text(f'<img src="{decoy}">')
        flags = [
            *("--headless", "--disable-gpu", "--dump-dom", "--allow-file-access-from-files"),
            *("--disable-background-networking", "--disable-component-update", "--no-first-run"),
            *("--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"),
            *("--enable-logging=stderr", f"--log-net-log={folder / 'net.json'}"),
            f"--user-data-dir={folder / 'profile'}",
            *["--no-sandbox"] * (os.geteuid() == 0),  # Chromium has none for root
        ]
        command = [BROWSER, *flags, (folder / "frames.html").as_uri()]
        run = subprocess.run(command, capture_output=True, text=True, timeout=300)
    measured = re.search(r"<pre>(.+?)</pre>", run.stdout)
    assert measured, run.stderr
    events = [e.get("params", {}) for e in json.loads((folder / "net.json").read_text())["events"]]
    return {
        "pages": dict(zip(WIDTHS, json.loads(html.unescape(measured[1])), strict=True)),
        "requests": {e["url"] for e in events if e.get("initiator", BY_BROWSER) != BY_BROWSER},
        "console": [line for line in run.stderr.splitlines() if "CONSOLE" in line],
        "decoy": decoy,
    }


def test_the_report_asks_for_nothing(visit):
    assert visit["requests"] == {visit["decoy"]}
    assert not [line for line in visit["console"] if "report.html" in line]  # nor was any blocked


@pytest.mark.parametrize("width", WIDTHS)
def test_the_page_fits_and_its_figures_stay_legible(visit, width):
    page = visit["pages"][width]
    assert page["overflow"] == 0
    assert len(page["images"]) == 3
    assert all(pixels > 0 and scale > 0.65 for pixels, scale in page["images"])
    assert page["sections"] == [True] * 7
