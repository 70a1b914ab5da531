from itertools import product

import nibabel
import numpy as np
import pytest
from helpers import antspy, cube, inside, make_series, reversed_series, waves
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage

import bsiapp
from bsiapp.bids.nifti import encode_displacements, encode_volume
from bsiapp.common.volume import Volume
from bsiapp.images.anatomy.region import Region
from bsiapp.images.imaging.affine import itk_displacements
from bsiapp.images.imaging.cells import hexahedral_volumes, tetrahedral_volumes
from bsiapp.images.imaging.fields import warp
from bsiapp.images.imaging.smoothing import smooth
from bsiapp.images.measures.quarc import percent_change
from bsiapp.images.measures.results import Deformation, Options, measure_of
from bsiapp.images.registration.quarc import local_gain
from bsiapp.images.simulation.spheres import model_a, model_b

CELLS = [hexahedral_volumes, tetrahedral_volumes]
# Of a change of 0.06. The 60 gradient steps of the published SyN stop short of convergence.
TOLERANCE = {"quarc": 0.008, "dbm": 0.015, "dbm-ffd": 0.005}
METHODS = list(TOLERANCE)
GRID = cube(48)
POINTS = GRID.coordinates()
RADIUS = np.linalg.norm(POINTS, axis=0)


@pytest.mark.parametrize("cells", CELLS)
@given(arrays(np.float32, (3, 3), elements=st.floats(-1, 1, width=32)))
def test_cell_volumes_are_exact_for_affine_fields(cells, matrix):
    field = np.tensordot(matrix, cube(4).coordinates(), 1) + 0.3
    np.testing.assert_allclose(cells(field), np.linalg.det(np.eye(3) + matrix), atol=2e-5)


@pytest.mark.parametrize("cells", CELLS)
def test_cells_tile_without_gaps(cells):
    field = np.pad(np.random.default_rng(0).normal(size=(3, 6, 7, 8)), [(0, 0), *[(2, 2)] * 3]).astype("f4")
    volumes = cells(field)
    assert volumes.std() > 0.1
    assert volumes.mean(dtype=float) == pytest.approx(1, abs=1e-6)


def test_a_hexahedron_is_the_integral_of_its_jacobian():
    x, y, z = cube(3).coordinates()
    field = np.stack([0.3 * y * z + 0.2 * x * y, 0.4 * x * y * z, 0.3 * x * z - 0.2 * x * y])
    x, y, z = np.meshgrid(*[np.array([-0.5, 0.5]) / np.sqrt(3)] * 3)  # Gauss's rule is exact here
    rows = [
        [1 + 0.2 * y, 0.3 * z + 0.2 * x, 0.3 * y],
        [0.4 * y * z, 1 + 0.4 * x * z, 0.4 * x * y],
        [0.3 * z - 0.2 * y, -0.2 * x, 1 + 0.3 * x],
    ]
    assert hexahedral_volumes(field)[1, 1, 1] == pytest.approx(np.linalg.det(np.array(rows).T).mean(), abs=1e-6)


def holland(spheres, name, **options):
    rng = np.random.default_rng(0)
    return percent_change(spheres.image(0, rng), spheres.image(1, rng), spheres.inner_mask(0), name, **options)


def test_hollands_model_a():
    assert holland(model_a(), "ventricles") == pytest.approx(29.7, abs=0.5)


@pytest.mark.slow
def test_hollands_model_b_with_the_narrowest_gap():
    assert holland(model_b(gap=1), "hippocampus-L", steps=10, zoom=3) == pytest.approx(-5, abs=0.4)


def test_the_local_gain_follows_a_smooth_field():
    image, gain = (40 * waves(POINTS)).astype("f4"), 1 + 0.05 * np.cos(POINTS[0] * np.pi / 24)
    found = local_gain(image * gain, image, np.ones(GRID.shape, "f4"))
    assert np.corrcoef(found.ravel(), gain.ravel())[0, 1] > 0.95


def shrunk(ratio, seed):
    """A textured head whose middle has changed its volume by `ratio`."""
    points = POINTS * (1 + (ratio ** (-1 / 3) - 1) * inside(RADIUS - 15, 2))
    texture = ndimage.map_coordinates(smooth(np.random.default_rng(0).normal(size=GRID.shape), 1.3), points + 23.5)
    brain = (90 + 25 * np.tanh(15 * texture) - 25) * inside(RADIUS - 19)
    return 25 + brain + np.random.default_rng(seed).normal(size=GRID.shape)


def ratios(method, series, name="hippocampus-L", pairwise=False):
    region = Region.cropped(name, [(RADIUS < 9).astype("f4")] * len(series.aligned))
    result = measure_of(method)(series, [region], Options(pairwise))
    change = result.changes[name]
    return 1 + change.change_ml / change.volumes_ml[:, None], result


@pytest.mark.parametrize("method", METHODS)
def test_a_known_shrinkage_and_its_reciprocal(method):
    series = make_series(GRID, [shrunk(1, 1), shrunk(0.94, 2)], RADIUS < 22)
    forward, result = ratios(method, series)
    assert forward[0, 1] == pytest.approx(0.94, abs=TOLERANCE[method])
    assert forward[0, 1] * ratios(method, reversed_series(series))[0][0, 1] == pytest.approx(1, abs=2e-4)
    assert not any(deformation.folds for deformation in result.of(Deformation))


@pytest.mark.parametrize(("method", "pairwise"), list(product(["quarc", "dbm"], [False, True])))
def test_three_visits(method, pairwise):
    series = make_series(GRID, [shrunk(ratio, seed) for seed, ratio in enumerate([1, 0.97, 0.94], 1)], RADIUS < 22)
    found, result = ratios(method, series, "entorhinal-L", pairwise)
    np.testing.assert_allclose(found[0], [1, 0.97, 0.94], atol=TOLERANCE[method])
    whole = result.of(Deformation)[0]
    middle = np.linalg.norm(whole.grid.coordinates(), axis=0) < 8
    maps = np.array([whole.cells(field)[middle].mean() for field in whole.fields])
    np.testing.assert_allclose(maps / maps[0], [1, 0.97, 0.94], atol=TOLERANCE[method])


@pytest.mark.parametrize(("rigid", "deformable"), [("first", "second"), ("half", "half"), ("second", "second")])
def test_a_split_of_the_transforms_reads_a_known_shrinkage(rigid, deformable):
    move = nibabel.affines.from_matvec(np.eye(3), [3.0, -2, 1])
    images = [(shrunk(1, 1), GRID.affine), (shrunk(0.94, 2), move @ GRID.affine), (1.0 * (RADIUS < 9), GRID.affine)]
    images = [nibabel.Nifti1Image(*each) for each in images]
    ratio = bsiapp.dbm_volume_ratio(*images, move, global_side=rigid, deformable_side=deformable)
    assert ratio == pytest.approx(0.94, abs=0.01)


def test_ants_applies_a_written_field_as_we_do(grid, tmp_path):
    image = waves(grid.coordinates())
    field = 30 * smooth(np.random.default_rng(0).normal(size=(3, *grid.shape)), 4)
    (tmp_path / "image.nii.gz").write_bytes(encode_volume(Volume(image, grid.affine)))
    (tmp_path / "xfm.nii.gz").write_bytes(encode_displacements(itk_displacements(field, grid), grid.affine))
    ants = antspy()
    theirs = ants.image_read(str(tmp_path / "image.nii.gz"))
    theirs = ants.apply_transforms(theirs, theirs, [str(tmp_path / "xfm.nii.gz")]).numpy()
    centre = np.s_[6:-6, 6:-6, 6:-6]
    np.testing.assert_allclose(theirs[centre], warp(image, field)[centre], atol=1e-3)
