from functools import cache

import nibabel
import numpy as np
import pytest
import trimesh
from helpers import cube, inside, make_series
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.measure import euler_number

from bsiapp.bids.session import Session
from bsiapp.common.volume import Volume
from bsiapp.images.anatomy.tissue import Levels
from bsiapp.images.imaging.fields import gradient
from bsiapp.images.imaging.smoothing import smooth
from bsiapp.images.intensity.differential import flatten_white
from bsiapp.images.measures.results import Hemisphere, Result
from bsiapp.images.pipeline.run import further_tables
from bsiapp.images.simulation.acquisition import implant
from bsiapp.images.simulation.head import Changed
from bsiapp.images.simulation.known_change import known_changes
from bsiapp.images.surfaces.cortex import build_cortex
from bsiapp.images.surfaces.crossings import crossed_faces
from bsiapp.images.surfaces.mesh import Mesh, ball_within
from bsiapp.images.writing.surfaces import add_surfaces
from bsiapp.record.layout import THICKNESS, ParticipantFiles

GRID = cube(72)
LEVELS = Levels(30, 90, 150)
EVERYWHERE = np.ones(GRID.shape, bool)


@given(st.integers(0, 999))
def test_any_solid_becomes_a_sphere(seed):
    field = smooth(np.random.default_rng(seed).normal(size=(20, 20, 20)), 0.8)
    ball = ball_within(field > -0.05, field)
    assert ball.sum() > 0.5 * np.sum(field > -0.05)
    assert (euler_number(ball, connectivity=1), ndimage.label(ball)[1]) == (1, 1)
    mesh, vertices = Mesh.around(ball)
    surface = trimesh.Trimesh(vertices, mesh.faces, process=False)
    assert (surface.euler_number, surface.is_watertight, surface.volume > 0) == (2, True, True)


def test_a_handle_is_cut_where_it_is_weakest():
    x, y, z = cube(30).coordinates()
    ring = np.hypot(np.hypot(x, y) - 9, z) < 3
    removed = ring & ~ball_within(ring, x)
    assert 0 < removed.sum() < 60
    assert x[removed].max() < -5


@cache
def folded_distance():
    """The exact distance, negative inside, from a sphere with folds 6 mm deep and about 20 mm apart."""

    def radius(direction):
        x, y, z = direction
        return 23 + 3.5 * np.sin(6 * x) * np.cos(6 * y) + 1.5 * np.sin(7 * z)

    directions, points = trimesh.creation.icosphere(7).vertices, GRID.coordinates()
    distance = KDTree(directions * radius(directions.T)[:, None]).query(
        points.reshape(3, -1).T, distance_upper_bound=7
    )[0]
    length = np.linalg.norm(points, axis=0)
    return np.minimum(distance, 7).reshape(GRID.shape) * np.sign(length - radius(points / length))


def shell(thickness, seed):
    noise = np.random.default_rng(seed).normal(0, 3, GRID.shape)
    return smooth(
        30 + 60 * inside(folded_distance() - thickness, 0.5) + 60 * inside(folded_distance(), 0.5) + noise, 0.5
    )


@pytest.mark.parametrize("true", [2.0, 2.5, 3.2])
def test_a_folded_shell_and_its_thinning(true):
    images = [shell(true, 0), shell(true - 0.1, 1)]
    template, still = sum(images) / 2, np.zeros((3, *GRID.shape), "f4")
    cortex = build_cortex(template, EVERYWHERE, ~EVERYWHERE, LEVELS)
    before, after = (cortex.thickness(*cortex.at_visit(template, image, still, LEVELS)).mean() for image in images)
    assert cortex.mesh.euler_number == 2
    assert before == pytest.approx(true, abs=0.15)
    assert before - after == pytest.approx(0.1, abs=0.03)


def test_a_cortex_that_is_carried_inwards_keeps_its_thickness():
    """As when white matter alone is lost. The field is exact here."""
    after = smooth(30 + 60 * inside(folded_distance() - 2.4, 0.5) + 60 * inside(folded_distance() + 0.1, 0.5), 0.5)
    cortex, inward = (
        build_cortex(shell(2.5, 0), EVERYWHERE, ~EVERYWHERE, LEVELS),
        gradient(smooth(folded_distance(), 1)),
    )
    moved = cortex.at_visit(shell(2.5, 0), after, -0.1 * inward, LEVELS)
    assert cortex.thickness(*moved).mean() == pytest.approx(
        cortex.thickness(cortex.white, cortex.pial).mean(), abs=0.02
    )


def test_the_recovery_tests_true_thinning_is_what_a_folded_shell_lost():
    image, grid = shell(2.5, 0), GRID
    series = make_series(grid, [image] * 2, np.linalg.norm(grid.coordinates(), axis=0) < 35, correct=False)
    cortex = build_cortex(image, EVERYWHERE, ~EVERYWHERE, LEVELS)
    thickness, parcels = cortex.thickness(cortex.white, cortex.pial)[None], np.full(len(cortex.white), 1006)
    sides = [Hemisphere("L", cortex, parcels, [[cortex.white, cortex.pial]], thickness)]
    # The areas of the two borders, mm², from the volumes that a small step of each sweeps.
    areas = [
        np.sum(inside(folded_distance() - mm - 0.05) - inside(folded_distance() - mm + 0.05)) / 0.1 for mm in (0, 2.5)
    ]
    for known in known_changes(series, 0, [], np.random.default_rng(0)):
        scan = Volume(
            smooth(30 + 60 * inside(folded_distance() - 2.5, 0.5) + 60 * inside(folded_distance(), 0.5), 0.5),
            grid.affine,
        )
        before, after = (
            implant(scan, known.head, each).data for each in (Changed(known.head.image, {}), known.changed)
        )
        white, pial = (
            np.sum(np.clip((after - low) / 60, 0, 1) - np.clip((before - low) / 60, 0, 1), dtype=float) / area
            for low, area in zip((90, 30), areas, strict=True)
        )
        assert known.thickness_percent(sides, 0)["cortex-L"] == pytest.approx(100 * (pial - white) / 2.5, rel=0.15)


def test_a_lobes_thickness_is_that_of_its_parcels():
    cortex = build_cortex(shell(2.5, 0), EVERYWHERE, ~EVERYWHERE, LEVELS)
    parcels = np.array([1006, 1030, 1024])[np.digitize(cortex.white[:, 0], [30, 42])]  # two temporal, and a frontal
    thickness = np.where(parcels == 1024, 3.0, 2.0)[None]
    found = Hemisphere("L", cortex, parcels, [], thickness, ["temporal-L", "parietal-L", "temporal-R"]).by_parcel()
    assert found.keys() == {"cortex-L", "entorhinal-L", "superiortemporal-L", "precentral-L", "temporal-L"}
    assert found["temporal-L"] == pytest.approx((found["entorhinal-L"][0] + found["superiortemporal-L"][0], 2))


def test_myelinated_cortex_is_as_thick_as_the_rest():
    image = shell(3.2, 0)
    grey = inside(folded_distance() - 3.2, 0.7) - inside(folded_distance(), 0.7)
    cortex = build_cortex(image + 24 * grey * (GRID.coordinates()[0] > 0), EVERYWHERE, ~EVERYWHERE, LEVELS)
    offsets = ndimage.map_coordinates(folded_distance(), cortex.white.T, order=1)
    bright, plain = (offsets[side].mean() for side in (cortex.white[:, 0] > 45, cortex.white[:, 0] < 26))
    assert bright == pytest.approx(plain, abs=0.15)  # one threshold for both puts them 0.5 mm apart


def test_two_spheres_cross_only_along_their_common_circle():
    ball = trimesh.creation.icosphere(4, 10)
    vertices = np.vstack([ball.vertices, ball.vertices + np.array([12, 0.01, 0.02])])
    faces = np.vstack([ball.faces, ball.faces + len(ball.vertices)])
    x = vertices[faces, 0]
    crossed = crossed_faces(faces, vertices)
    assert np.abs(x[crossed] - 6).max() < 0.9
    assert crossed[(x.min(axis=1) < 5.9) & (x.max(axis=1) > 6.1)].all()
    assert not crossed_faces(ball.faces, ball.vertices).any()


def test_the_pial_surface_does_not_cross_itself_in_tight_folds():
    x, y, z = cube(60).coordinates()
    depth = np.maximum(np.sqrt(x * x + y * y + z * z) - 22, np.minimum(2.2 - np.abs(x + 2 * np.sin(y / 3)), z + 5))
    image = smooth(
        30 + 60 * inside(depth - 3, 0.5) + 60 * inside(depth, 0.5) + np.random.default_rng(0).normal(0, 4, x.shape), 0.5
    )
    cortex = build_cortex(image, np.ones(x.shape, bool), np.zeros(x.shape, bool), LEVELS)
    assert not crossed_faces(cortex.mesh.faces, cortex.pial).any()


def test_white_matter_is_flattened():
    image, white = shell(2.5, 0) * np.exp(GRID.coordinates()[2] / 200), folded_distance() < -2
    assert flatten_white(image, EVERYWHERE, 150)[white].std() < 0.4 * image[white].std()


def test_the_written_surfaces_are_in_the_templates_millimetres():
    cortex = build_cortex(shell(2.5, 0), EVERYWHERE, ~EVERYWHERE, LEVELS)
    thickness = np.full((1, len(cortex.white)), 2.5)
    hemisphere = Hemisphere("L", cortex, np.full(len(cortex.white), 1006), [[cortex.white, cortex.pial]], thickness)
    files = ParticipantFiles("sub-01")
    add_surfaces(files, [Session("ses-1", ())], [hemisphere], GRID)
    images = {
        path.partition("individual_")[2]: nibabel.GiftiImage.from_bytes(encode())
        for path, encode in files.contents.items()
        if path.endswith(".gii")
    }
    assert np.linalg.norm(images["white.surf.gii"].agg_data("pointset"), axis=1).mean() == pytest.approx(23, abs=0.7)
    assert images["pial.surf.gii"].darrays[0].coordsys.dataspace == 1  # the scanner's
    assert images["dseg.label.gii"].labeltable.get_labels_as_dict()[1006] == "entorhinal-L"
    rows = further_tables(["ses-1"], {"thickness": Result({}, [hemisphere])})[THICKNESS]
    assert ["ses-1", "entorhinal-L", pytest.approx(2.5)] in [row[:3] for row in rows]
