"""For MkDocs. The pages stay plain Markdown; here their equations become MathML, and their citations become links."""

import html
import posixpath
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

from manual.reference import PAPERS

_KEYS = {paper.cited: paper.key for paper in PAPERS}
_NAME = r"[A-Z][a-zü]+(?:[A-Z][a-z]+)?"
_CITATION = rf"(?s)```.*?```|(?P<cited>{_NAME}\s(?:et\sal\.|and\s{_NAME})\s\d{{4}}[ab]?)"


def on_page_markdown(markdown, page, **_):
    here = page.file.src_uri
    bibliography = posixpath.relpath("methods/bibliography.md", posixpath.dirname(here) or ".")

    def link(found):
        if not found["cited"]:
            return found[0]
        if (cited := " ".join(found["cited"].split())) not in _KEYS:
            raise PluginError(f"{here} cites {cited}, which bsiapp/common/papers.py lacks. Add it there.")
        return f"[{cited}]({bibliography}#{_KEYS[cited]})"

    return re.sub(_CITATION, link, markdown)


def on_page_content(content, page, **_):
    """MathML needs no script, so the site works without a network."""

    def mathml(found):
        latex, _, number = html.unescape(found["latex"]).partition(r"\tag")
        drawn = convert(latex, display="block" if found["tag"] == "div" else "inline")
        if unknown := re.search(r">(\\\w+)<", drawn):
            raise PluginError(f"{page.file.src_uri} has {unknown[1]}, which can't be drawn. Write it another way.")
        label = f"<span>({number.strip(' {}')})</span>" * bool(number)
        return f'<div class="equation">{drawn}{label}</div>' if found["tag"] == "div" else drawn

    return re.sub(r'(?s)<(?P<tag>div|span) class="arithmatex">\\[\[(](?P<latex>.*?)\\[\])]</(?P=tag)>', mathml, content)
