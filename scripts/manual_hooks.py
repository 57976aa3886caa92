"""MkDocs hooks that typeset equations, make the gallery's notebooks, and search from disk."""

import html
import re
from pathlib import Path
from typing import Any

import jupytext
from math_core import LatexError, LatexToMathML
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

# `pymdownx.arithmatex` marks $...$ as a span, and $$...$$ as a div.
_MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_CONVERTER = LatexToMathML(fancy_error=False)
_STUDY = re.compile(r"gallery/(?!index)([\w-]+)\.md")
_RESULT = re.compile(r"^(!\[[^\n]*|```text\n.*?^```)\n", re.DOTALL | re.MULTILINE)
_KERNEL = {"name": "python3", "language": "python", "display_name": "Python 3"}


def notebook(study: str) -> str:
    """A study's page as a notebook, without its results or its links to other pages."""
    text = re.sub(r"\[([^\]\n]+)\]\(\.\./[^)]+\)", r"\1", _RESULT.sub("", study))
    cells: Any = jupytext.reads(text, "md")
    cells.metadata = {"kernelspec": _KERNEL}
    return jupytext.writes(cells, "ipynb")


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Put a notebook beside each study."""
    for file in [x for x in files if _STUDY.fullmatch(x.src_uri)]:
        name = file.src_uri.replace(".md", ".ipynb")
        files.append(File.generated(config, name, content=notebook(file.content_string)))


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Offer a study's notebook under its title."""
    if not (study := _STUDY.fullmatch(page.file.src_uri)):
        return markdown
    link = f'<a href="{study[1]}.ipynb" download>Download this study as a notebook</a>'
    return markdown.replace("\n", f"\n\n{link}\n", 1)


def on_page_content(content: str, **_: Any) -> str:
    """Turn TeX into MathML, which browsers draw with no script and no download."""

    def typeset(found: re.Match[str]) -> str:
        tex, displayed = html.unescape(found[2]).strip(), found[1] == "div"
        tex = tex.replace("'", r"\text{′}")  # Chromium would shrink and raise the glyph twice
        # Browsers break no line within MathML, so equations set side by side are typeset apart.
        parts = tex.split(r"\qquad") if displayed else [tex]
        try:
            mathml = "".join(
                _CONVERTER.convert_with_local_state(part, displaystyle=displayed) for part in parts
            )
        except LatexError as error:
            raise PluginError(f"Cannot typeset {found[2]}: {error}") from error
        return f'<div class="equation">{mathml}</div>' if displayed else mathml

    return _MARKED.sub(typeset, content)


@event_priority(-100)  # after the search plugin has written its index
def on_post_build(config: MkDocsConfig) -> None:
    """Make the search index a script: a page opened from disk may load those, but not JSON."""
    index = Path(config.site_dir) / "search" / "search_index.json"
    index.with_suffix(".js").write_text(f"var searchIndex = {index.read_text('utf-8')};", "utf-8")
