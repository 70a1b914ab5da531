"""The volumes in one scan, from that scan alone, so that no other visit can move them."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from nibabel.affines import from_matvec

from bsiapp.common.labels import GROUPS
from bsiapp.common.volume import Grid, Volume, bounding_box, nested_box

from ..anatomy.atlas_fit import Target, place_at_ventricles
from ..anatomy.compartments import compartments
from ..anatomy.fusion import fuse
from ..anatomy.region import Region
from ..anatomy.structures import refine_structure
from ..anatomy.tissue import pure_levels, tissue_content
from ..imaging.affine import AS_IT_LIES
from .mending import lesion_union, with_lesions_filled
from .regions import template_priors
from .resampling import SPACING_MM, resample_visits
from .scan import Scan
from .series import Series

_MARGIN_MM = 6


def series_alone(scan: Scan) -> Series:
    """On a grid along the scan's own axes, so that the pose in its header plays no part."""
    own, runs, poses = scan.image.grid, [[scan]], [[AS_IT_LIES]]
    tight = own.crop(bounding_box(scan.mask.data)).with_spacing(SPACING_MM)
    margin = from_matvec(np.eye(3), [-_MARGIN_MM] * 3)
    grid = Grid(tuple(n + 2 * _MARGIN_MM for n in tight.shape), tight.affine @ margin)
    on_its_voxels = not own.distortion and np.allclose(own.spacing, SPACING_MM, atol=1e-4)
    seen = resample_visits(runs, poses, grid=grid, interpolation="linear" if on_its_voxels else "sinc")
    if (lesions := lesion_union(runs, poses, seen)).any():
        filled = with_lesions_filled(runs, poses, seen, lesions)
        seen = resample_visits(filled, poses, grid=grid, interpolation=seen.interpolation)
    series = Series(grid, seen.sources, seen.images, seen.images, [], seen.intracranial, seen.coverage)
    series.tissue.append(tissue_content(series.template, series.inside, series.levels))
    return series


def regions_alone(series: Series, to_reference: np.ndarray, names: Collection[str]) -> list[Region]:
    """The brain, ventricles and tissues among the `names`, as shares of the voxels of a `series_alone`."""
    regions = [Region("brain", (slice(None),) * 3, series.tissue)] if "brain" in names else []
    if "ventricles" in names:
        head = Target(Volume(series.template, series.grid.affine), series.intracranial, series.coverage)
        box, placed = place_at_ventricles(head, to_reference)
        if "ventricles" in (priors := fuse(head.image.data[box], [placed])).structures:
            found = refine_structure("ventricles", priors, [series.template[box]], series.inside[box], series.levels)
            regions.append(replace(found, box=nested_box(box, found.box)))
    if tissues := [name for name in GROUPS["tissue"] if name in names]:
        levels = pure_levels(series.template, series.inside, series.levels)
        regions += compartments(tissues, template_priors(series, ()), series.corrected, series.inside, levels)
    return regions
