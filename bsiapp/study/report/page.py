"""Self-contained HTML pages. Every text is escaped, and every picture is inside the page."""

import base64
import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from bsiapp.version import __version__

from ..tables.session_labels import DAYS_PER_YEAR
from .terms import cell, in_words, meanings

_STYLE: Any = {
    "text.parse_math": False,  # a $ in a group's name is no formula
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
    "axes.titlesize": 9,
    "svg.fonttype": "none",  # text stays text, for a journal's editor
    "pdf.fonttype": 42,
    "svg.hashsalt": "bsiapp",  # so that a rerun gives the same bytes
}


@contextmanager
def figure_style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):
        yield


def data_url(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def figure_url(figure: Figure) -> str:
    figure.savefig(buffer := io.BytesIO(), format="svg", dpi=150, metadata={"Date": None})
    return data_url(buffer.getvalue(), "svg+xml")


def figure_files(figure: Figure) -> dict[str, bytes]:
    """By suffix, and without a date."""
    files = {}
    for kind, date in (("svg", "Date"), ("pdf", "CreationDate")):
        figure.savefig(buffer := io.BytesIO(), format=kind, dpi=200, metadata={date: None})
        figure.set_layout_engine(None)  # it is done, and is most of the time
        files[kind] = buffer.getvalue()
    return files


def _span(years: float) -> str:
    return f"{years:.1f} years" if years >= 1 else f"{years * DAYS_PER_YEAR:.0f} days"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("bsiapp.study.report"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"cell": cell, "in_words": in_words, "meanings": meanings, "span": _span}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def render(template: str, **content: Any) -> str:
    return _environment().get_template(template).render(version=__version__, **content)
