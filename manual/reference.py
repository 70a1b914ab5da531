"""Writes the pages of the manual that come from the code: the flags, the Python API and the bibliography."""

import inspect
import re
import textwrap

import bsiapp
from bsiapp.cli import arguments, simulate
from bsiapp.common import papers

from .tutorial import DOCS

PAPERS = sorted((each for each in vars(papers).values() if isinstance(each, papers.Paper)), key=lambda each: each.key)
_NOTICE = "<!-- Made from the code by `make reference`. Edit the code, and not this page. -->"
# Where a flag is explained.
_PAGES = {
    "../guides/scans.md": "--scans --output --days --age --series --same-person",
    "input.md#choosing-among-scans": "--bids-filter-file",
    "input.md#leaving-scans-out": "--exclude",
    "tables.md#missing-values": "--missing-values",
    "times.md#the-order-of-visits": "--session-order",
    "../guides/no-dates.md": "--visits --dry-run",
    "../methods/index.md": "--methods",
    "../methods/regions.md": "--regions --atlas-library",
    "../methods/preprocessing.md#registration": "--registration --dof",
    "../methods/deformation.md": "--pairwise",
    "../methods/bias.md": "--bias-tests",
    "../guides/your-scans.md": "--recovery-test",
    "outputs.md#size": "--outputs",
    "../methods/faults.md#lesions": "--lesion-masks",
    "gradients.md": "--gradient-coefficients",
    "../guides/freesurfer.md": "--segmentations",
    "tables.md#groups-and-covariates": "--group-column --control-group",
    "../guides/trial.md#when-the-course-is-not-a-line": "--rebaseline",
    "measures.md": "--measures --measures-columns",
    "../methods/trials.md#the-treatment-effect": "--covariates",
    "../guides/trial.md#the-primary-outcome": "--primary",
    "../guides/trial.md#associations": "--associations",
    "../guides/trial.md#sites": "--site-column",
    "../guides/trial.md#while-the-trial-runs": "--blind",
    "../guides/scanner-change.md": "--scanner-column",
    "../methods/trials.md#the-next-trial": "--power --alpha --reduction --trial-visits --dropout --allocation",
    "../methods/speed.md#memory-and-disk": "--mem-gb",
    "running.md#running-again": "--work-dir",
    "../guides/long-study.md#freezing-an-interim-analysis": "--cut",
    "../guides/slurm.md": "--slurm",
    "../guides/brainlife.md": "--brainlife",
    "../guides/nipoppy.md": "--bids-exec-spec",
    "simulation.md#kinds-of-change": "--model",
    "simulation.md#confounds": "--confounds",
}
EXPLAINED = {flag: page for page, flags in _PAGES.items() for flag in flags.split()}


def flags():
    yield "# Flags"
    yield "Every flag may be written with `-` or `_`. Labels may be separated by spaces or commas."
    for parser in (arguments.build_parser(), simulate.build_parser()):
        yield f"## {parser.prog}"
        usage = textwrap.dedent(" " * 7 + (parser.usage or "%(prog)s OUTPUT_DIR [options]") % {"prog": parser.prog})
        yield f"```text\n{usage}\n```"
        for group in (each for each in parser._action_groups if each._group_actions):
            yield f"### {group.title[0].upper()}{group.title[1:]}"
            yield "\n".join(["| Flag | Meaning |", "|---|---|", *map(_row, group._group_actions)])


def _row(action):
    choices = action.choices and "{" + ",".join(map(str, action.choices)) + "}"
    value = action.metavar or choices or action.dest.upper()
    value = "" if action.nargs == 0 else f"{value} …" if action.nargs == "+" else " ".join([value] * _count(action))
    name = f"`{' '.join(filter(None, [', '.join(action.option_strings), value]))}`"
    page, text = EXPLAINED.get("".join(action.option_strings)), action.help % vars(action)
    text = re.sub(r"(?<![\w-])--[\w=-]+", r"`\g<0>`", text)
    return f"| {f'[{name}]({page})' if page else name} | {text} |"


def _count(action):
    return action.nargs if isinstance(action.nargs, int) else 1


def api():
    yield "# The Python API"
    yield "These names are public, and keep working in later releases. Other modules may change."
    yield "For a first example, see [the guide](../guides/python.md)."
    named = {f"bsiapp.{name}": getattr(bsiapp, name) for name in bsiapp.__all__}
    del named["bsiapp.__version__"]
    named["bsiapp.simulate.main"] = named.pop("bsiapp.simulate").main
    for name, member in sorted(named.items(), key=lambda each: each[0] != "bsiapp.measure_change"):
        yield f"## {name}"
        if inspect.isfunction(member):
            own = inspect.signature(member).parameters.values()
            plain = inspect.Signature([each.replace(annotation=inspect.Parameter.empty) for each in own])
            call = textwrap.fill(f"{name}{plain}", 100, subsequent_indent="    ", break_on_hyphens=False)
            yield f"```python\n{call}\n```"
        yield from _docstring(inspect.getdoc(member))
    yield "## bsiapp.\\_\\_version\\_\\_"
    yield "The release, as text."


def _docstring(text):
    """From numpydoc to Markdown."""
    summary, *sections = re.split(r"\n+(\w+)\n-{3,}\n", text.replace("``", "`"))
    yield summary
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        if title == "Examples":
            yield re.sub(r"(?s)>>>.*", lambda code: f"```pycon\n{code[0]}\n```", body)
        else:
            items = re.findall(r"(?m)^(\S.*?)(?: : (.*))?\n((?: {4}.*\n?)+)", body)
            yield "\n".join(
                f"- `{name}`{f' ({kind})' * bool(kind)}: {' '.join(about.split())}" for name, kind, about in items
            )


def bibliography():
    yield "# Bibliography"
    yield "The methods text of each run has [its own references as BibTeX](../guides/paper.md)."
    yield "\n".join(f'- <a id="{paper.key}"></a>{paper}' for paper in PAPERS)


def pages():
    makers = {"reference/flags.md": flags, "reference/api.md": api, "methods/bibliography.md": bibliography}
    return {DOCS / name: "\n\n".join([*make(), _NOTICE]) + "\n" for name, make in makers.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
