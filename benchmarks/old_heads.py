"""Simulated heads of about 85, made from labelled younger ones. No labelled head here is over 75."""

import numpy as np
from scipy import ndimage

from bsiapp.common.labels import GROUPS, LABELS, VENTRICLES
from bsiapp.images.anatomy.tissue import tissue_levels
from bsiapp.images.imaging.fields import compose, flow_from, warp
from bsiapp.images.imaging.morphology import dilate
from bsiapp.images.imaging.resample import sample_labels
from bsiapp.images.imaging.smoothing import smooth
from bsiapp.images.simulation.outlines import smooth_noise

VENTRICLES_ML, HIPPOCAMPUS_LEFT, STEPS = 100, 0.75, 12
DARK_BAND_MM = 3


def aged(image, labels, inside, rng):
    """A 1 mm `image` and its `labels`, with wide ventricles, small hippocampi, and dark white matter by the walls."""
    levels = tissue_levels(image, inside)
    fluid = np.percentile(image[labels == VENTRICLES], 10)
    hippocampi = np.isin(labels, [LABELS[name] for name in GROUPS["hippocampus"]])
    # The temporal horns open above the hippocampi's outer halves.
    x = np.abs(np.indices(image.shape)[0] - np.argwhere(hippocampi)[:, 0].mean())
    horns = np.roll(hippocampi, 2, axis=2) & ~hippocampi & (x > np.median(x[hippocampi]))
    labels, image = np.where(horns, VENTRICLES, labels), image + smooth(horns, 0.5) * (fluid - image)
    uneven, field = np.exp(0.25 * smooth_noise(image.shape, 15, rng)), np.zeros((3, *image.shape), np.float32)
    growth = np.log(1000 * VENTRICLES_ML / np.sum(labels == VENTRICLES))
    for _ in range(STEPS):
        ventricles, small = (warp(each, field) for each in (labels == VENTRICLES, hippocampi))
        rates = (growth * ventricles * uneven + np.log(HIPPOCAMPUS_LEFT) * small) / STEPS
        tissue = inside * (1 - ventricles)
        field = compose(field, -flow_from(smooth(rates - tissue * rates.sum() / tissue.sum(), 0.7)))
    image, labels = warp(image, field), sample_labels(labels, np.indices(image.shape, np.float32) + field)
    depth = DARK_BAND_MM * np.exp(0.5 * smooth_noise(image.shape, 8, rng))
    band = (ndimage.distance_transform_edt(labels != VENTRICLES) < depth) & (labels == 0) & (image > levels.wall)
    beside_caudate = dilate(np.isin(labels, [LABELS["caudate-L"], LABELS["caudate-R"]]), 15)
    return image + smooth(band & beside_caudate, 0.8) * np.minimum(levels.gm - image, 0), labels
