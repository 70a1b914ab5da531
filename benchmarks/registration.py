"""Quarc beside picsl-greedy and ANTs SyN: the same harmonised 1 mm pair, region and threads."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import SimpleITK as sitk
from common import parser, print_markdown
from itk_images import to_itk

from bsiapp.common.volume import Volume, bounding_box
from bsiapp.execution.resources import limit_threads, reuse_memory
from bsiapp.images.anatomy.region import Region
from bsiapp.images.imaging.cells import hexahedral_volumes
from bsiapp.images.measures.quarc import measure as quarc
from bsiapp.images.measures.results import Options
from bsiapp.images.reading.scans import load_scan
from bsiapp.images.robust.harmonised import harmonised
from bsiapp.images.series.alignment import align_visits
from bsiapp.images.series.resampling import resample_visits
from bsiapp.images.series.series import correct_series


def greedy(fixed, moving, folder, threads):
    from picsl_greedy import Greedy3D

    options = f"-threads {threads} -m NCC 2x2x2 -sv -n 30x30x20 -V 0"
    Greedy3D().execute(f"-i {fixed} {moving} {options} -o {folder}/warp.nii")
    return f"{folder}/warp.nii"


def syn(fixed, moving, folder, threads):
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = str(threads)
    import ants

    images = [ants.image_read(str(path)) for path in (fixed, moving)]
    options = {"initial_transform": "identity", "reg_iterations": (30, 30, 20), "outprefix": f"{folder}/syn"}
    return ants.registration(*images, "SyNOnly", **options)["fwdtransforms"][0]


def main():
    options = parser(__doc__).parse_args()
    reuse_memory()
    limit_threads(options.n_cpus)
    known = options.data / "known"
    scans = [[load_scan(known / f"sub-02/ses-{s}/anat/sub-02_ses-{s}_T1w.nii.gz")] for s in ("base", "y2")]
    series = correct_series(resample_visits(scans, align_visits(scans, "median", 12).poses))
    truth = pd.read_csv(known / "sourcedata/sub-02_truth.tsv", sep="\t").set_index(
        ["session_from", "session_to", "region"]
    )
    true = truth.change_percent["ses-base", "ses-y2", "brain"]
    box, brain = bounding_box(series.inside, 3), Region("brain", (slice(None),) * 3, series.tissue)
    images = [Volume(image, series.grid.affine).crop(box) for image in harmonised(series)]

    start = time.perf_counter()
    change = quarc.measure(series, [brain], Options()).changes["brain"]
    rows = {
        "quarc, both directions": (time.perf_counter() - start, 100 * change.change_ml[0, 1] / change.volumes_ml[0])
    }
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / name for name in ("fixed.nii", "moving.nii")]
        for image, path in zip(images, paths, strict=True):
            sitk.WriteImage(to_itk(image), path)
        for name, register in (("greedy, one direction", greedy), ("ANTs SyN", syn)):
            start = time.perf_counter()
            warp = register(*paths, folder, options.n_cpus)
            seconds, lps = time.perf_counter() - start, sitk.GetArrayFromImage(sitk.ReadImage(warp)).T
            field = np.ascontiguousarray(lps * np.reshape([-1, -1, 1], (3, 1, 1, 1)), np.float32)
            rows[name] = (
                seconds,
                100 * (hexahedral_volumes(field)[quarc.interior(brain.template > 0.5)[box]].mean() - 1),
            )
    table = pd.DataFrame(rows, index=["seconds", "measured / true"]).T
    print_markdown(table / [1, true])


if __name__ == "__main__":
    main()
