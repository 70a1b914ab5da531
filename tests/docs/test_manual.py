"""The manual keeps up with the code. `make docs` checks its links, equations and citations."""

import re
from types import SimpleNamespace

import pandas as pd
import pytest
from helpers import run
from mkdocs.exceptions import PluginError
from studies import cohort, read, study

from bsiapp.cli import arguments, simulate
from bsiapp.study.results import changes as change_table
from bsiapp.study.results import summary as summary_table
from manual import hooks, reference
from manual.tutorial import DOCS

PAGE = SimpleNamespace(file=SimpleNamespace(src_uri="guides/paper.md"))


def test_the_pages_from_the_code_are_current():
    assert [path.name for path, text in reference.pages().items() if path.read_text() != text] == [], "make reference"


def test_every_flag_in_the_manual_exists():
    parsers = arguments.build_parser(), simulate.build_parser()
    known = {flag for parser in parsers for action in parser._actions for flag in action.option_strings}
    text = "".join(path.read_text() for path in [*DOCS.rglob("*.md"), DOCS.parent / "README.md"]).replace("\\\n", "")
    commands = re.findall(r"(?m)^(?:\.venv/bin/)?bsiapp.*", text)
    used = {flag for line in commands for flag in re.findall(r" (--[\w-]+)", line)}
    assert len(used) > 20
    assert used | reference.EXPLAINED.keys() <= known


@pytest.mark.usefixtures("blank_figures")
def test_every_column_is_explained(tmp_path):
    def unexplained(columns, text):
        starts, ends = re.findall(r"`(\w+)…`", text), re.findall(r"`…(\w+)`", text)
        return [n for n in columns if not (f"`{n}`" in text or n.startswith(tuple(starts)) or n.endswith(tuple(ends)))]

    own = (DOCS / "reference/outputs.md").read_text()
    assert unexplained([*change_table.COLUMNS, *summary_table.COLUMNS], own) == []
    assert run(*study(tmp_path, cohort(3))) == 0
    shared, *sections = (DOCS / "reference/group-tables.md").read_text().split("\n## ")
    for name in {path.stem for path in tmp_path.glob("out/group/*.tsv")} - {"change"}:
        section = next(each for each in sections if each.startswith(f"{name}.tsv") or f"| `{name}.tsv` |" in each)
        assert unexplained(read(tmp_path, name), shared + section) == [], name


@pytest.mark.usefixtures("blank_figures")
def test_the_recipe_for_sienas_results(tmp_path):
    changes = cohort(4, years=(0, 2))
    group_level = study(tmp_path, changes)
    dates = changes[["participant_id"]].merge(
        pd.DataFrame({"session_id": ["ses-0", "ses-1"], "years": [0, 2]}), "cross"
    )
    dates.to_csv(tmp_path / "visits.tsv", sep="\t", index=False)
    pbvc = changes.set_index("participant_id").change_percent - 0.5
    table = dates.assign(method="siena", region="brain")
    table["volume_ml"] = 1000 + 10 * table.participant_id.map(pbvc) * (table.pop("years") > 0)
    table.to_csv(tmp_path / "siena.tsv", sep="\t", index=False)
    assert run(*group_level, "--measures", tmp_path / "siena.tsv", "--visits", tmp_path / "visits.tsv") == 0
    rates = read(tmp_path, "rates").query("method == 'siena'").set_index("participant_id").annual_percent
    assert rates[pbvc.index].tolist() == pytest.approx(list(pbvc / 2), abs=1e-4)


def test_the_pictures_are_used_and_small():
    used = {
        name for path in DOCS.rglob("*.md") for name in re.findall(r"\]\((?:\.\./)?images/(.+?)\)", path.read_text())
    }
    sizes = {path.name: path.stat().st_size for path in (DOCS / "images").iterdir()}
    assert used == sizes.keys()
    assert max(sizes.values()) < 150_000
    assert sum(sizes.values()) < 800_000


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md", "CHANGELOG.md"])
def test_links_from_outside_the_site_lead_somewhere(name):
    for target, anchor in re.findall(r'(?:\]\(|src=")([^)#"]+)#?([^)"]*)', (DOCS.parent / name).read_text()):
        content = (DOCS.parent / target).read_text(errors="replace")
        assert not anchor or anchor in [
            each.lower().replace(" ", "-").replace("'", "") for each in re.findall(r"(?m)^#+ (.*)", content)
        ]


def test_the_build_links_citations_and_refuses_what_it_cannot_resolve():
    linked = hooks.on_page_markdown("See Bell and\nMcCaffrey 2002.", PAGE)
    assert linked == "See [Bell and McCaffrey 2002](../methods/bibliography.md#bell2002)."
    with pytest.raises(PluginError, match=r"Leung et al\. 1912"):
        hooks.on_page_markdown("See Leung et al. 1912.", PAGE)
    with pytest.raises(PluginError, match="fract"):
        hooks.on_page_content(r'<span class="arithmatex">\(\fract{1}{2}\)</span>', PAGE)
