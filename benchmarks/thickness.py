"""Cortical thickness against FreeSurfer's on one head, on real rescans, and for thinning put into a real scan."""

import nibabel
import numpy as np
import pandas as pd
from cases import RESCANS
from common import parser, print_markdown
from scipy.spatial import KDTree

from bsiapp.common.labels import GROUPS, LABELS
from bsiapp.execution.resources import limit_threads, reuse_memory
from bsiapp.images.imaging.affine import AS_IT_LIES
from bsiapp.images.imaging.resample import resample_labels, sample, sample_labels, to_indices
from bsiapp.images.measures.results import Hemisphere, Options, measure_of
from bsiapp.images.reading.label_images import LabelImage
from bsiapp.images.reading.scans import load_scan
from bsiapp.images.series.alignment import align_visits
from bsiapp.images.series.resampling import resample_visits
from bsiapp.images.series.scan import Scan
from bsiapp.images.series.series import correct_series

THINNING_MM = 0.1


def measure(*scans):
    visits = [[scan] for scan in scans]
    poses = align_visits(visits, "median", 12).poses if scans[0] is not scans[1] else [[AS_IT_LIES]] * 2
    series = correct_series(resample_visits(visits, poses))
    sides = measure_of("thickness")(series, [], Options()).of(Hemisphere)
    return series, sides, pd.DataFrame({name: mm for side in sides for name, (_, mm) in side.by_parcel().items()}).T


def against_freesurfer(folder):
    series, (left, _), ours = measure(*[load_scan(folder / "T1w.nii.gz")] * 2)
    surfaces = (nibabel.freesurfer.read_geometry(folder / f"lh.{name}", True) for name in ("white", "pial"))
    white, pial = (to_indices(series.grid, (points + about["cras"]).T).T for points, _, about in surfaces)
    labels = resample_labels(LabelImage.read(folder / "aparc+aseg.nii.gz").ours(), series.grid).data
    parcels, mm = (
        sample_labels(labels, (white + pial).T / 2),
        (KDTree(pial).query(white)[0] + KDTree(white).query(pial)[0]) / 2,
    )
    names = [name for name in GROUPS["cortex"] if name.endswith("L")]
    theirs, nearest = (
        pd.Series({name: mm[parcels == LABELS[name]].mean() for name in names}),
        KDTree(white).query(left.cortex.white)[1],
    )
    both = (left.parcels > 0) & (parcels[nearest] > 1000)
    masks = ((left.parcels[both] == LABELS[name], parcels[nearest][both] == LABELS[name]) for name in names)
    return {
        "precentral gyrus, mm": ours[0]["precentral-L"],
        "FreeSurfer's, mm": theirs["precentral-L"],
        "correlation over parcels": theirs.corr(ours[0]),
        "median Dice of parcels, by vertices": np.median([2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in masks]),
    }


def thinned(scan, series, sides):
    """The second `scan`, with its outer cortex drawn in along the rays that were measured. The white surface stays."""
    source, grid = series.sources[1][0], scan.image.grid
    white, pial = (np.vstack([side.surfaces[1][n][side.parcels > 0] for side in sides]) for n in (0, 1))
    white, pial = (to_indices(grid, each.T, source.pose.matrix @ series.grid.affine).T for each in (white, pial))
    voxels = np.argwhere(scan.mask.data)
    distance, ray = KDTree((white + 3 * pial) / 4).query(voxels, distance_upper_bound=3)
    voxels, ray = voxels[distance < 3], ray[distance < 3]
    length = np.maximum(np.linalg.norm(pial - white, axis=1), 0.5)[ray, None]
    outward = (pial - white)[ray] / length
    depth = np.clip(np.sum((voxels - white[ray]) * outward, axis=1, keepdims=True) / length * 2 - 0.5, 0, 1)
    data, smoothed = scan.image.data.copy(), sample(scan.image.data, voxels.T, spline=True)
    data[*voxels.T] += (sample(scan.image.data, (voxels + THINNING_MM * depth * outward).T, spline=True) - smoothed) * (
        data[*voxels.T] > 0
    )
    return Scan(scan.image.with_data(data), scan.mask)


def on_rescans(data, names):
    changes, slopes = [], []
    for name in names:
        scans = [load_scan(data / f"rescans/sub-{name}/ses-{n}/anat/sub-{name}_ses-{n}_T1w.nii.gz") for n in (1, 2)]
        series, sides, mm = measure(*scans)
        changes.append(200 * (mm[1] - mm[0]) / (mm[1] + mm[0]))
        if not slopes:
            after = measure(scans[0], thinned(scans[1], series, sides))[2]
            slopes.append(((mm[1] - mm[0]) - (after[1] - after[0])).filter(like="cortex-").mean() / THINNING_MM)
    changes = pd.concat(changes).abs()
    whole = changes.index.str.startswith("cortex-")
    return {
        "rescans: a hemisphere, at most, %": changes[whole].max(),
        "rescans: a parcel, on average, %": changes[~whole].mean(),
        "share read of thinning": np.mean(slopes),
    }


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--rescans", nargs="*", choices=RESCANS, default=RESCANS)
    options = arguments.parse_args()
    reuse_memory()
    limit_threads(options.n_cpus)
    print_markdown(pd.Series(against_freesurfer(options.data / "surfaces")))
    print_markdown(pd.Series(on_rescans(options.data, options.rescans)))


if __name__ == "__main__":
    main()
