"""Our kernels against PyTorch's, and the whole network against deepbet itself."""

import warnings

import numpy as np
import pytest
import torch
from helpers import small_head
from torch.nn import functional

from bsiapp.images.anatomy.network import network_mask
from bsiapp.images.imaging.convolution import convolved, normalised, pooled, transposed


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).astype("f4")


def by_torch(layer, features, *weights, **options):
    found = layer(torch.tensor(np.moveaxis(features, -1, 0))[None], *map(torch.tensor, weights), **options)
    return np.moveaxis(found[0].numpy(), 0, -1)


@pytest.mark.parametrize(("inputs", "outputs", "side", "stride"), [(1, 16, 7, 2), (5, 8, 3, 1), (3, 35, 1, 2)])
def test_convolutions(inputs, outputs, side, stride):
    features, weights = noise(18, 6, 8, inputs), noise(outputs, inputs, side, side, side)
    expected = by_torch(functional.conv3d, features, weights, stride=stride, padding=side // 2)
    np.testing.assert_allclose(convolved(features, weights, stride), expected, atol=1e-4)
    with pytest.raises(ValueError, match="don't suit"):
        convolved(features[:, :, :6], weights, stride)


@pytest.mark.parametrize("stride", [1, 2])
def test_transposed_convolutions(stride):
    features, weights = noise(3, 5, 4, 6), noise(6, 3, 3, 3, 3)
    options = {"stride": stride, "padding": 1, "output_padding": stride - 1}
    expected = by_torch(functional.conv_transpose3d, features, weights, **options)
    np.testing.assert_allclose(transposed(features, weights, stride), expected, atol=1e-4)


def test_pooling_and_normalisation():
    features = 3 * noise(18, 6, 4, 5) - np.arange(5, dtype="f4")
    expected = by_torch(functional.max_pool3d, features, kernel_size=3, stride=2, padding=1)
    np.testing.assert_array_equal(pooled(features), expected)
    np.testing.assert_allclose(normalised(features.copy()), by_torch(functional.instance_norm, features), atol=1e-5)


@pytest.mark.slow
def test_the_mask_is_deepbets():
    from deepbet.bet import BrainExtraction

    data = np.pad(np.asarray(small_head(1).dataobj, "f4"), [(7, 0), (0, 30), (3, 0)])
    with warnings.catch_warnings(action="ignore"):
        expected = BrainExtraction(no_gpu=True).run_model(data.copy()) > 0.5
    assert np.count_nonzero(network_mask(data) != expected) < 1e-4 * np.count_nonzero(expected)


def test_a_blank_image_has_no_head():
    assert network_mask(np.ones((20, 20, 20), "f4")) is None
