"""A MkDocs hook that typesets formulas as MathML, which browsers show without any script."""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert

# What pymdownx.arithmatex makes of $...$ and $$...$$.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
# Browsers space a ket's bar like a relation, and the name of a function not at all.
SPACING = {
    ">&#x0007C;</mo>": ' lspace="0" rspace="0">|</mo>',
    "<mi>ln</mi>": '<mo lspace="0.17em" rspace="0.17em">ln</mo>',
}


def on_page_content(content: str, page: Any, **_: Any) -> str:
    def typeset(match: re.Match[str]) -> str:
        tag, tex = match[1], html.unescape(match[2])
        mathml = convert(tex, display="block" if tag == "div" else "inline")
        if "\\" in mathml:  # latex2mathml passes on the commands that it does not know
            logging.getLogger("mkdocs").warning("%s: cannot typeset %s", page.file.src_uri, tex)
        for plain, spaced in SPACING.items():
            mathml = mathml.replace(plain, spaced)
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return FORMULA.sub(typeset, content)
