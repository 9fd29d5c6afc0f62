"""A MkDocs hook that turns LaTeX into MathML, which browsers draw with no script or download."""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert

# What the Arithmatex extension leaves for a script to find.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
CODE = re.compile(r"<code.*?</code>", re.S)
log = logging.getLogger("mkdocs.hooks.mathml")


def side_by_side(latex: str) -> list[str]:
    """Split a line at its wide spaces, so that its equations can stack on a narrow screen."""
    parts = re.split(r"\\q?quad\b", latex)
    nested = any(
        part.count(opening) != part.count(closing)
        for part in parts
        for opening, closing in (("{", "}"), (r"\left", r"\right"), (r"\begin", r"\end"))
    )
    return [latex] if nested else [part for part in parts if part.strip()]


def on_page_content(content: str, page: Any, **_: Any) -> str:
    """Convert each formula, and warn of any that is left as text, which fails a strict build."""

    def converted(found: re.Match[str]) -> str:
        tag, latex = found[1], html.unescape(found[2])
        if tag == "span":
            mathml = convert(latex)
        else:
            mathml = "".join(convert(part, display="block") for part in side_by_side(latex))
        if "\\" in mathml:
            log.warning("%s: this LaTeX is not understood: %s", page.file.src_uri, latex)
        return f'<{tag} class="formula">{mathml}</{tag}>'

    content = FORMULA.sub(converted, content)
    # A dash between an argument and its symbol would read as a minus sign.
    content = re.sub(r'\s*–(?=\s*<div class="doc-md-description">)', ":", content)
    for line in re.findall(r".*\$.*", CODE.sub("", content)):
        log.warning("%s: a $ is outside any formula: %s", page.file.src_uri, line[:200])
    return content
