"""MkDocs hooks that typeset the manual's equations, and let its search work from disk."""

import html
import re
from pathlib import Path
from typing import Any

from math_core import LatexError, LatexToMathML
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.plugins import event_priority

# `pymdownx.arithmatex` marks $...$ as a span, and $$...$$ as a div.
_MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_CONVERTER = LatexToMathML(fancy_error=False)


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
