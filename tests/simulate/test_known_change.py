"""The recovery test's change, on a ball whose volume and thickness can be read off the image."""

import numpy as np
import pytest
from helpers import cube, dice, inside, make_series
from nibabel.affines import from_matvec
from scipy import ndimage

from bsiapp.common.labels import LABELS
from bsiapp.common.volume import Grid, Volume
from bsiapp.images.anatomy.region import Region
from bsiapp.images.imaging.affine import Affine
from bsiapp.images.imaging.fields import jacobian_determinant
from bsiapp.images.measures.results import Hemisphere
from bsiapp.images.registration.transforms import from_parameters
from bsiapp.images.simulation.acquisition import implant
from bsiapp.images.simulation.head import Changed
from bsiapp.images.simulation.known_change import known_changes, varied_outlines
from bsiapp.images.surfaces.cortex import Cortex
from bsiapp.images.surfaces.mesh import Mesh

GRID = cube(96)
RADIUS = np.linalg.norm(GRID.coordinates(), axis=0)
WHITE_MM, PIAL_MM, SKULL_MM = 24, 30, 38
CSF, GREY = 0.2, 0.65


def ball(radius):
    return (
        CSF * inside(radius - SKULL_MM - 4) + (GREY - CSF) * inside(radius - PIAL_MM) + 0.35 * inside(radius - WHITE_MM)
    )


def content(image, low, high):
    """The voxels that are at least as bright as `high`, with the partial ones."""
    return np.clip((image - low) / (high - low), 0, 1).sum(dtype=float)


@pytest.fixture(scope="module")
def series():
    return make_series(GRID, [ball(RADIUS)] * 2, RADIUS < SKULL_MM, correct=False)


@pytest.fixture(scope="module", params=["deformation", "darkening"])
def known(request, series):
    return next(each for each in known_changes(series, 0, [], np.random.default_rng(0)) if each.model == request.param)


def before_and_after(known, scan, **options):
    return (implant(scan, known.head, each, **options).data for each in (Changed(known.head.image, {}), known.changed))


def test_the_true_change_is_what_the_scan_lost_in_any_orientation(known, grid):
    axes = grid.affine[:3, :3]
    grid = Grid((90,) * 3, from_matvec(axes, -axes @ np.full(3, 44.5)))
    pose = Affine.pose(from_parameters(np.r_[2, -1, 1, 0.3, -0.2, 0.5, np.zeros(6)], np.zeros(3)))
    radius = np.linalg.norm((~pose).apply(np.moveaxis(grid.coordinates(), 0, -1)), axis=-1)
    before, after = before_and_after(known, Volume(ball(radius).astype("f4"), grid.affine), pose=pose, offset=0.25)
    assert known.percent["brain"] < -1
    lost = 100 * (content(after, CSF, GREY) / content(before, CSF, GREY) - 1)
    assert lost == pytest.approx(known.percent["brain"], rel=0.15)


def test_the_true_thinning_is_what_the_shell_lost(known):
    mesh, vertices = Mesh.around(RADIUS < WHITE_MM)
    directions = (vertices - 47.5) / np.linalg.norm(vertices - 47.5, axis=1, keepdims=True)
    surfaces = [(47.5 + mm * directions).astype("f4") for mm in (WHITE_MM, PIAL_MM)]
    cortex, parcels = Cortex(mesh, *surfaces), np.full(len(vertices), LABELS["insula-L"])
    shell = Hemisphere("L", cortex, parcels, [surfaces], cortex.thickness(*surfaces)[None])
    before, after = (
        np.cbrt(np.array([content(image, CSF, GREY), content(image, GREY, 1)]) * 3 / 4 / np.pi) @ [1, -1]
        for image in before_and_after(known, Volume(ball(RADIUS).astype("f4"), GRID.affine))
    )
    assert after < 0.99 * before
    assert known.thickness_percent([shell], 0)["cortex-L"] == pytest.approx(100 * (after / before - 1), rel=0.15)


def test_the_cortex_shrinks_up_to_its_edge_and_faster_than_white_matter(series):
    field = next(known_changes(series, 0, [], np.random.default_rng(0))).changed.displacement
    shrinking = 1 - jacobian_determinant(field)
    white, cortex, edge = (shrinking[abs(RADIUS - mm) < reach].mean() for mm, reach in [(0, 20), (27, 3), (29.5, 0.5)])
    assert cortex > 2 * white > 0
    assert edge > 0


def test_with_the_offset_a_deformation_leaves_the_noise_as_sharp_as_none_does(series):
    known = next(known_changes(series, 0, [], np.random.default_rng(0)))
    noise = Volume(np.random.default_rng(1).normal(10, 1, GRID.shape).astype("f4"), GRID.affine)

    def blurred(offset):
        before, after = before_and_after(known, noise, offset=offset)
        return 1 - after[RADIUS < SKULL_MM].std() / before[RADIUS < SKULL_MM].std()

    assert abs(blurred(0.25)) < blurred(0) / 5


def test_outlines_differ_as_raters_do_and_some_loss_is_focal(series):
    own = np.linalg.norm(GRID.coordinates() - np.array([8, 0, 0])[:, None, None, None], axis=0) < 9
    region = Region.cropped("hippocampus-L", [own.astype("f4")] * 2)
    first, second = (varied_outlines(series, 0, [region], np.random.default_rng(seed))[1].masks[0] for seed in (0, 1))
    assert 0.7 < dice(first, own[region.box]) < 0.95
    assert dice(first, second) < 0.95
    known = next(known_changes(series, 0, [region], np.random.default_rng(0)))
    shrinking = 1 - jacobian_determinant(known.changed.displacement)
    around = ndimage.binary_dilation(own, iterations=4) & ~ndimage.binary_dilation(own, iterations=2)
    assert shrinking[own].mean() > 1.5 * shrinking[around].mean() > 0
