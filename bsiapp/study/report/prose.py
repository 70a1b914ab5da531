"""Text for a paper: sentences with their citations, as plain text, Markdown and BibTeX."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from bsiapp.common.papers import Paper


@dataclass(frozen=True)
class Sentence:
    """`text` lacks its full stop, before which the `papers` are cited. Neighbours of one `topic` are a paragraph."""

    topic: str
    text: str
    papers: tuple[Paper, ...] = ()


@dataclass(frozen=True)
class Prose:
    sentences: Sequence[Sentence]

    @property
    def papers(self) -> list[Paper]:
        return sorted({paper for each in self.sentences for paper in each.papers}, key=lambda paper: paper.key)

    def _by_topic(self) -> list[list[Sentence]]:
        return [list(own) for _, own in groupby(self.sentences, lambda each: each.topic)]

    @property
    def paragraphs(self) -> list[str]:
        def plain(each: Sentence) -> str:
            return each.text + f" ({'; '.join(paper.cited for paper in each.papers)})" * bool(each.papers) + "."

        return [" ".join(map(plain, own)) for own in self._by_topic()]

    @property
    def markdown(self) -> str:
        """With Pandoc's citations. Users' names for groups and columns stay text."""

        def marked(each: Sentence) -> str:
            text = re.sub(r"([\\`*_{}\[\]<>#@$&~^|])", r"\\\1", " ".join(each.text.split()))
            return text + f" [{'; '.join(f'@{paper.key}' for paper in each.papers)}]" * bool(each.papers) + "."

        return "\n\n".join("\n".join(map(marked, own)) for own in self._by_topic()) + "\n"

    @property
    def bibtex(self) -> str:
        return "\n".join(paper.bibtex for paper in self.papers)

    @property
    def files(self) -> dict[str, str]:
        """The text and its references, under the names that fMRIPrep gives them."""
        return {"CITATION.bib": self.bibtex, "CITATION.md": f"---\nbibliography: CITATION.bib\n---\n\n{self.markdown}"}


def of_participants(accounts: Sequence[Sequence[Sentence]]) -> list[Sentence]:
    """Several participants' accounts as one. What holds only for some says for how many."""
    counts, merged = Counter(each for account in accounts for each in set(account)), list[Sentence]()
    for account in dict.fromkeys(map(tuple, accounts)):
        place = 0
        for each in account:
            if each not in merged:
                merged.insert(place, each)
            place = merged.index(each) + 1
    total = len(accounts)
    return [
        each if counts[each] == total else replace(each, text=f"{each.text} ({counts[each]} of {total} participants)")
        for each in merged
    ]


def in_a_list(names: Iterable[str]) -> str:
    """Such as "a, b and c"."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
