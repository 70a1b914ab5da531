"""The sinc resampler and the 11x11x11 median filter beside SimpleITK's, on one scan with the same threads."""

import time

import numpy as np
import pandas as pd
import SimpleITK as sitk
from common import parser, print_markdown

from bsiapp.bids.nifti import read_volume
from bsiapp.execution.resources import limit_threads
from bsiapp.imaging.filters import median_filter
from bsiapp.imaging.itk import itk_array, to_itk
from bsiapp.imaging.resample import covered, resample
from bsiapp.registration.transforms import from_parameters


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
    cases = {
        "Welch sinc, radius 5": (
            lambda: resample(scan, scan.grid, pose, "sinc").data,
            lambda: sitk.Resample(to_itk(scan), transform, sitk.sitkWelchWindowedSinc),
        ),
        "median, radius 5": (
            lambda: median_filter(scan.data, 5, step=0.125),
            lambda: sitk.Median(to_itk(scan), [5] * 3),
        ),
    }
    rows, inside = {}, covered(scan.grid, scan.grid, pose, margin=5)
    for name, (ours, theirs) in cases.items():
        ours()  # compiles it, if need be
        (result, seconds), (expected, their_seconds) = timed(ours), timed(theirs)
        rows[name] = {
            "bsiapp, s": seconds,
            "SimpleITK, s": their_seconds,
            "ratio": their_seconds / seconds,
            "RMS difference, % of tissue": 100 * np.sqrt(np.mean((result - itk_array(expected))[inside] ** 2)) / level,
        }
    print_markdown(pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
