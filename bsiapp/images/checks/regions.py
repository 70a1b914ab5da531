"""Regions that were not found, or whose numbers can't be taken as they stand."""

from collections.abc import Iterator

from bsiapp.common.labels import NAMED, is_fluid, is_folded, region_named
from bsiapp.common.methods import METHODS
from bsiapp.record.findings import Finding

from ..measures.analysis import Analysis

SMALLEST_ML = 0.5  # a ball 1 cm across. No method's field tells a smaller one from what lies around it


def region_findings(main: Analysis) -> Iterator[Finding]:
    ours, labels = ([name for name in main.anatomy.absent if (name in NAMED) == named] for named in (True, False))
    if ours:
        yield Finding("absent", "warn", f"Not found in every visit, and so not measured: {', '.join(ours)}.")
    if labels:
        reason = f"Smaller than a voxel, out of view or beyond the brain, and so not measured: {', '.join(labels)}."
        yield Finding("absent", "note", reason)
    for region in main.anatomy.regions:
        if region.name not in NAMED and region.volumes_ml(main.series.grid.voxel_ml).mean() < SMALLEST_ML:
            reason = f"Under {SMALLEST_ML} ml, a region is too small: its change is mostly that of its neighbours."
            yield Finding("small-region", "warn", reason, region=region.name)
        elif region.is_thin_label and not (is_folded(region.name) or is_fluid(region.name)):
            reason = (
                "In so thin a region, a change that its neighbours don't share reads low. The interval allows for it."
            )
            yield Finding("small-region", "note", reason, region=region.name)
        for method in (name for name in main.results if region_named(region.name) in METHODS[name].unsure_in):
            reason = (
                "The pallidum's border is too faint for its interval to hold: it did in only half of real rescans. "
                "It also reads its neighbours' loss as its own."
            )
            yield Finding("narrow-interval", "warn", reason, region=region.name, method=method)
