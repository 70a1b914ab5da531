"""Each way to store an image gives the same voxels in the same place, or a message."""

import gzip
import struct
import tracemalloc
from contextlib import contextmanager

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from bsiapp.bids.nifti import read_header, read_volume
from bsiapp.common.errors import InputError
from bsiapp.common.volume import Volume
from bsiapp.images.intensity.storage import from_zero

DATA = np.random.default_rng(0).integers(0, 900, (5, 6, 7)).astype("f4")
AFFINE = from_matvec(Rotation.from_euler("xz", [12, -20], degrees=True).as_matrix() * [1, 1.2, 0.9], [-30, 20, 5])
OTHER = from_matvec(np.eye(3), [9, 0, 0]) @ AFFINE


def forms(sform=None, qform=None, sform_code=1):
    image = nibabel.Nifti1Image(DATA, None)
    image.set_qform(qform, 0 if qform is None else 1)
    image.set_sform(sform, 0 if sform is None else sform_code)
    return image


def scaled():
    image = nibabel.Nifti1Image(((DATA - 10) * 2).astype("i2"), AFFINE)
    image.header.set_slope_inter(0.5, 10)
    return image


def in_metres():
    image = nibabel.Nifti1Image(DATA, np.diag([1e-3, 1e-3, 1e-3, 1]) @ AFFINE)
    image.header.set_xyzt_units("meter")
    return image


FORMS = {
    "qform only": forms(qform=AFFINE),
    "sform only": forms(sform=AFFINE),
    "both": forms(AFFINE, AFFINE),
    "NIfTI-2": nibabel.Nifti2Image(DATA, AFFINE),
    "big-endian": nibabel.Nifti1Image(DATA, AFFINE, nibabel.Nifti1Header(endianness=">")),
    "fourth axis": nibabel.Nifti1Image(DATA[..., None], AFFINE),
    "scl_slope": scaled(),
    "metres": in_metres(),
}


def assert_clean(volume):
    np.testing.assert_allclose(volume.data, DATA, atol=1e-3)
    np.testing.assert_allclose(volume.affine, AFFINE, atol=1e-4)


@pytest.mark.parametrize("extension", [".nii", ".nii.gz"])
@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, form, extension):
    FORMS[form].to_filename(path := tmp_path / f"scan{extension}")
    assert_clean(read_volume(path))
    assert not read_header(path).remark


@given(st.permutations(range(3)), st.tuples(*[st.sampled_from([1, -1])] * 3))
def test_any_axis_order_and_flip(tmp_path_factory, order, flips):
    path = tmp_path_factory.getbasetemp() / "turned.nii"
    nibabel.Nifti1Image(DATA, AFFINE).as_reoriented(np.transpose([order, flips])).to_filename(path)
    assert_clean(read_volume(path))


@pytest.mark.parametrize(
    ("image", "used", "doubtful"),
    [
        (forms(AFFINE, OTHER), "sform", False),
        (forms(AFFINE, np.diag([-1, 1, 1, 1]) @ AFFINE), "sform", True),
        (forms(np.diag([1.1, 1, 1, 1]) @ OTHER, AFFINE, sform_code=4), "qform", True),
    ],
)
def test_forms_that_disagree(tmp_path, image, used, doubtful):
    image.to_filename(path := tmp_path / "scan.nii")
    assert_clean(read_volume(path))
    assert read_header(path).remark.endswith(f"The {used} was used.")
    assert read_header(path).doubtful == doubtful


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (forms(), "left and right are unknown"),
        (nibabel.Nifti1Image(np.stack([DATA, DATA], -1), AFFINE), "one volume a file"),
        (nibabel.Nifti1Image(DATA.astype("c8"), AFFINE), "no image of real numbers"),
        (nibabel.Nifti1Image(DATA, np.diag([1e-3, 1e-3, 1e-3, 1])), "Mend its sizes or units"),
    ],
)
def test_refusals(tmp_path, image, message):
    image.to_filename(tmp_path / "scan.nii")
    with pytest.raises(InputError, match=f"scan.nii.*{message}"):
        read_volume(tmp_path / "scan.nii")


@contextmanager
def little_memory():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()


def stored(path, header, rest):
    content = header.binaryblock + rest
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path


@pytest.mark.parametrize("name", ["scan.nii", "scan.nii.gz"])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(
    ("shape", "offset", "message"),
    [
        ((550, 670, 630), 544, "the limit is 220,000,000"),
        ((512, 512, 512), 544, "ends before its 536,870,912 bytes"),
        (DATA.shape, 20e9, "header of 20,000,000,000 bytes"),
    ],
)
def test_a_header_that_claims_too_much_allocates_nothing(tmp_path, name, kind, shape, offset, message):
    header = kind(DATA, AFFINE).header
    header.set_data_shape(shape)
    header.set_data_offset(offset)
    path = stored(tmp_path / name, header, bytes(4))
    with little_memory(), pytest.raises(InputError, match=f"{name} .*{message}"):
        read_volume(path)


@pytest.mark.parametrize(("shape", "mm"), [((512, 512, 512), [0.5] * 3), ((1024, 1024, 208), [0.25, 0.25, 1])])
def test_the_largest_scans_of_real_studies_are_within_the_limit(tmp_path, shape, mm):
    header = forms(np.diag([*mm, 1])).header
    header.set_data_shape(shape)
    assert read_header(stored(tmp_path / "scan.nii", header, bytes(4))).shape == shape


@pytest.mark.parametrize("name", ["scan.nii", "scan.nii.gz"])
@pytest.mark.parametrize("size", [16, 2**31 - 16])
def test_an_extension_is_passed_over_whatever_size_it_claims(tmp_path, name, size):
    header = forms(AFFINE).header
    header.set_data_offset(368)
    path = stored(tmp_path / name, header, struct.pack("=B3x2i8x", 1, size, 0) + DATA.tobytes("F"))
    with little_memory():
        assert_clean(read_volume(path))


@pytest.mark.parametrize("content", [bytes(40), bytes(300), struct.pack(">6i276x", 1, 5, 5, 5, 1, 63)], ids=len)
def test_a_damaged_mgz_file_is_named(tmp_path, content):
    (tmp_path / "aseg.mgz").write_bytes(gzip.compress(content))
    with pytest.raises(InputError, match=r"aseg.mgz can't be read"):
        read_volume(tmp_path / "aseg.mgz")


def test_a_negative_background_is_shifted_and_a_few_negatives_are_clipped():
    image = np.pad(np.full((12, 12, 12), 100, "f4"), 9)
    np.testing.assert_array_equal(from_zero(Volume(image - 50, AFFINE)).data, image)
    np.testing.assert_array_equal(from_zero(Volume(image - 30 * (np.indices(image.shape)[0] == 0), AFFINE)).data, image)
