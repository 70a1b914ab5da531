"""From the files of format 1, which releases up to 0.11 wrote, to records. No other code knows that format.

It had no record, but a change table with times and verdicts in it. Release 0.1 gave its findings no codes, and wrote no
intervals; 0.4 wrote intervals without their terms; and only 0.11 kept its pictures as files.
"""

import base64
import csv
import html
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from pathlib import Path, PurePath
from typing import Any

from ..bids.paths import read_json
from ..bids.sharing import shareable
from ..common.errors import InputError
from ..common.labels import GROUPS
from ..common.settings import PATHS, Settings
from ..common.uncertainty import Z95
from .kinds import KINDS
from .layout import (
    CHANGES,
    FIGURES,
    METRICS,
    SLOPES,
    SUMMARY,
    THICKNESS,
    VOLUMES,
    log_file,
    outdated,
    own_file,
    page_file,
)
from .model import (
    ELSEWHERE,
    MAIN,
    Comparison,
    Inputs,
    Observation,
    Picture,
    Record,
    Recovery,
    SavedVisit,
    Source,
    Stored,
    Volumes,
    settings_of,
)

_TEXTS = ("session_from", "session_to", "comparison", "scheme", "method", "region", "qc")
_NUMBERS = ("interval_years", "volume_from_ml", "change_ml", "change_percent")
_LATER_NUMBERS = ("dice", "ci_high_percent", "sd_percent", "volume_to_ml")
_ROUNDING = 4.9e-7  # the tables have six decimals
_FURTHER_TABLES = {
    VOLUMES: (("session_id", "method", "region"), ("volume_ml",)),
    THICKNESS: (("session_id", "region"), ("thickness_mm", "area_mm2")),
}
_CODES_BY_WORDS = {
    "qform and sform": "header",
    "too coarse": "coarse-voxels",
    "could not be checked": "sidecar",
    "Its time ": "undated",
    "protocol differs": "protocol",
    "mirror images": "mirrored",
    "another person's": "other-person",
    "scans poorly": "poor-match",
    "scale differs": "scale",
    "sharpness differs": "sharpness",
    "contrast differs": "contrast",
    "noise differs": "noise",
    "masks differ": "mask",
    "After registration": "mismatch",
    "cuts the brain": "cut",
    "atlas fits": "atlas",
    "deformation folds": "folds",
    "Tissue fills": "tissue-share",
    "filed as two": "copy",
    "is implausible": "implausible",
    "methods disagree": "disagreement",
    "shows no skull": "no-skull",
    "topological": "topology",
    "Not found in": "absent",
}
_IMAGE = r'<img src="data:image/jpeg;base64,([^"]*)" alt="([^"]*)"'

_Row = dict[str, Any]


def migrated(output: Path, participant: str, provenance: Mapping[str, Any]) -> Stored | None:
    """None without a change table. All else may be missing."""

    def path(kind: str) -> Path:
        return output / own_file(participant, kind)

    table = next((each for each in (path(CHANGES), path(outdated(CHANGES))) if each.exists()), None)
    if not table:
        return None
    rows = _rows(table, _TEXTS, _NUMBERS, _LATER_NUMBERS)
    metrics = read_json(path(METRICS), InputError) if path(METRICS).exists() else {}
    main = [row for row in rows if (row["comparison"], row["scheme"]) == MAIN]
    sessions = _sessions(main)
    findings = list(map(_coded, metrics.pop("Findings")) if "Findings" in metrics else _unexplained(rows))
    inputs = _inputs(sessions, provenance)
    used = metrics.get("Runs", {})
    record = Record(
        participant,
        provenance.get("Version"),
        _settings(provenance, main),
        inputs,
        {name: dict.fromkeys(used.get(name, [each.name for each in own])) for name, own in inputs.scans.items()},
        list(_comparisons(rows, sessions)),
        [each for each in findings if not KINDS[each.code].of_study],
        metrics,
        _heads(path(SUMMARY), metrics, sessions),
        {
            kind: [list(row.values()) for row in _rows(path(kind), *columns)]
            for kind, columns in _FURTHER_TABLES.items()
            if path(kind).exists()
        },
        _recovery(path(SLOPES)),
        list(_figures(participant, provenance.get("Files", ()))),
        run={name: provenance[name] for name in ("Libraries", "StageSeconds") if name in provenance},
    )
    guessed = provenance.get("Version") == "0.1.0" or any(each.code == "unknown-order" for each in findings)
    visits = list(_visits(main, sessions, provenance, guessed))
    return Stored(record, visits, metrics.pop("GrowingAgeYears", None), table != path(CHANGES), private=True)


def _rows(path: Path, texts: Sequence[str], numbers: Sequence[str], later: Sequence[str] = ()) -> list[_Row]:
    def number(cell: str) -> float:
        return math.nan if cell == "n/a" else float(cell)

    try:
        with path.open(encoding="utf-8", newline="") as file:
            rows = list(reader := csv.DictReader(file, delimiter="\t"))
            if lacking := {*texts, *numbers} - {*(reader.fieldnames or ())}:
                raise ValueError(f"it has no column {min(lacking)}")
        if any(None in row or None in row.values() for row in rows):
            raise ValueError("a row is too short or too long")
        return [
            {name: row[name] for name in texts}
            | {name: number(row[name]) for name in numbers}
            | {name: number(row.get(name, "n/a")) for name in later}
            for row in rows
        ]
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path} is damaged ({error}). Run the participant level for it again.") from error


def _sessions(rows: Sequence[_Row]) -> list[str]:
    """The tables start with the pairs from the first visit, in order."""
    return list(dict.fromkeys(row[end] for row in rows for end in ("session_from", "session_to")))


def _comparisons(rows: Sequence[_Row], sessions: Sequence[str]) -> Iterator[Comparison]:
    parts: dict[tuple[str, ...], dict[tuple[str, str], list[_Row]]] = defaultdict(lambda: defaultdict(list))
    for row in (row for row in rows if not math.isnan(row["change_ml"])):
        alone = row["comparison"] == "rescan" or row["scheme"].startswith("asym")
        ends = (row["session_from"], row["session_to"]) * alone
        parts[row["comparison"], row["scheme"], *ends][row["method"], row["region"]].append(row)
    for (kind, scheme, *pair), measures in parts.items():
        present = _sessions([row for own in measures.values() for row in own])
        names = pair or [name for name in dict.fromkeys([*sessions, *present]) if name in present]
        yield Comparison(kind, scheme, names, [_volumes(*key, own, names) for key, own in measures.items()])


def _volumes(method: str, region: str, rows: Sequence[_Row], sessions: Sequence[str]) -> Volumes:
    ml = [math.nan] * len(sessions)
    change, dice, variance = (
        [[0.0 if a == b else math.nan for b in range(len(ml))] for a in range(len(ml))] for _ in "123"
    )
    relative = _relative_sd(region, max(rows, key=lambda row: abs(row["change_percent"])))
    for row in rows:
        a = sessions.index(row["session_from"])
        b = sessions.index(row["session_to"], a + 1 if row["session_from"] == row["session_to"] else 0)
        ml[a], ml[b] = row["volume_from_ml"], ml[b] if math.isnan(row["volume_to_ml"]) else row["volume_to_ml"]
        change[a][b] = _change_ml(row)
        change[b][a] = -change[a][b]
        dice[a][b] = dice[b][a] = row["dice"]
        squared = _whole_sd(row) ** 2 - (relative * row["change_percent"]) ** 2
        squared = max(squared, 0.0) if math.isnan(row["sd_percent"]) else row["sd_percent"] ** 2
        variance[a][b] = variance[b][a] = squared / 100**2
    has_error = not math.isnan(squared)
    return Volumes(method, region, ml, change, dice, variance if has_error else None, relative)


def _change_ml(row: _Row) -> float:
    """In a small region the percentage has digits that the millilitres lack. Both are to round as they did."""
    gained, volume = row["change_ml"], row["volume_from_ml"]
    middle, reach = row["change_percent"] * volume / 100, _ROUNDING * volume / 100
    low, high = max(gained - _ROUNDING, middle - reach), min(gained + _ROUNDING, middle + reach)
    return gained if math.isnan(middle) else min(max((low + high) / 2, gained - _ROUNDING), gained + _ROUNDING)


def _whole_sd(row: _Row) -> float:
    return (row["ci_high_percent"] - row["change_percent"]) / Z95


def _relative_sd(region: str, row: _Row) -> float:
    """The share of the change that its interval took for an SD. It was fixed before the tables had `sd_percent`."""
    if math.isnan(_whole_sd(row)):
        return 0.0
    if math.isnan(row["sd_percent"]):
        return 0.06 if region == "brain" else 0.08
    return math.sqrt(max(_whole_sd(row) ** 2 - row["sd_percent"] ** 2, 0)) / max(abs(row["change_percent"]), 1e-3)


def _visits(
    rows: Sequence[_Row], sessions: Sequence[str], provenance: Mapping[str, Any], guessed: bool
) -> Iterator[SavedVisit]:
    years: dict[str, float] = {}
    for row in rows:
        if not math.isnan(row["interval_years"]) and (not years or row["session_from"] in years):
            years.setdefault(row["session_to"], years.setdefault(row["session_from"], 0.0) + row["interval_years"])
    for name in sessions:
        source = provenance.get("Visits", {}).get(name, {}).get("TimeSource") or "the results"
        if name not in years:
            yield SavedVisit(name, None, None, guessed)
        else:  # most are whole days, which the years' six decimals have blurred
            days = 365.25 * years[name]
            yield SavedVisit(
                name, round(days) if abs(days - round(days)) < 365.25 * _ROUNDING else days, source, guessed
            )


def _inputs(sessions: Sequence[str], provenance: Mapping[str, Any]) -> Inputs:
    """Only the command line tells whether sessions or scans were passed over on purpose."""
    listed = {name: provenance.get("Visits", {}).get(name, {}).get("Scans", {}) for name in sessions}
    scans = {n: [Source(uri.removeprefix("bids:raw:"), sha) for uri, sha in own.items()] for n, own in listed.items()}
    selected = re.search("--session[-_]label|--bids[-_]filter", provenance.get("Command", ""))
    return Inputs(scans, list(sessions) if selected else [], None if selected else {})


def _settings(provenance: Mapping[str, Any], rows: Sequence[_Row]) -> Settings:
    saved = provenance.get("Settings", {})
    known = {each.name: saved[each.name] for each in fields(Settings) if each.name in saved}
    known |= {name: ELSEWHERE + PurePath(known[name]).name for name in PATHS if known.get(name)}
    methods, regions = (dict.fromkeys(row[name] for row in rows) for name in ("method", "region"))
    groups = [group for group, names in GROUPS.items() if {*names} <= {*regions}]
    return settings_of({"methods": list(methods), "regions": groups or ["labels"]} | known)


def _coded(saved: Mapping[str, Any]) -> Observation:
    """Its values are lost in its words, which it keeps."""
    reason = re.sub(
        r"(DeviceSerialNumber|StationName) .*?(?=; |\.$|\. It |\. Every )", "scanner 1 and scanner 2", saved["reason"]
    )
    code = saved.get("code") or next(
        (code for words, code in _CODES_BY_WORDS.items() if words in reason), "unexplained"
    )
    reason = reason.replace("scanner 2; scanner 1 and ", "")  # both fields said so
    scope = tuple(saved.get("sessions", ())), saved.get("region"), saved.get("method"), saved.get("held", False)
    return Observation(code, saved["level"], {"words": shareable(reason)}, *scope)


def _unexplained(rows: Sequence[_Row]) -> Iterator[Observation]:
    """Where nothing says why a row has its verdict, it stands."""
    for row in (row for row in rows if row["qc"] in ("warn", "fail")):
        ends = tuple(dict.fromkeys([row["session_from"], row["session_to"]]))
        yield Observation("unexplained", row["qc"], {}, ends, row["region"], row["method"])


def _heads(summary: Path, metrics: Mapping[str, Any], sessions: Sequence[str]) -> dict[str, list[float]]:
    """The summary has the first visit's, unless a scan hid the skull. The metrics have each visit's."""
    rows = _rows(summary, (), ("intracranial_ml", "brain_fraction")) if summary.exists() else []
    if not rows or math.isnan(ml := rows[0]["intracranial_ml"]):
        return {}
    own = {
        name: [each["HeadMl"], each["BrainMl"]] for name, each in metrics.get("Visits", {}).items() if "HeadMl" in each
    }
    return {name: own.get(name, [ml, ml * rows[0]["brain_fraction"]]) for name in sessions}


def _recovery(path: Path) -> Recovery | None:
    if not path.exists():
        return None
    rows = _rows(path, ("method", "region", "model"), ("true_percent", "measured_percent", "slope"))
    sidecar = read_json(path.with_suffix(".json"), InputError) if path.with_suffix(".json").exists() else {}
    return Recovery([list(row.values()) for row in rows], sidecar.get("ChangedSession"), sidecar.get("OtherSession"))


def _figures(participant: str, files: Sequence[str]) -> Iterator[Picture]:
    stem = re.escape(f"{participant}/{FIGURES}/{participant}")
    for file in files:
        if parts := re.fullmatch(rf"{stem}(?:_([^/]+))?_desc-([a-z]+)\d+\.jpg", file):
            yield Picture(parts[2], file, parts[1] or "")


def pictures_in_report(output: Path, record: Record) -> Iterator[tuple[Picture, bytes]]:
    """Those that the review needs, of a record that names none. They have no files."""
    report = output / page_file(record.participant)
    page = report.read_text("utf-8", "replace") if report.exists() else ""
    visits, _, rest = page.partition('<div id="visits">')[2].partition("</div>")
    later = re.findall(_IMAGE, rest)
    outlines = [content for content, about in later if about == "Outlines of the regions"]
    found = [("aligned", html.unescape(session), content) for content, session in re.findall(_IMAGE, visits)]
    found += [("difference", "", content) for content, _ in later[:1]]
    found += [("outlines", "", content) for content in outlines[:1]]
    for kind, session, content in found:
        yield Picture(kind, "", session), base64.b64decode(content)


def logged_failure(output: Path, participant: str) -> str:
    """Only the log, whose lines began with a date, told of a participant without results."""
    log = output / log_file(participant)
    text = log.read_text("utf-8", "replace") if log.exists() else ""
    endings = re.findall(r"^[\d-]{10} \S+ (failed\b.*|skipped|done$)", text, re.MULTILINE)
    return shareable(endings[-1]) if endings and endings[-1] not in ("skipped", "done") else ""
