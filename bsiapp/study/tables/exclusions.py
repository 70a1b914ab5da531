"""The user's list of the participants, visits and runs to leave out."""

import re
from dataclasses import dataclass
from pathlib import Path

from bsiapp.bids.sidecars import entities, stem_parts
from bsiapp.bids.tables import column_key, label_matcher, read_lines
from bsiapp.common.errors import InputError, some
from bsiapp.record.layout import REVIEW_KEY

from .review_key import CODES, ReviewKey
from .sheet import Sheet, named_for

_LINE = (
    r"(?P<participant_id>[^\s,;/|]+?)([\s,;/|_]+(?P<session_id>ses-[^\s,;/]+?)"
    r"([\s,;/_]+(?P<scan>(anat/|(acq|ce|rec|run|echo|part)-|T1w|UNIT1)\S*( +[a-z]+-[\w+]+)*))?)?[,;]*"
)
_SCAN_KEYS = ("scan", "filename", "file", "run", "run_id")
_REASON_KEYS = ("reason", "note", "notes", "comment", "comments", "remark", "remarks")
RATING, _STUDY = "review_rating", "study"  # the review page's columns
_RATINGS = ("accept", "unsure", "reject")

_Rows = list[tuple[str, dict[str, str]]]  # each one's place in its file, and its cells


@dataclass(frozen=True)
class Listed:
    """Labels as they were typed. `scan` is a file's name, or some of its entities; an empty field means all.

    The review page also lists the visits that stay, by their `rating`, with the `checksum` of the scans that were seen.
    """

    participant: str
    session: str
    scan: str
    reason: str
    rating: str = "reject"
    checksum: str = ""

    @property
    def excludes(self) -> bool:
        return self.rating == "reject"

    @property
    def is_rating(self) -> bool:
        """Only the review page writes a checksum, so other rows are no evidence that anyone looked."""
        return bool(self.checksum)

    @property
    def why(self) -> str:
        return self.reason or "rejected in review"

    def __str__(self) -> str:
        return " ".join(filter(None, (self.participant, self.session, self.scan)))

    def names(self, scan: Path) -> bool:
        """Whether this is a `scan` that it leaves out of its visit. A whole file name means that file alone."""
        own, name = entities(scan), self.scan
        wanted = dict(re.findall(r"([a-z]+)-([^_\s.]+)", name))
        whole = re.search(r"(^|_)(T1w|UNIT1)(\.|$)", name)
        if whole and (
            whole[2] != stem_parts(scan)[-1] or own.keys() - {"sub", "ses"} != wanted.keys() - {"sub", "ses"}
        ):
            return False
        return all(key in own and label_matcher(key, [f"{key}-{own[key]}"])(value) for key, value in wanted.items())


def read_listed(path: Path, output: Path | None) -> list[Listed]:
    """From lines of labels; or from a table of `participant_id`, and perhaps `session_id`, `run` and `reason`.

    A table from the review page has codes in place of labels, and `output` has their key.
    """
    lines = ["participant_id"] if path.suffix.lower() == ".xlsx" else read_lines(path)
    if any(
        named_for("participant_id", [*map(column_key, re.split(r'[\t,;|"]', line)), *line.split()[:1]])
        for line in lines[:10]
    ):
        rows = _table(Sheet.read(path))
    else:
        rows = _lines(path, lines)
    found = []
    for place, row in _decoded(rows, output):
        scan = next((row[key] for key in _SCAN_KEYS if row.get(key)), "")
        scan = f"run-{scan}" if re.fullmatch(r"\d+(\.0)?", scan) else scan
        session = row["session_id"] or "".join(re.findall(r"ses-[^_/\s]+", scan)[:1])
        if not row["participant_id"]:
            raise InputError(f"{place} is a row without participant_id. Fill it in.")
        if scan and not (session and re.search(r"[a-z]+-\w|T1w|UNIT1", scan)):
            raise InputError(f"{place}: {scan!r} names no run of a visit. Give its session_id, and run-2 or its file.")
        if (rating := row.get(RATING, "reject").casefold()) not in _RATINGS:
            raise InputError(
                f"{place}: the {RATING} is {row[RATING]!r}. Write accept, unsure or reject, or remove that row."
            )
        # That mark kept a spreadsheet from running it.
        reason = re.sub(r"^'(?=[=+@-])", "", next((row[key] for key in _REASON_KEYS if row.get(key)), ""))
        reason = reason or f"listed in {path.name}" * (RATING not in row)
        found.append(
            Listed(
                row["participant_id"], session, re.split(r"[/\\]", scan)[-1], reason, rating, row.get("checksum", "")
            )
        )
    return found


def _decoded(rows: _Rows, output: Path | None) -> _Rows:
    coded = [
        (place, row, codes)
        for place, row in rows
        if re.fullmatch(CODES, " ".join(codes := (row["participant_id"], row["session_id"]))) or row.get(_STUDY)
        if RATING in row
    ]
    key = ReviewKey.read(output) if output and coded else ReviewKey()
    for place, row, codes in coded:
        if not row.get(_STUDY) or not row.get("checksum"):
            raise InputError(f"{place} has lost its {_STUDY} or its checksum. Save the ratings from the page again.")
        if row[_STUDY] != key.study:
            raise InputError(
                f"{place} is a rating from another study's review, {row[_STUDY]}. Give this study's ratings; or, if "
                f"they are of the same scans, copy {REVIEW_KEY} here from the output that they were made in."
            )
        if codes not in key.labels:
            raise InputError(
                f"{place}: {' '.join(codes)} is not in {REVIEW_KEY}. Save the ratings from the page again."
            )
        row["participant_id"], row["session_id"] = key.labels[codes]
    return rows


def _table(sheet: Sheet) -> _Rows:
    """Any other column might say who is to stay, or which visit is meant."""
    known = [sheet.participant_key, sheet.session_key, *_SCAN_KEYS, *_REASON_KEYS, RATING, "checksum"]
    known += [_STUDY] * (RATING in sheet.names)
    if unknown := [name for key, name in sheet.names.items() if key not in known and any(sheet.cells[key])]:
        raise InputError(
            f"{sheet.path} has the column {', '.join(unknown)}, which --exclude doesn't understand. Keep only the rows "
            "to leave out, under participant_id and any of session_id, run, filename and reason."
        )
    cells = sheet.cells | {"participant_id": sheet.who, "session_id": sheet.when}
    return [(sheet.place(row), {key: own[row] for key, own in cells.items()}) for row in range(len(sheet.lines))]


def _lines(path: Path, lines: list[str]) -> _Rows:
    found = [re.fullmatch(_LINE, re.sub(r"^.*[/\\](?=sub-[^/\\]+_ses-)", "", line)) for line in lines]
    if bad := [line for line, each in zip(lines, found, strict=True) if not each]:
        raise InputError(
            f"{path} has the lines {some(list(map(repr, bad)))}. Write sub-01, sub-01 ses-2, or sub-01 ses-2 run-1; or "
            "give it the header participant_id, session_id and reason."
        )
    return [(str(path), each.groupdict("")) for each in found if each]
