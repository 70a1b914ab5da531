"""The user's list of the participants, visits and runs to leave out."""

import re
from dataclasses import dataclass
from pathlib import Path

from bsiapp.bids.sidecars import entities, stem_parts
from bsiapp.bids.tables import Row, column_key, label_matcher, read_lines, read_named_rows, readable
from bsiapp.common.errors import InputError

_LINE = (
    r"(?P<participant_id>[^\s,;/]+?)([\s,;/_]+(?P<session_id>ses-[^\s,;/]+?)"
    r"([\s,;/_]+(?P<scan>(anat/|(acq|ce|rec|run|echo|part)-|T1w|UNIT1)\S*( +[a-z]+-\w+)*))?)?[,;]*"
)
_SCAN_KEYS = ("scan", "filename", "file", "run", "run_id")
# The review page's column. A plainer name might already be in users' tables, all of whose rows are left out.
RATING = "review_rating"
_RATINGS = ("accept", "unsure", "reject")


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


def read_listed(path: Path) -> list[Listed]:
    """From a table of `participant_id`, and perhaps `session_id`, `run` and `reason`; or from lines of labels."""
    lines = read_lines(path)
    rows = _table(path) if any("participant_id" in column_key(line) for line in lines) else _lines(path, lines)
    found = []
    for row in rows:
        scan = next((row[key] for key in _SCAN_KEYS if key in row), "")
        scan = f"run-{scan}" if re.fullmatch(r"\d+(\.0)?", scan) else scan
        session = row.get("session_id") or "".join(re.findall(r"ses-[^_/\s]+", scan)[:1])
        if scan and not (session and re.search(r"[a-z]+-\w|T1w|UNIT1", scan)):
            raise InputError(f"{path}: {scan!r} names no run of a visit. Give its session_id, and run-2 or its file.")
        scan = re.split(r"[/\\]", scan)[-1]
        name, reason = readable(path, row["participant_id"]), row.get("reason", "")
        if RATING in row:
            reason = re.sub(r"^'(?=[=+@-])", "", reason)  # that mark kept a spreadsheet from running it
            found.append(Listed(name, session, scan, reason, row[RATING].casefold(), row.get("checksum", "")))
        else:
            found.append(Listed(name, session, scan, reason or f"listed in {path.name}"))
    return found


def _table(path: Path) -> list[Row]:
    columns, rows = read_named_rows(path, lambda keys: "participant_id" in keys, "participant_id")
    if unknown := {key for row in rows for key in row if re.fullmatch("ses(sion)?|visit(_id)?", key)}:
        raise InputError(f"{path} has a column {min(unknown)}. Name it session_id.")
    if not all("participant_id" in row for row in rows):
        raise InputError(f"{path} has a row without participant_id. Fill it in.")
    for row in rows if RATING in columns else ():
        if row.get(RATING, "").casefold() not in _RATINGS:
            raise InputError(
                f"{path}: the {RATING} of {row['participant_id']} {row.get('session_id', '')} is "
                f"{row.get(RATING, '')!r}. Write accept, unsure or reject, or remove that row."
            )
    return rows


def _lines(path: Path, lines: list[str]) -> list[Row]:
    found = [re.fullmatch(_LINE, re.sub(r"^.*[/\\](?=sub-[^/\\]+_ses-)", "", line)) for line in lines]
    if bad := [line for line, each in zip(lines, found, strict=True) if not each]:
        raise InputError(
            f"{path} has the lines {', '.join(map(repr, bad))}. Write sub-01, sub-01 ses-2, or sub-01 ses-2 run-1; or "
            "give it the header participant_id, session_id and reason."
        )
    return [{key: value for key, value in each.groupdict().items() if value} for each in found if each]
