from pathlib import Path
from types import SimpleNamespace

import nibabel
import numpy as np
import pytest
from helpers import cube, dice, inside, make_dataset, make_series, t1w
from nibabel.affines import apply_affine
from scipy import ndimage

from bsiapp.bids.session import Session
from bsiapp.common.errors import InputError, UsageError
from bsiapp.common.labels import GROUPS
from bsiapp.common.settings import Settings
from bsiapp.common.volume import Volume
from bsiapp.images.checks.findings import region_findings
from bsiapp.images.imaging.affine import AS_IT_LIES
from bsiapp.images.imaging.resample import resample, resample_labels
from bsiapp.images.imaging.smoothing import smooth
from bsiapp.images.pipeline.library import load_library
from bsiapp.images.pipeline.regions import user_regions
from bsiapp.images.pipeline.segmentations import read_user_masks
from bsiapp.images.reading.label_images import LabelImage
from bsiapp.images.reading.lesions import read_lesions
from bsiapp.images.reading.scans import load_scan
from bsiapp.images.registration.transforms import from_parameters, translation
from bsiapp.images.series.resampling import resample_visits
from bsiapp.images.series.scan import Scan
from bsiapp.images.series.series import correct_series
from bsiapp.study.results.reasons import worded

GRID = cube(56)
VISIT = Session("ses-1", (Path(t1w("01", 1)),))
STEM = "sub-01/ses-1/anat/sub-01_ses-1_"


def labels_on(grid):
    """FreeSurfer's numbers: a ventricle and a hippocampus in white matter."""
    points = grid.coordinates()
    radius, aside = (
        np.linalg.norm(points, axis=0),
        np.linalg.norm(points - np.reshape([-10, 0, 0], (3, 1, 1, 1)), axis=0),
    )
    return np.select([radius < 5, aside < 4, radius < 16], [43, 17, np.where(points[0] < 0, 2, 41)]).astype("i2")


def read_masks(folder, groups, scan=None, visit=VISIT):
    settings = Settings(regions=groups, segmentations=str(folder))
    return read_user_masks("sub-01", {visit: [scan]}, settings, print)[0][visit], settings.region_names


@pytest.fixture(autouse=True)
def left_alone(monkeypatch):
    """The toy head has one hippocampus."""
    monkeypatch.setitem(GROUPS, "left", ["hippocampus-L"])


def anatomy(tmp_path, files, groups):
    radius = np.linalg.norm(GRID.coordinates(), axis=0)
    image = 25 + 50 * inside(radius - 19) + 40 * inside(radius - 16) - 90 * inside(radius - 5)
    series = make_series(GRID, [image] * 2, radius < 23)
    given, names = read_masks(make_dataset(tmp_path, files), groups)
    return series, user_regions(series, names, [given, {}])


def regions(tmp_path, files, groups=("ventricles", "left")):
    return {region.name: region for region in anatomy(tmp_path, files, groups)[1].regions}


def image_of(data, grid=GRID, move=(0, 0, 0), kind=nibabel.Nifti1Image):
    return kind(np.asarray(data, "f4"), translation(move) @ grid.affine)


def test_labels_on_any_grid_are_placed_by_their_header(tmp_path, grid):
    found = regions(tmp_path, {f"{STEM}dseg.nii.gz": image_of(labels_on(grid), grid)}, ("brain", "ventricles"))
    for name, numbers in (("ventricles", [43]), ("brain", [2, 17, 41])):
        for mask in found[name].masks:
            assert dice(mask > 0.5, np.isin(labels_on(GRID), numbers)[found[name].box]) > 0.92


LABELS = labels_on(GRID)
FORMS = {
    "freesurfer": {"sub-01_ses-1/mri/aseg.mgz": image_of(LABELS, kind=nibabel.MGHImage)},
    "table": {
        f"{STEM}desc-own_dseg.nii": image_of((LABELS == 43) + 2 * (LABELS == 17)),
        "desc-own_dseg.tsv": "index\tname\n1\tLateral ventricles\n2\tleft hippocampus\n",
    },
    **{
        table: {
            f"{STEM}desc-manual_dseg.nii.gz": image_of(17 * (LABELS == 43) + 4 * (LABELS == 17)),
            "dseg.tsv": "index\tname\n4\tventricles\n17\thippocampus-L\n",
            "desc-other_dseg.tsv": "index\tname\n1\tbrain\n",
            table: "index\tname\n17\tventricles\n4\thippocampus-L\n",
        }
        for table in ("dseg.tsv", "sub-01/sub-01_dseg.tsv", "sub-01/ses-1/sub-01_ses-1_desc-manual_dseg.tsv")
    },
    "masks": {
        f"{STEM}label-ventricles_probseg.nii.gz": image_of(0.9 * (LABELS == 43) + 0.001),
        f"{STEM}hemi-L_label-hippocampus_mask.nii.gz": image_of(255 * (LABELS == 17)),
        f"{STEM}space-MNI152Lin_label-hippocampusL_mask.nii.gz": image_of(LABELS == 2),
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_regions(tmp_path, form):
    found = regions(tmp_path, FORMS[form])
    for name, number in (("ventricles", 43), ("hippocampus-L", 17)):
        np.testing.assert_array_equal(found[name].masks[0] > 0.5, (number == LABELS)[found[name].box])


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (image_of(LABELS * (LABELS != 17)), "no label for hippocampus-L"),
        (image_of(LABELS, move=(40, 0, 0)), "doesn't fit its scan: only 0% of it lies in the brain"),
        (image_of(LABELS, move=(0, 9, 0)), "doesn't fit its scan: .* of its ventricles is brain tissue"),
        (image_of(LABELS * 0.5), "holds fractions"),
        (image_of(np.where(LABELS == 41, 104, LABELS)), "unknown labels: 1, such as 104, are not among FreeSurfer's"),
    ],
)
def test_unusable_labels_are_refused_by_name(tmp_path, image, message):
    with pytest.raises(InputError, match=f"sub-01_ses-1_dseg.nii.gz.*{message}"):
        regions(tmp_path, {f"{STEM}dseg.nii.gz": image})


@pytest.mark.parametrize(
    "files",
    [
        {"label-lesion_mask.nii.gz": 255 * (LABELS == 17), "desc-brain_mask.nii.gz": LABELS > 0},
        {"label-L_roi.nii": LABELS == 17},
        {"desc-manual_mask.nii.gz": LABELS == 17, "label-WM_mask.nii.gz": LABELS == 2},
        {"label-WMH_probseg.nii.gz": 0.1 + 0.8 * (LABELS == 17)},
        {"dseg.nii.gz": np.where(LABELS == 17, 77, LABELS)},
        {"dseg.nii.gz": LABELS, "dseg.tsv": "index\tname\n2\twhite matter\n17\tMS lesion\n"},
    ],
)
def test_each_form_gives_the_same_lesions(tmp_path, files):
    files = {STEM + name: each if isinstance(each, str) else image_of(each) for name, each in files.items()}
    (mask,) = read_lesions(make_dataset(tmp_path, files), "sub-01", VISIT)
    np.testing.assert_array_equal(mask.probability.data, LABELS == 17)


def test_every_label_is_a_region_under_its_own_name_and_a_small_one_is_said_to_be(tmp_path):
    own = np.select([np.isin(LABELS, [2, 41]), LABELS == 17], [LABELS, 7]) + 9 * (GRID.coordinates()[2] > 25)
    table = "index\tname\n0\tbackground\n2\tmy <b>shell\n41\tmy <b>shell\n7\t=nucleus\n9\thelmet\n"
    files = {f"{STEM}dseg.nii.gz": image_of(own), "dseg.tsv": table}
    files[f"{STEM}hemi-R_label-roi_mask.nii.gz"] = image_of(LABELS == 41)
    series, found = anatomy(tmp_path, files, ("labels",))
    truth = {"my <b>shell": np.isin(LABELS, [2, 41]), "nucleus": LABELS == 17, "roi-R": LABELS == 41}
    assert [region.name for region in found.regions] == list(truth)
    for region in found.regions:
        np.testing.assert_array_equal(GRID.placed(region.masks[1] > 0.5, region.box), truth[region.name])
    findings = list(region_findings(SimpleNamespace(series=series, anatomy=found, results={})))
    assert [(each.code, each.level, each.region) for each in findings] == [
        ("absent", "note", None),
        ("small-region", "warn", "nucleus"),  # a ball with a radius of 4 mm holds 0.27 ml
    ]
    assert "helmet" in worded(findings[0]).reason


def test_subfields_keep_their_volume_and_get_their_side(tmp_path):
    fine = cube(120, 1 / 3)
    x, y, z = fine.coordinates()
    sheet = (np.abs(x + 9.5) < 0.4) & (np.hypot(y, z) < 6)
    files = {
        "sub-01_ses-1/mri/aseg.mgz": image_of(LABELS, kind=nibabel.MGHImage),
        "sub-01_ses-1/mri/lh.hippoAmygLabels-T1.v22.mgz": image_of(237 * sheet, fine, kind=nibabel.MGHImage),
        "sub-01_ses-1/mri/lh.hippoAmygLabels-T1.v22.CA.mgz": None,
    }
    files["sub-01_ses-1/mri/ThalamicNuclei.mgz"] = image_of(
        8223 * (np.hypot(np.hypot(x - 10, y), z) < 4), fine, kind=nibabel.MGHImage
    )
    assert "CA1-head-L" in read_masks(make_dataset(tmp_path, files), ("labels",))[0]
    found = regions(tmp_path, files, ("labels",))
    assert {"Left-Hippocampus", "Right-Lateral-Ventricle", "Left-Cerebral-White-Matter"} < found.keys()
    assert found["Right-PuM"].masks[0].sum() == pytest.approx(4 / 3 * np.pi * 4**3, rel=0.03)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({f"{STEM}dseg.nii.gz": image_of(LABELS), "dseg.tsv": "index\tname\n2\ta\n"}, "3, such as 17, 41, 43, have no"),
        ({f"{STEM}dseg.nii.gz": image_of(LABELS, move=(60, 0, 0))}, "doesn't fit its scan"),
        ({"sub-01/anat/sub-01_dseg.nii.gz": image_of(LABELS)}, "can't be placed"),
    ],
)
def test_labels_without_names_or_a_place_are_refused(tmp_path, files, message):
    with pytest.raises(InputError, match=f"dseg.nii.gz .*{message}"):
        regions(tmp_path, files, ("labels",))


@pytest.fixture(scope="module")
def subject(shared_data):
    """A real scan, its series, and FreeSurfer's labels of it."""
    scan = load_scan(shared_data / "heads/large-ventricles_T1w.nii.gz")
    image = nibabel.load(shared_data / "heads/large-ventricles_aparc+aseg.nii.gz")
    series = correct_series(resample_visits([[scan]], [[AS_IT_LIES]]))
    return scan, series, Volume(np.asarray(image.dataobj, "i4"), image.affine)


def as_mgz(labels, pose=None):
    return nibabel.MGHImage(labels.data, labels.affine if pose is None else pose @ labels.affine)


ELSEWHERE = from_parameters(np.array([6, -9, 12, 0.2, -0.1, 0.1]), np.zeros(3))


@pytest.mark.slow
@pytest.mark.parametrize(("folder", "pose"), [("sub-01_ses-1", None), ("sub-01_ses-1.long.sub-01", ELSEWHERE)])
def test_every_region_of_a_real_freesurfer_subject_is_accepted(subject, tmp_path, folder, pose):
    scan, series, labels = subject
    make_dataset(tmp_path, {f"{folder}/mri/aparc+aseg.mgz": as_mgz(labels, pose)})
    given, names = read_masks(tmp_path, (*GROUPS, "labels"), scan)
    found = user_regions(series, names, [given])
    assert not set(found.absent) & set(names)
    masks = {region.name: series.grid.placed(region.masks[0], region.box) for region in found.regions}
    numbers = {"hippocampus-L": [17], "Left-Accumbens-area": [26], "cerebellum": [7, 8, 46, 47]}
    for name, own in (numbers | {"occipital-R": [2005, 2011, 2013, 2021]}).items():
        assert masks[name].sum() == pytest.approx(np.isin(labels.data, own).sum(), rel=0.02), name
        centre = apply_affine(series.grid.affine, ndimage.center_of_mass(masks[name]))
        assert centre == pytest.approx(labels.with_data(np.isin(labels.data, own)).points().mean(axis=0), abs=0.3), name


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["sub-01", "sub-01_ses-1"])
def test_labels_serve_a_slab_of_thick_slices(subject, tmp_path, folder):
    scan, _, labels = subject
    heights = scan.mask.points()[:, 2]
    grid = scan.image.grid.with_spacing(np.array([1, 1, 3]))
    shown = grid.coordinates()[2].mean(axis=(0, 1)) > np.quantile(heights, 0.3)
    grid = grid.crop(np.s_[:, :, shown.argmax() :])
    slab = Scan(
        resample(scan.image.with_data(smooth(scan.image.data, [0, 0, 1])), grid), resample_labels(scan.mask, grid)
    )
    own = labels if folder == "sub-01" else resample_labels(labels, grid)
    given, names = read_masks(
        make_dataset(tmp_path, {f"{folder}/mri/aseg.mgz": as_mgz(own)}), ("brain", "ventricles"), slab
    )
    series = correct_series(resample_visits([[slab]], [[AS_IT_LIES]]))
    _, found = user_regions(series, names, [given]).regions
    truth = np.isin(resample_labels(labels, series.grid).data, [4, 5, 43, 44]) & series.coverage
    assert dice(series.grid.placed(found.core, found.box), truth) > 0.85


@pytest.mark.slow
def test_the_atlas_places_the_lobes_that_a_segmentation_lacks(subject, tmp_path):
    scan, series, labels = subject
    aseg = labels.with_data(np.select([labels.data >= 2000, labels.data >= 1000], [42, 3], labels.data).astype("i4"))
    make_dataset(tmp_path, {"sub-01/tp001/seg.mgz": as_mgz(aseg, ELSEWHERE)})
    settings = Settings(regions=("lobes", "tissue"), segmentations=str(tmp_path))
    given, record = read_user_masks("sub-01", {VISIT: [scan]}, settings, print)
    assert record == {"Tools": ["SAMSEG"], "Files": ["sub-01/tp001/seg.mgz"], "FromAtlas": GROUPS["lobes"]}
    placed = resample_labels(labels, series.grid).data
    found = {region.name: region for region in user_regions(series, settings.region_names, [given[VISIT]]).regions}
    assert list(found) == [*GROUPS["lobes"], *GROUPS["tissue"]]
    for name, own in {"occipital-L": [1005, 1011, 1013, 1021], "parietal-R": [2008, 2022, 2025, 2029, 2031]}.items():
        assert dice(series.grid.placed(found[name].core, found[name].box), np.isin(placed, own)) > 0.65


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["moved", "mirrored", "another's"])
def test_labels_of_another_head_or_space_are_refused(subject, shared_data, tmp_path, fault):
    scan, _, labels = subject
    other = LabelImage.read(shared_data / "surfaces/aparc+aseg.nii.gz").numbers
    image, message = {
        "moved": (as_mgz(labels, translation([0, 3, 0])), r"is in another space .* lies (2\.9|3\.[01]) mm off"),
        "mirrored": (as_mgz(labels, np.diag([-1.0, 1, 1, 1])), "is not of the head in ses-1"),
        "another's": (as_mgz(other), "is not of the head in ses-1"),
    }[fault]
    with pytest.raises(InputError, match=f"aseg.mgz {message}"):
        read_masks(make_dataset(tmp_path, {"sub-01_ses-1/mri/aseg.mgz": image}), ("brain",), scan)


def test_too_many_labels_are_refused_though_all_have_names(tmp_path):
    labels = nibabel.Nifti1Image((np.arange(40**3, dtype="i4") % 60_001).reshape(40, 40, 40), np.eye(4))
    table = "index\tname\n" + "".join(f"{n}\tpart{n}\n" for n in range(1, 60_001))
    make_dataset(tmp_path, {f"{STEM}dseg.nii.gz": labels, f"{STEM}T1w.nii.gz": None, "dseg.tsv": table})
    message = "dseg.nii.gz has 60,000 labels, and the limit is 1,500"
    with pytest.raises(InputError, match=message):
        read_masks(tmp_path, ("labels",))
    with pytest.raises(UsageError, match=message):
        load_library(tmp_path, ())
