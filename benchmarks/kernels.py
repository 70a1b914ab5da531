"""bsiapp's kernels beside the libraries' own, on one scan with the same threads."""

import time

import numpy as np
import pandas as pd
import SimpleITK as sitk
import torch
from common import parser, print_markdown
from deepbet.bet import BrainExtraction
from itk_images import itk_array, itk_n4, to_itk
from scipy import ndimage

from bsiapp.bids.nifti import read_volume
from bsiapp.execution.resources import limit_threads
from bsiapp.images.anatomy.network import network_mask
from bsiapp.images.imaging.filters import median_filter, shrink
from bsiapp.images.imaging.morphology import depth
from bsiapp.images.imaging.resample import covered, resample
from bsiapp.images.intensity.n4 import ITERATIONS, n4_field
from bsiapp.images.registration.transforms import from_parameters


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def main():
    options = parser(__doc__).parse_args()
    limit_threads(options.n_cpus)
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(options.n_cpus)
    scan = read_volume(options.data / "known/sub-02/ses-base/anat/sub-02_ses-base_T1w.nii.gz")
    level = np.percentile(scan.data, 90)
    pose = from_parameters(np.array([1.3, -2.1, 0.6, 0.05, -0.03, 0.04]), scan.grid.corners().mean(axis=0))
    lps = np.diag([-1, -1, 1, 1]) @ pose @ np.diag([-1, -1, 1, 1])
    transform = sitk.AffineTransform(lps[:3, :3].ravel().tolist(), lps[:3, 3].tolist())
    mask, small = network_mask(scan.data), shrink(scan, 5.0)
    inside = resample(scan.with_data(mask), small.grid).data > 0.5
    network, seen = BrainExtraction(no_gpu=True), covered(scan.grid, scan.grid, pose, margin=5)
    torch.set_num_threads(options.n_cpus)
    cases = {
        "Welch sinc, radius 5; SimpleITK": (
            lambda: resample(scan, scan.grid, pose, "sinc").data[seen] / level,
            lambda: itk_array(sitk.Resample(to_itk(scan), transform, sitk.sitkWelchWindowedSinc))[seen] / level,
        ),
        "median, radius 5; SimpleITK": (
            lambda: median_filter(scan.data, 5, step=0.125) / level,
            lambda: itk_array(sitk.Median(to_itk(scan), [5] * 3)) / level,
        ),
        "N4; SimpleITK": (
            lambda: n4_field(small.data, inside),
            lambda: itk_n4(small.data, inside, ITERATIONS.values()),
        ),
        "the network; PyTorch": (lambda: network_mask(scan.data), lambda: network.run_model(scan.data.copy()) > 0.5),
        "distances; scipy": (lambda: depth(mask), lambda: ndimage.distance_transform_edt(mask)),
    }
    rows = {}
    for name, (ours, theirs) in cases.items():
        ours()  # compiles it, if need be
        (result, seconds), (expected, their_seconds) = timed(ours), timed(theirs)
        rows[name] = {
            "bsiapp, s": seconds,
            "library, s": their_seconds,
            "ratio": their_seconds / seconds,
            "RMS difference, %": 100 * np.sqrt(np.mean((1.0 * result - expected) ** 2)),
        }
    print_markdown(pd.DataFrame(rows).T, 3)


if __name__ == "__main__":
    main()
