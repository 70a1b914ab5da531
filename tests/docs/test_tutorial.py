"""The tutorial's commands run, and print what it shows."""

import re

import pandas as pd
import pytest
from helpers import chromium

from manual.tutorial import DOCS, follow

NUMBER = r"(?<![\w-])[-+]?\d+(?:\.\d+)?"


def alike(shown, real):
    """Other processors round differently, so numbers may differ in the last digit that is usually printed."""
    words = [re.sub(NUMBER, "#", line).split() for line in (shown, real)]
    numbers = [list(map(float, re.findall(NUMBER, line))) for line in (shown, real)]
    return words[0] == words[1] and numbers[1] == pytest.approx(numbers[0], rel=0.03, abs=0.101)


def test_another_number_or_label_is_not_alike():
    assert alike("sub-01  brain -2.8 (-3.4)", "sub-01\tbrain -2.9 (-3.4)")
    assert not alike("sub-01 brain -2.8", "sub-01 brain -2.5")
    assert not alike("sub-01 brain -2.8", "sub-02 brain -2.8")


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    chromium()
    steps = list(follow(tmp_path))
    page = (DOCS / "tutorial.md").read_text()
    assert len(steps) == page.count("```sh") - page.count("<!-- not run -->")
    assert sum(bool(shown) for _, shown, _ in steps) == page.count("```text")
    for command, shown, real in steps:
        lines = iter(real.splitlines())  # each is sought after the one before it
        for line in (line for line in shown.splitlines() if line != "..."):
            assert any(alike(line, each) for each in lines), f"{command}doesn't print\n{line}\nbut\n{real}"

    assert pd.read_csv(tmp_path / "ratings.tsv", sep="\t").review_rating.value_counts().tolist() == [17, 1]
    effect = pd.read_csv(tmp_path / "results/group/contrasts.tsv", sep="\t").set_index("region").loc["brain"]
    assert 0 < effect.ci_low < 1.5 - 0.9 < effect.ci_high
    for path in (tmp_path / "results").glob("*/CITATION.md"):
        assert "robust measure" in path.read_text()
        assert "boundary shift" not in path.read_text()
