"""Regions that were not found, or whose numbers can't be taken as they stand."""

from collections.abc import Iterator

from bsiapp.common.labels import NAMED, is_fluid, is_folded
from bsiapp.record.model import Observation

from ..measures.analysis import Analysis

SMALLEST_ML = 0.5  # a ball 1 cm across. No method's field tells a smaller one from what lies around it


def region_findings(main: Analysis) -> Iterator[Observation]:
    ours, labels = ([name for name in main.anatomy.absent if (name in NAMED) == named] for named in (True, False))
    if ours:
        yield Observation("absent", "warn", {"regions": ours})
    if labels:
        yield Observation("absent", "note", {"form": "labels", "regions": labels})
    for region in main.anatomy.regions:
        if region.name not in NAMED and region.volumes_ml(main.series.grid.voxel_ml).mean() < SMALLEST_ML:
            yield Observation("small-region", "warn", {"least_ml": SMALLEST_ML}, region=region.name)
        elif region.is_thin_label and not (is_folded(region.name) or is_fluid(region.name)):
            yield Observation("small-region", "note", {"form": "thin"}, region=region.name)
