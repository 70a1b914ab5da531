import numpy as np
import pytest
from helpers import cube, inside
from itk_images import itk_n4
from scipy.cluster.vq import kmeans2

from bsiapp.common.volume import Volume
from bsiapp.images.imaging.affine import AS_IT_LIES
from bsiapp.images.intensity.classes import kmeans
from bsiapp.images.intensity.differential import correct_differential_bias
from bsiapp.images.intensity.n4 import ITERATIONS, correct_bias, n4_field
from bsiapp.images.series.resampling import resample_visits
from bsiapp.images.series.scan import Scan


def test_kmeans_agrees_with_scipy():
    values = np.random.default_rng(0).normal([30, 70, 110], [12, 9, 6], (2000, 3)).ravel()
    means, labels = kmeans2(values, np.array([20.0, 60, 120]), iter=100, minit="matrix")
    classes = kmeans(values, [20, 60, 120])
    np.testing.assert_allclose(classes.means, means)
    np.testing.assert_allclose(classes.sds, [values[labels == n].std() for n in range(3)])


def test_visits_get_the_geometric_mean_of_their_levels():
    grid = cube(12)
    scans = [
        [Scan(Volume(np.full(grid.shape, level, "f4"), grid.affine), Volume(np.ones(grid.shape, bool), grid.affine))]
        for level in (1, 9)
    ]
    np.testing.assert_allclose(resample_visits(scans, [[AS_IT_LIES]] * 2).images, 3, rtol=1e-5)


@pytest.mark.parametrize(("visits", "pairwise"), [(2, False), (3, False), (3, True)])
def test_differential_bias_goes_and_a_small_real_change_stays(visits, pairwise):
    points = cube(30).coordinates()
    anatomy = np.random.default_rng(0).uniform(50, 100, points.shape[1:])
    fields = np.exp(points[:visits] / 200)
    images = anatomy * fields
    images[0, 14:16, 14:16, 14:16] *= 0.5
    corrected = correct_differential_bias(list(images), np.ones(anatomy.shape, bool), pairwise)
    expected = images / fields * fields.prod(axis=0) ** (1 / visits)
    centre = np.s_[:, 5:-5, 5:-5, 5:-5]
    np.testing.assert_allclose(np.array(corrected)[centre], expected[centre], rtol=0.001)


def test_n4_removes_most_of_a_known_field():
    grid = cube(50, 3)
    x, y, _ = points = grid.coordinates()
    radius = np.linalg.norm(points, axis=0)
    clean = 70 + 40 * inside(np.sin(x / 9) * np.sin(y / 9), 0.05)
    field = np.exp(x / 300 + (y / 200) ** 2)
    corrected = correct_bias(Volume(clean * field, grid.affine), Volume(radius < 65, grid.affine))
    assert np.log(corrected.data / clean)[radius < 60].std() < 0.25 * np.log(field)[radius < 60].std()


def test_n4_agrees_with_itk():
    x, y, z = cube(24, 6).coordinates()[:, 2:, :, :-5]
    clean = np.random.default_rng(0).normal(70 + 40 * inside(np.sin(x / 9) * np.sin(y / 9), 0.05), 4)
    image, mask = (clean * np.exp(x / 300 + (y / 200) ** 2)).astype("f4"), np.sqrt(x**2 + y**2 + z**2) < 60
    expected = itk_n4(image, mask, ITERATIONS.values())
    assert expected[mask].std() > 0.05
    np.testing.assert_allclose(n4_field(image, mask), expected, atol=1e-3)
