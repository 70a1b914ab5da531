"""The files of the review: its page, the results that the page shows on request, and pictures of older results."""

import html
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bsiapp.bids.paths import write_atomically
from bsiapp.derivatives.figures import FIGURES, figure_names, figures_in
from bsiapp.record.findings import saved_findings

from ..report.page import content_of
from ..report.review_page import RESULTS, Case, review_page, review_results
from ..tables.exclusions import Listed
from .gather import Study

_IMAGE = r'<img src="(data:image/jpeg;base64,[^"]*)" alt="([^"]*)"'


def write_review(
    output: Path,
    study: Study,
    metrics: Mapping[str, Mapping[str, Any]],
    groups: Mapping[str, str],
    listed: Sequence[Listed],
) -> None:
    """`metrics` are the participants' quality metrics, and `listed` the rows of `--exclude`."""
    cases = []
    for name, record in study.records.items():
        own, scans = metrics.get(name, {}), record.get("Visits", {})
        figures = figures_in(output / name / FIGURES, name) or _from_report(output, name)
        cases.append(
            Case(
                name,
                groups.get(name, ""),
                {each.session: scans.get(each.session, {}).get("Scans", {}) for each in study.visits.get(name, ())},
                {
                    session: {kind: [path.relative_to(output) for path in paths] for kind, paths in kinds.items()}
                    for session, kinds in figures.items()
                },
                study.findings[name] if name in study.findings else saved_findings(own),
                max((pair["ResidualPercent"] for pair in own.get("Pairs", ())), default=0.0),
            )
        )
    cases = [case for case in cases if case.scans]
    write_atomically(output / RESULTS, review_results(cases, study.changes))
    write_atomically(output / "review.html", review_page(cases, listed))


def _from_report(output: Path, name: str) -> dict[str, dict[str, list[Path]]]:
    """Releases before 0.11 kept their pictures in the report alone, so they are copied out of it."""
    report, folder = output / f"{name}.html", output / "group" / FIGURES / name
    page = report.read_text("utf-8", "replace") if report.exists() else ""
    visits, _, rest = page.partition('<div id="visits">')[2].partition("</div>")
    later = re.findall(_IMAGE, rest)
    outlines = [url for url, about in later if about == "Outlines of the regions"]
    urls = figure_names(name, "", {"difference": [url for url, _ in later[:1]], "outlines": outlines[:1]})
    for url, session in re.findall(_IMAGE, visits):
        if re.fullmatch(r"ses-[^/\\]+", session := html.unescape(session)):
            urls |= figure_names(name, session, {"aligned": [url]})
    for path in folder.glob("*.jpg"):
        if path.name not in urls:
            path.unlink()
    for file, url in urls.items():
        if not (path := folder / file).exists() or path.read_bytes() != content_of(url):
            write_atomically(path, content_of(url))
    return figures_in(folder, name)
