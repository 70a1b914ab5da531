"""The files of the review: its page, the results that the page shows on request, and any pictures that lack a file."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from bsiapp.record.store import Shelf

from ..report.review_page import RESULTS, Case, review_page, review_results
from ..tables.exclusions import Listed
from .gather import Study


def review_files(
    output: Path, study: Study, groups: Mapping[str, str], listed: Sequence[Listed]
) -> Iterator[tuple[str, bytes | str]]:
    """`listed` has the rows of `--exclude`."""
    cases = []
    for name, results in study.results.items():
        record, pictures = results.record, Shelf(output, name).pictures(results.record)
        yield from ((picture.file, content) for picture, content in pictures if content)
        scans = {
            visit.session: [each.sha256 for each in record.inputs.scans.get(visit.session, ())]
            for visit in study.visits.get(name, ())
        }
        mismatch = max((pair["ResidualPercent"] for pair in record.metrics.get("Pairs", ())), default=0.0)
        if scans:
            shown = [picture for picture, _ in pictures]
            cases.append(Case(name, groups.get(name, ""), scans, shown, results.findings, mismatch))
    yield RESULTS, review_results(cases, study.changes)
    yield "review.html", review_page(cases, listed)
