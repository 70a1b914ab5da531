"""Our layers against scipy's filters, and the whole network against what deepbet itself gives."""

import numpy as np
import pytest
from scipy import ndimage, stats

from bsiapp.common.reference import reference_brain
from bsiapp.images.anatomy.intracranial import network_mask
from bsiapp.images.imaging.convolution import convolved, normalised, pooled, transposed

# The voxels in eight slabs along each axis of the mask that deepbet 1.0.2 drew under PyTorch 2.13.
DEEPBETS = [
    [0, 8561, 43824, 59057, 59281, 51890, 21942, 0],
    [2272, 49916, 76324, 64809, 40580, 10654, 0, 0],
    [4382, 30952, 56282, 61527, 53036, 33019, 5357, 0],
]


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).astype("f4")


def by_scipy(operation, features, weights):
    """With `weights` (out, in, ...), and zeros beyond the edge."""
    outputs = [[operation(features[..., n], each, mode="constant") for n, each in enumerate(own)] for own in weights]
    return np.moveaxis(np.sum(outputs, axis=1), 0, -1)


@pytest.mark.parametrize(("inputs", "outputs", "side", "stride"), [(1, 16, 7, 2), (5, 8, 3, 1), (3, 35, 1, 2)])
def test_convolutions(inputs, outputs, side, stride):
    features, weights = noise(18, 6, 8, inputs), noise(outputs, inputs, side, side, side)
    expected = by_scipy(ndimage.correlate, features, weights)[::stride, ::stride, ::stride]
    np.testing.assert_allclose(convolved(features, weights, stride), expected, atol=1e-4)
    with pytest.raises(ValueError, match="don't suit"):
        convolved(features[:, :, :6], weights, stride)


@pytest.mark.parametrize("stride", [1, 2])
def test_transposed_convolutions(stride):
    features, weights = noise(3, 5, 4, 6), noise(6, 3, 3, 3, 3)
    spread = np.zeros((*stride * np.array(features.shape[:3]), 6), "f4")
    spread[::stride, ::stride, ::stride] = features
    expected = by_scipy(ndimage.convolve, spread, weights.swapaxes(0, 1))
    np.testing.assert_allclose(transposed(features, weights, stride), expected, atol=1e-4)


def test_pooling_and_normalisation():
    features = 3 * noise(18, 6, 4, 5) - np.arange(5, dtype="f4")
    expected = ndimage.maximum_filter(features, (3, 3, 3, 1))[::2, ::2, ::2]
    np.testing.assert_array_equal(pooled(features), expected)
    np.testing.assert_allclose(normalised(features.copy()), stats.zscore(features, axis=(0, 1, 2)), atol=1e-5)


@pytest.mark.slow
def test_the_mask_is_deepbets():
    mask = network_mask(np.pad(reference_brain().data[::2, ::2, ::2], [(7, 0), (0, 30), (3, 0)]))
    slabs = np.array([[part.sum() for part in np.array_split(mask, 8, axis)] for axis in range(3)])
    assert np.abs(slabs - DEEPBETS).sum(axis=1).max() < 1e-4 * mask.sum()


def test_a_blank_image_has_no_head():
    assert network_mask(np.ones((20, 20, 20), "f4")) is None
