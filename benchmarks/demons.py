"""bsiapp's demons beside SimpleITK's, as they place the atlas on experts' labelled heads: Dice, and time."""

import time
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
import SimpleITK as sitk
from common import parser, print_markdown
from itk_images import itk_array
from regions import HELD_OUT, agreement, series_of, structures

from bsiapp.execution.resources import limit_threads
from bsiapp.images.imaging.fields import regrid
from bsiapp.images.imaging.filters import shrink
from bsiapp.images.imaging.resample import resample_labels
from bsiapp.images.reading.label_images import LabelImage
from bsiapp.images.registration.demons import register


def by_itk(kind, sd, fixed, moving, levels, _known):
    """With the same levels and iterations. `sd` smooths the field, in voxels."""
    field, grid = np.zeros((3, 1, 1, 1), np.float32), fixed.grid
    for level in levels:
        pair = [shrink(each, level.spacing_mm) for each in (fixed, moving)]
        start = sitk.GetImageFromArray(regrid(field, grid, pair[0].grid).T.astype(float), isVector=True)
        demons = kind()
        demons.SetNumberOfIterations(level.iterations)
        demons.SetStandardDeviations(sd)
        demons.SetMaximumRMSError(0)
        found = demons.Execute(*(sitk.GetImageFromArray(each.data.T) for each in pair), start)
        field, grid = itk_array(found).astype(np.float32), pair[0].grid
    return regrid(field, grid, fixed.grid)


KINDS = {
    "bsiapp": register,
    "fast symmetric, SD 1": partial(by_itk, sitk.FastSymmetricForcesDemonsRegistrationFilter, 1.0),
    "fast symmetric, SD 2": partial(by_itk, sitk.FastSymmetricForcesDemonsRegistrationFilter, 2.0),
    "diffeomorphic, SD 1": partial(by_itk, sitk.DiffeomorphicDemonsRegistrationFilter, 1.0),
}


def scores(kind, series, masks):
    seconds = []

    def timed(*arguments):
        start, field = time.perf_counter(), kind(*arguments)
        seconds.append(time.perf_counter() - start)
        return field

    with patch("bsiapp.images.anatomy.atlas_fit.register", timed):
        yield from ((region, dice) for region, dice, _ in agreement(series, masks))
    yield "seconds", sum(seconds)


def main():
    options = parser(__doc__).parse_args()
    limit_threads(options.n_cpus)
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(options.n_cpus)
    rows = []
    for age in HELD_OUT:
        series = series_of(options.data / f"labelled/age{age}_T1w.nii.gz")
        labels = resample_labels(LabelImage.read(options.data / f"labelled/age{age}_dseg.nii.gz").ours(), series.grid)
        for name, kind in KINDS.items():
            rows += [(name, *row) for row in scores(kind, replace(series), structures(labels.data))]
    table = pd.DataFrame(rows, columns=["demons", "what", "value"])
    print_markdown(table.pivot_table("value", "what", "demons", sort=False))


if __name__ == "__main__":
    main()
