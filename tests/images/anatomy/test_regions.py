import nibabel
import numpy as np
import pytest
from helpers import cube, dice, make_dataset, waves
from nibabel.affines import apply_affine

from bsiapp.common.errors import UsageError
from bsiapp.common.labels import GROUPS, LABELS, LOBES, is_cortex, is_fluid, region_named
from bsiapp.common.volume import Volume
from bsiapp.images.anatomy.ageing import ageing_field, with_thin_caudates
from bsiapp.images.anatomy.atlas import bundled_atlas
from bsiapp.images.anatomy.atlas_fit import AtlasTransform, Placed
from bsiapp.images.anatomy.fusion import Priors, atlas_priors, fuse
from bsiapp.images.anatomy.intracranial import without_cord
from bsiapp.images.anatomy.structures import refine_structure
from bsiapp.images.anatomy.tissue import Levels
from bsiapp.images.imaging.affine import Affine
from bsiapp.images.imaging.fields import warp
from bsiapp.images.imaging.morphology import erode
from bsiapp.images.imaging.resample import resample_labels
from bsiapp.images.imaging.smoothing import smooth
from bsiapp.images.measures.segmentation import fused_probability
from bsiapp.images.pipeline.library import load_library
from bsiapp.images.reading.label_images import LabelImage
from bsiapp.images.registration.demons import Level, register
from bsiapp.images.registration.transforms import from_parameters
from bsiapp.images.simulation.head import scanned_head

GRID = cube(48)
POINTS = GRID.coordinates()
BALL = np.linalg.norm(POINTS, axis=0) < 10
IMAGE = (smooth(BALL, 0.7) * 0.5 + waves(2 * POINTS) / 10).astype("f4")


def random_field(seed, size):
    field = smooth(np.random.default_rng(seed).normal(size=POINTS.shape), 6)
    return field * np.float32(size / field[:, BALL].std())


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Left-Hippocampus", "hippocampus-L"),
        ("hippocampusR", "hippocampus-R"),
        ("ctx-rh-entorhinal", "entorhinal-R"),
        ("Right-Thalamus-Proper", "thalamus-R"),
        ("Left-Inf-Lat-Vent", "ventricles"),
        ("Right Lateral Ventricle", "ventricles"),
        ("Left PrG   precentral gyrus", "precentral-L"),
        ("Right MPrG  precentral gyrus medial segment", "paracentral-R"),
        ("Left MFG   middle frontal gyrus", None),
        ("3rd-Ventricle", None),
        ("wm-lh-entorhinal", None),
        ("hippocampus", None),
    ],
)
def test_label_names(text, name):
    assert region_named(text) == name


def test_the_bundled_atlas_and_its_mirror_have_every_structure_on_its_side():
    for atlas in (bundled_atlas(), bundled_atlas().mirrored()):
        x = atlas.image.grid.coordinates()[0]
        for name, number in LABELS.items():
            side = x[atlas.labels == number].mean()
            assert {"L": side < -2, "R": side > 2, "s": abs(side) < 1}[name[-1]], name


@pytest.mark.parametrize(
    ("name", "cortex", "fluid"),
    [
        ("ctx-lh-insula", True, False),
        ("temporal-R", True, False),
        ("Left MFG   middle frontal gyrus", True, False),
        ("Left-Cerebellum-Cortex", False, False),
        ("Left-VentralDC", False, False),
        ("periventricular lesion", False, False),
        ("Right-Inf-Lat-Vent", False, True),
        ("3rd-Ventricle", False, True),
    ],
)
def test_what_a_label_is_made_of(name, cortex, fluid):
    assert (is_cortex(name), is_fluid(name)) == (cortex, fluid)


def test_each_parcel_is_in_one_lobe_but_the_cingulate_and_insula():
    inside = [parcel for parcels in LOBES.values() for parcel in parcels]
    assert sorted(inside) == sorted(
        each for each in GROUPS["cortex"] if "cingulate" not in each and "insula" not in each
    )
    assert all(
        f"{name}-L" in LOBES[f"{lobe}-L"]
        for lobe, name in [
            ("frontal", "precentral"),
            ("parietal", "precuneus"),
            ("temporal", "fusiform"),
            ("occipital", "lingual"),
        ]
    )


@pytest.mark.parametrize("times", [0.6, 3])
def test_ageing_widens_the_ventricles_by_about_as_much_as_was_asked(times):
    labels = Volume(BALL * np.int16(LABELS["ventricles"]), GRID.affine)
    field = ageing_field(labels, np.linalg.norm(POINTS, axis=0) < 23, times)
    assert np.log(warp(BALL, field).sum() / BALL.sum()) == pytest.approx(np.log(times), rel=0.3)


def test_a_caudate_that_was_stretched_from_its_wall_is_cut_back():
    labels = np.select([POINTS[0] < 0, POINTS[0] < 4], [LABELS["ventricles"], LABELS["caudate-R"]])
    indices = np.indices(GRID.shape, "f4")
    np.testing.assert_array_equal(with_thin_caudates(labels, indices), labels)
    indices[0] = 23.5 + (indices[0] - 23.5) / 3
    assert np.sum(with_thin_caudates(labels, indices)[:, 0, 0] == LABELS["caudate-R"]) <= 4


def test_a_wide_temporal_horn_is_no_hippocampus_however_sure_the_atlas_is():
    horn, whole = BALL & (POINTS[2] > 4), (slice(None),) * 3
    priors = Priors({"hippocampus-L": (whole, smooth(BALL, 1))}, {}, IMAGE, 1.0)
    image = smooth(np.select([horn, BALL], [30, 90], 150), 0.6)
    (mask,) = refine_structure("hippocampus-L", priors, [image], np.ones(GRID.shape, bool), Levels(30, 90, 150)).masks
    assert np.mean(mask[erode(horn)] > 0.5) < 0.1
    assert np.mean(mask[BALL & ~horn] > 0.5) > 0.9


def test_demons_undoes_a_smooth_warp():
    field = random_field(0, 1.5)
    moved = Volume(warp(IMAGE, field), GRID.affine)
    found = register(
        moved, Volume(IMAGE, GRID.affine), [Level(2, 20, local=False), Level(1, 20)], np.ones(GRID.shape, bool)
    )
    assert dice(warp(BALL, found) > 0.5, warp(BALL, field) > 0.5) > 0.96 > 0.9 > dice(BALL, warp(BALL, field) > 0.5)


def test_fusing_imperfect_atlases_beats_the_average_one_and_a_plain_vote():
    fields = [random_field(seed, 1.5) for seed in range(7)]
    atlases = [Placed(warp(IMAGE, f), (warp(BALL, f) > 0.5) * np.int16(LABELS["caudate-L"]), 1.0) for f in fields]
    unlabelled = Placed(IMAGE, np.zeros(GRID.shape, np.int16), 1.0)
    box, probability = fuse(IMAGE, [*atlases, unlabelled]).structures["caudate-L"]
    singles = [atlas.labels > 0 for atlas in atlases]
    fused = dice(probability > 0.5, BALL[box])
    assert fused > np.mean([dice(single, BALL) for single in singles]) + 0.05
    assert fused > dice(np.mean(singles, axis=0) > 0.5, BALL)


@pytest.mark.slow
def test_regions_agree_with_freesurfer(shared_data):
    least = {"hippocampus": 0.75, "caudate": 0.78, "putamen": 0.78, "thalamus": 0.78}
    least = {f"{name}-{side}": value for name, value in least.items() for side in "LR"} | {"ventricles": 0.88}
    head = scanned_head(shared_data / "heads/large-ventricles_T1w.nii.gz", list(least))
    image = nibabel.load(shared_data / "heads/large-ventricles_aparc+aseg.nii.gz")
    labels = resample_labels(Volume(np.asarray(image.dataobj), image.affine), head.image.grid).data
    for name, value in least.items():
        numbers = [4, 5, 43, 44] if name == "ventricles" else [LABELS[name]]
        assert dice(head.regions[name], np.isin(labels, numbers)) >= value, name


@pytest.mark.slow
def test_a_young_brains_regions_agree_with_the_experts(shared_data):
    least = {"ventricles": 0.8} | {f"{name}-{side}": 0.78 for name in ("hippocampus", "caudate") for side in "LR"}
    head = scanned_head(shared_data / "labelled/age29_T1w.nii.gz", list(least))
    labels = resample_labels(LabelImage.read(shared_data / "labelled/age29_dseg.nii.gz").ours(), head.image.grid).data
    for name, value in least.items():
        assert dice(head.regions[name], labels == LABELS[name]) >= value, name


def test_the_brain_ends_at_the_foramen_magnum():
    x, y, z = (grid := cube(100, 2)).coordinates()
    cord, cerebellum = np.hypot(x, y + 46) < 6, (np.hypot(np.abs(x) - 30, y + 60) < 10) & (z > -70)
    kept = without_cord(Volume(cord | cerebellum, grid.affine), np.eye(4)).data
    np.testing.assert_array_equal(kept, cerebellum | (cord & (z > -66)))


def test_an_atlas_transform_is_inverted():
    field, pose = random_field(0, 1.0), from_parameters(np.array([3, 0, -2, 0.1, 0, 0.2]), np.zeros(3))
    in_atlas = apply_affine(pose, (POINTS + field)[:, BALL].T).T
    transform = AtlasTransform(GRID, field, Affine(pose, "common", "atlas"))
    np.testing.assert_allclose(transform.from_atlas(in_atlas), POINTS[:, BALL], atol=0.05)


@pytest.mark.slow
def test_a_library_labelled_on_one_side_serves_both(shared_data, tmp_path):
    image = nibabel.load(shared_data / "heads/large-ventricles_aparc+aseg.nii.gz")
    labels = np.asarray(image.dataobj)
    files = {
        "a_T1w.nii.gz": shared_data / "heads/large-ventricles_T1w.nii.gz",
        "dseg.tsv": "index\tname\n1\tLeft-Hippocampus\n",
    }
    make_dataset(tmp_path, files | {"a_dseg.nii.gz": nibabel.Nifti1Image((labels == 17).astype("u1"), image.affine)})
    (atlas,) = load_library(tmp_path, ("hippocampus-L", "hippocampus-R"))
    truth = resample_labels(Volume(labels, image.affine), atlas.image.grid).data
    priors = atlas_priors(atlas.image, atlas.mask, np.ones(truth.shape, bool), [atlas]).structures
    for name, least in (("hippocampus-L", 0.9), ("hippocampus-R", 0.75)):
        box, probability = priors[name]
        assert dice(probability > 0.5, truth[box] == LABELS[name]) > least
    with pytest.raises(UsageError, match=r"No atlas in .* labels ventricles"):
        load_library(tmp_path, ("ventricles",))


def test_fusion_over_visits_follows_appendix_a():
    images, masks = (
        [np.array([100.0]), np.array([103.0]), np.array([60.0])],
        [np.array([0]), np.array([1]), np.array([1])],
    )
    assert fused_probability(images, masks, 0, sd=3) == pytest.approx(np.exp(-0.5) / (1 + np.exp(-0.5)))
