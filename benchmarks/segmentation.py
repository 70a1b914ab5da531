"""seg-cross, seg-long and thickness: on simulated visits, against FreeSurfer, and on real rescans."""

import tempfile
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
from cases import RESCANS
from common import print_markdown, print_table, read_changes
from scipy.spatial import KDTree

import bsiapp
from bsiapp.bids.nifti import encode_volume
from bsiapp.bids.paths import write_atomically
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
from bsiapp.images.simulation.acquisition import acquire
from bsiapp.images.simulation.darkening import Darkener
from bsiapp.images.simulation.deformation import Deformer
from bsiapp.images.simulation.head import scanned_head
from bsiapp.images.simulation.protocol import Protocol

FLAGS = ["--skip-bids-validator", "--methods", "seg-cross", "seg-long", "thickness", "--regions", "brain", "ventricles"]

THINNING_MM = 0.1


def simulate(scan, root, name, rng):
    head = scanned_head(scan)
    visits = {"base": None, "rescan": None}
    visits["shrunk"] = Darkener(head, ["hippocampus-L"]).change({"hippocampus-L": -2})
    visits["swollen"] = Deformer(head, ["ventricles"]).change({"ventricles": 30})
    for session, changed in visits.items():
        path = root / f"sub-{name}/ses-{session}/anat/sub-{name}_ses-{session}_T1w.nii.gz"
        write_atomically(path, encode_volume(acquire(head, Protocol(), rng, changed)))


def scores(rows, folder):
    rows = rows.query("session_from == 'ses-base'").set_index(["method", "session_to", "region"]).sort_index()
    rescan, hippocampi = rows.loc["seg-long", "ses-rescan"], ["hippocampus-L", "hippocampus-R"]
    first, second = (
        np.concatenate([nibabel.load(path).agg_data() for path in sorted(folder.glob(f"ses-{s}/anat/*.shape.gii"))])
        for s in ("base", "rescan")
    )
    first, second = first[first > 0], second[first > 0]
    white = [nibabel.load(path).agg_data() for path in folder.glob("anat/*white.surf.gii")]
    return {
        "seg-cross, rescan ASPC over regions, %": rows.loc["seg-cross", "ses-rescan"].spc.abs().mean(),
        "seg-long, rescan ASPC over regions, %": rescan.spc.abs().mean(),
        "seg-long, rescan ASPC of hippocampi, %": rescan.spc[hippocampi].abs().mean(),
        "seg-long, rescan Dice of hippocampi": rescan.dice[hippocampi].min(),
        "seg-long, left hippocampus darkened by 2%": rows.change_percent["seg-long", "ses-shrunk", "hippocampus-L"],
        "seg-long, the right one beside it": rows.change_percent["seg-long", "ses-shrunk", "hippocampus-R"],
        "seg-long, ventricles grown by 30%": rows.change_percent["seg-long", "ses-swollen", "ventricles"],
        "thickness, mean over vertices, mm": first.mean(),
        "thickness, rescan ASPC a vertex, %": np.mean(200 * np.abs(second - first) / (second + first)),
        "thickness, rescan ASPC a parcel, %": rows.loc["thickness", "ses-rescan"].spc.abs().mean(),
        "Euler number": min(len(vertices) - len(faces) / 2 for vertices, faces in white),
    }


def print_volumes(arguments):
    """seg-cross, seg-long and thickness on simulated visits of real heads: a rescan, and one with known change."""
    arguments.add_argument("--heads", nargs="+", default=["memprage", "submillimetre"])
    arguments.add_argument("--keep", type=Path, help="a folder in which the scans and results stay")
    options = arguments.parse_args()
    reuse_memory()
    limit_threads(options.n_cpus)
    names = {head: head.replace("-", "") for head in options.heads}
    with tempfile.TemporaryDirectory() as scratch:
        root = options.keep or Path(scratch)
        for head, name in names.items():
            if not (root / "raw" / f"sub-{name}").exists():
                simulate(options.data / f"heads/{head}_T1w.nii.gz", root / "raw", name, np.random.default_rng(0))
        flags = [
            *FLAGS,
            "hippocampus",
            "subcortical",
            "--n-cpus",
            str(options.n_cpus),
            "--participant-label",
            *names.values(),
        ]
        if status := bsiapp.main([str(root / "raw"), str(root / "out"), "participant", *flags]):
            raise SystemExit(status)
        changes = read_changes(root / "out").set_index("participant_id")
        print_markdown(
            pd.DataFrame(
                {head: scores(changes.loc[f"sub-{name}"], root / f"out/sub-{name}") for head, name in names.items()}
            )
        )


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


def print_thickness(arguments):
    """Cortical thickness against FreeSurfer's on one head, on real rescans, and for thinning put into a real scan."""
    arguments.add_argument("--rescans", nargs="*", choices=RESCANS, default=RESCANS)
    options = arguments.parse_args()
    reuse_memory()
    limit_threads(options.n_cpus)
    print_markdown(pd.Series(against_freesurfer(options.data / "surfaces")))
    print_markdown(pd.Series(on_rescans(options.data, options.rescans)))


if __name__ == "__main__":
    print_table(print_volumes, print_thickness)
