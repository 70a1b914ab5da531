"""ANTs must put a raw scan where bsiapp does, whichever form of its header ANTs believes."""

from itertools import product

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from helpers import antspy, cube, make_dataset, t1w, waves
from nibabel.affines import from_matvec

from bsiapp.bids.nifti import read_volume
from bsiapp.bids.session import Session
from bsiapp.common.volume import Volume
from bsiapp.images.imaging.affine import Affine
from bsiapp.images.imaging.distortion import TabulatedDistortion
from bsiapp.images.imaging.resample import resample
from bsiapp.images.registration.transforms import from_parameters
from bsiapp.images.series.scan import Scan
from bsiapp.images.writing.transforms import add_transforms, affine_in_itk
from bsiapp.record.layout import ParticipantFiles

GRID, TEMPLATE = cube(40), cube(12)
POSE = from_parameters(np.array([1, -2, 0.5, 0.1, 0, -0.05]), np.zeros(3))
ASIDE = from_parameters(np.array([4, 0, -3, 0, 0.2, 0]), np.zeros(3))


@pytest.mark.parametrize(("code", "unwarped"), [(1, False), (2, False), (4, False), (2, True)])
def test_ants_follows_the_transforms(tmp_path, code, unwarped):
    image = nibabel.Nifti1Image(waves(GRID.coordinates()), None)
    image.set_sform(GRID.affine, code)
    image.set_qform(ASIDE @ GRID.affine, 1)
    template = nibabel.Nifti1Image(np.zeros(TEMPLATE.shape, "f4"), TEMPLATE.affine)
    path = make_dataset(tmp_path, {t1w("01", 1): image, "template.nii": template}) / t1w("01", 1)
    bend = TabulatedDistortion.around(GRID, lambda points: 0.01 * points * points[::-1] + 0.5) if unwarped else None
    scan, files = Volume(read_volume(path).data, read_volume(path).affine, bend), ParticipantFiles("sub-01")
    add_transforms(files, tmp_path, [Session("ses-1", (path,))], [[Scan(scan, scan)]], [[Affine.pose(POSE)]])
    written = {name: each() if callable(each) else each for name, each in files.contents.items() if ".json" not in name}
    transforms = [str(make_dataset(tmp_path, written) / name) for name in sorted(written)]
    ants = antspy()
    fixed, moving = (ants.image_read(str(each)) for each in (tmp_path / "template.nii", path))
    theirs = ants.apply_transforms(fixed, moving, transforms, whichtoinvert=[False] * len(transforms)).numpy()
    np.testing.assert_allclose(theirs, resample(scan, TEMPLATE, POSE).data, atol=0.01)


def by_simpleitk(path):
    try:
        image = sitk.ReadImage(path)
    except RuntimeError:
        return None
    axes = np.reshape(image.GetDirection(), (image.GetDimension(), -1)) * image.GetSpacing()
    return np.diag([-1, -1, 1, 1]) @ from_matvec(axes[:3, :3], image.GetOrigin()[:3])


@pytest.mark.parametrize("units", ["mm", "meter", "micron", "unknown"])
@pytest.mark.parametrize("form", ["same", "aside", "sheared", "hardly sheared", "scaled", "mirrored"])
def test_headers_are_read_as_itk_reads_them(tmp_path, form, units):
    qform = POSE @ np.diag([0.9, 1.1, 1.3, 1])
    change = {
        "aside": ASIDE,
        "sheared": np.eye(4) + 0.01 * np.eye(4, k=1),
        "hardly sheared": np.eye(4) + 1e-5 * np.eye(4, k=1),
        "scaled": np.diag([1.1, 1.1, 1.1, 1]),
        "mirrored": np.diag([-1, 1, 1, 1]),
    }.get(form, np.eye(4))
    for sform_code, qform_code, shape in product(range(5), range(3), [(3, 4, 5), (3, 4, 5, 1)]):
        image = nibabel.Nifti1Image(np.zeros(shape, "f4"), None)
        image.set_qform(qform, qform_code)
        image.set_sform(change @ qform, sform_code, update_affine=False)
        image.header.set_xyzt_units(units)
        (tmp_path / "a.nii").write_bytes(image.header.binaryblock + bytes(1000))
        if sform_code or qform_code:  # bsiapp refuses the others
            ours, theirs = affine_in_itk(tmp_path / "a.nii"), by_simpleitk(tmp_path / "a.nii")
            assert (ours is None) == (theirs is None), (sform_code, qform_code)
            if ours is not None:
                np.testing.assert_allclose(ours, theirs, atol=1e-4 * np.abs(theirs[:3]).max())
