from pathlib import Path

import nibabel
import numpy as np
import pytest
from helpers import cube, dice, inside, make_dataset, make_series, t1w

from bsiapp.anatomy.labels import GROUPS
from bsiapp.bids.dataset import Visit
from bsiapp.bids.lesions import read_lesions
from bsiapp.bids.scans import load_scan
from bsiapp.bids.segmentations import read_masks
from bsiapp.errors import InputError
from bsiapp.imaging.affine import AS_IT_LIES
from bsiapp.participant.regions import user_regions
from bsiapp.registration.transforms import translation
from bsiapp.series.resampling import resample_visits
from bsiapp.series.series import correct_series

GRID = cube(56)
VISIT = Visit("ses-1", (Path(t1w("01", 1)),), None)
STEM = "sub-01/ses-1/anat/sub-01_ses-1_"


def labels_on(grid):
    """FreeSurfer's numbers: a ventricle and a hippocampus in white matter."""
    points = grid.coordinates()
    radius, aside = (
        np.linalg.norm(points, axis=0),
        np.linalg.norm(points - np.reshape([-10, 0, 0], (3, 1, 1, 1)), axis=0),
    )
    return np.select([radius < 5, aside < 4, radius < 16], [43, 17, np.where(points[0] < 0, 2, 41)]).astype("i2")


def regions(tmp_path, files, names=("ventricles", "hippocampus-L")):
    radius = np.linalg.norm(GRID.coordinates(), axis=0)
    image = 25 + 50 * inside(radius - 19) + 40 * inside(radius - 16) - 90 * inside(radius - 5)
    series = make_series(GRID, [image] * 2, radius < 23)
    given = read_masks(make_dataset(tmp_path, files), "sub-01", VISIT, names)
    return {region.name: region for region in user_regions(series, names, [given, {}]).regions}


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


@pytest.mark.slow
def test_every_region_of_a_real_freesurfer_subject_is_accepted(shared_data, tmp_path):
    image = nibabel.load(shared_data / "heads/large-ventricles_aparc+aseg.nii.gz")
    labels, names = np.asarray(image.dataobj, "i4"), [name for group in GROUPS.values() for name in group]
    make_dataset(tmp_path, {"sub-01_ses-1/mri/aparc+aseg.mgz": nibabel.MGHImage(labels, image.affine)})
    series = correct_series(
        resample_visits([[load_scan(shared_data / "heads/large-ventricles_T1w.nii.gz")]], [[AS_IT_LIES]])
    )
    anatomy = user_regions(series, names, [read_masks(tmp_path, "sub-01", VISIT, names)])
    assert not anatomy.absent
    hippocampus = next(region for region in anatomy.regions if region.name == "hippocampus-L")
    assert hippocampus.masks[0].sum() == pytest.approx(np.sum(labels == 17), rel=0.02)
