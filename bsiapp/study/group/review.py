"""The files of the review: the rater's folder, the key to its codes, and the investigator's page with its results."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from bsiapp.bids.replacement import Content
from bsiapp.record.kinds import KINDS
from bsiapp.record.layout import REVIEW, REVIEW_KEY
from bsiapp.record.store import Shelf

from ..report.review_page import RESULTS, Case, Fault, review_pages, review_results
from ..results.findings import topics
from ..results.view import Results
from ..tables.exclusions import RATING, Listed
from ..tables.review_key import ReviewKey
from .gather import Study

PICTURES = "pictures"
_SHOWN = ("aligned", "difference", "outlines", "scan")


def review_files(
    output: Path, study: Study, groups: Mapping[str, str], listed: Sequence[Listed]
) -> Iterator[tuple[str, Content]]:
    """`listed` has the rows of `--exclude`. Only those that came from a review go back to the rater."""
    checksums = {
        name: {visit.session: _checksum(results, visit.session) for visit in study.visits[name]}
        for name, results in study.results.items()
        if study.visits.get(name)
    }
    rated = {(each.participant, each.session): each for each in listed if each.is_rating}
    seen = {(name, session): each for name, own in checksums.items() for session, each in own.items()}
    if not seen:
        return
    key = ReviewKey.read(output).extended({at: each.checksum for at, each in rated.items()} | seen)
    cases, pictures = [], dict[str, Content]()
    for name, own in checksums.items():
        case, files = _case(Shelf(output, name), study.results[name], own, key)
        cases.append(case)
        pictures |= files
    ratings = [
        {"participant_id": person, "session_id": visit, RATING: each.rating, "reason": each.reason}
        | {"checksum": each.checksum}
        for (person, visit), each in sorted((key.codes[at], each) for at, each in rated.items())
    ]
    # By their codes, or the files' times would tell the order of the labels.
    yield from ((f"{REVIEW}/{file}", pictures[file]) for file in sorted(pictures))
    yield from review_pages(key.study, sorted(cases, key=lambda case: case.place), ratings).items()
    yield (
        RESULTS,
        review_results(key, {name: study.results[name].findings for name in checksums}, groups, study.changes),
    )
    yield REVIEW_KEY, key.text


def _checksum(results: Results, session: str) -> str:
    sums = sorted(str(each.sha256) for each in results.record.inputs.scans.get(session, ()))
    return "sha256:" + hashlib.sha256("\n".join(sums).encode()).hexdigest()[:12]


def _case(
    shelf: Shelf, results: Results, checksums: Mapping[str, str], key: ReviewKey
) -> tuple[Case, dict[str, Content]]:
    """And its pictures, by their new names."""
    codes = {session: key.codes[shelf.participant, session][1] for session in checksums}
    person, files = key.codes[shelf.participant, min(checksums)][0], {}
    pictures = defaultdict[str, dict[str, list[str]]](dict)
    found = shelf.pictures(results.record)
    of_visits = {picture.kind for picture, _ in found if picture.session}
    for picture, content in found:
        # The last visit less the first would tell their order.
        if picture.kind in _SHOWN and (picture.session in codes if picture.kind in of_visits else True):
            visit = codes.get(picture.session, "")
            alike = pictures[visit].setdefault(picture.kind, [])
            alike.append(f"{PICTURES}/{person}{visit}-{picture.kind}{len(alike) + 1}.jpg")
            files[alike[-1]] = content
    faults = [
        Fault(KINDS[topic.code].title, topic.level, sorted(codes[each] for each in topic.sessions if each in codes))
        for topic in topics(results.findings)
        if KINDS[topic.code].for_raters and topic.level != "note"
    ]
    flagged = {visit for each in faults for visit in each.visits}
    order = sorted(codes, key=lambda session: (codes[session] not in flagged, codes[session]))
    visits = {codes[session]: checksums[session] for session in order}
    faults.sort(key=lambda each: (each.level, each.title))
    return Case(person, visits, dict(sorted(pictures.items())), faults), files
