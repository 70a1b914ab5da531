"""The codes by which a rater knows a study, its participants and their visits."""

import csv
import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from pathlib import Path

import pandas as pd

from bsiapp.bids.tables import table_text
from bsiapp.common.errors import InputError
from bsiapp.record.layout import REVIEW_KEY

CODES = r"P\d{6} V\d{4}"
_COLUMNS = ["study", "participant_code", "visit_code", "participant_id", "session_id"]

Pair = tuple[str, str]


@dataclass(frozen=True)
class ReviewKey:
    """The `codes` of each participant and session. One that has been given out never changes, nor is it given again."""

    study: str = ""
    codes: Mapping[Pair, Pair] = field(default_factory=dict)

    @classmethod
    def read(cls, output: Path) -> "ReviewKey":
        if not (path := output / REVIEW_KEY).exists():
            return cls()
        try:
            with path.open(encoding="utf-8-sig", newline="") as file:
                rows = [[row[name] for name in _COLUMNS] for row in csv.DictReader(file, delimiter="\t")]
            return cls(rows[0][0], {(name, session): (person, visit) for _, person, visit, name, session in rows})
        except (KeyError, IndexError, ValueError, csv.Error) as error:
            raise InputError(f"{path} is damaged. Restore it; or delete it, which voids saved ratings.") from error

    @cached_property
    def labels(self) -> dict[Pair, Pair]:
        return {codes: labels for labels, codes in self.codes.items()}

    def extended(self, checksums: Mapping[Pair, str]) -> "ReviewKey":
        """With codes for these visits too. They come from the scans' `checksums`, which a rater can't guess."""
        codes, people = dict(self.codes), {name: person for (name, _), (person, _) in self.codes.items()}
        taken = {*people.values(), *map(" ".join, codes.values())}
        for (name, session), checksum in sorted(checksums.items()):
            if name not in people:
                people[name] = _code("P", 6, f"{name} {checksum}", taken)
            if (name, session) not in codes:
                both = _code(f"{people[name]} V", 4, f"{session} {checksum}", taken)
                codes[name, session] = people[name], both.split()[1]
                taken |= {people[name], both}
        return ReviewKey(self.study or _code("S", 10, repr(sorted(checksums.items())), ()), codes)

    @property
    def text(self) -> str:
        rows = [(self.study, *codes, *labels) for labels, codes in sorted(self.codes.items())]
        return table_text(pd.DataFrame(rows, columns=_COLUMNS))


def _code(start: str, digits: int, secret: str, taken: Collection[str]) -> str:
    """It starts with a letter, so that a spreadsheet leaves it alone."""
    numbers = (int.from_bytes(hashlib.sha256(f"{start} {secret} {n}".encode()).digest()) for n in count())
    return next(code for each in numbers if (code := f"{start}{each % 10**digits:0{digits}}") not in taken)
