"""Scans in other formats, and DICOM that the tests write."""

import json
import shutil
from datetime import date

import nibabel
import numpy as np
import pytest
from dicom import FLAIR, PATIENT, write_series
from helpers import AXES
from nibabel.affines import from_matvec

from bsiapp.bids.conversion import check_one_patient, check_order, converted
from bsiapp.bids.nifti import read_header, read_volume
from bsiapp.bids.sharing import shareable
from bsiapp.common.errors import InputError, UsageError


def image(axes="RAS", seed=0, slices=42):
    voxels = np.random.default_rng(seed).integers(0, 900, (6, 8, slices)).astype("i2")
    return nibabel.Nifti1Image(voxels, from_matvec(AXES[axes], [-3, 5, -20]))


@pytest.fixture
def convert(tmp_path):
    stems = (tmp_path / "staged" / str(n) for n in range(99))
    (tmp_path / "staged").mkdir()
    return lambda source, series=None: converted(source, next(stems), series)


def assert_same(scan, wanted):
    ours, theirs = read_volume(scan.file), nibabel.as_closest_canonical(wanted)
    assert np.array_equal(ours.data, theirs.get_fdata())
    assert ours.affine == pytest.approx(theirs.affine, abs=1e-3)


@pytest.mark.parametrize("axes", AXES)
def test_dicom_keeps_its_voxels_their_place_and_its_sides(tmp_path, convert, axes):
    write_series(tmp_path / "a" / "deep" / "er", image(axes))
    assert_same(convert(tmp_path / "a"), image(axes))


@pytest.mark.parametrize(
    ("name", "kind"),
    [("a.mgz", nibabel.MGHImage), ("a.hdr", nibabel.Nifti1Pair), ("a.img", nibabel.Spm2AnalyzeImage)],
)
def test_other_formats_keep_them_too(tmp_path, convert, name, kind):
    kind(np.asarray(image().dataobj), image("oblique").affine).to_filename(tmp_path / name)
    assert_same(scan := convert(tmp_path / name), image("oblique"))
    assert not read_header(scan.file).sideless


def test_plain_analyze_is_radiological_and_says_that_its_sides_are_assumed(tmp_path, convert):
    nibabel.AnalyzeImage(voxels := np.asarray(image().dataobj), image("LAS").affine).to_filename(tmp_path / "a.img")
    scan = convert(tmp_path / "a.hdr")
    assert np.array_equal(read_volume(scan.file).data, voxels[::-1])
    assert read_header(scan.file).sideless


def test_a_zip_with_copies_and_other_files_is_the_same_series(tmp_path, convert):
    write_series(tmp_path / "a" / "one", image())
    shutil.copytree(tmp_path / "a" / "one", tmp_path / "a" / "again")
    (tmp_path / "a" / "README.TXT").write_text("A viewer is on this disc. " * 40)
    (tmp_path / "a" / "viewer.exe").write_bytes(np.random.default_rng(0).bytes(5000))
    assert_same(convert(tmp_path / shutil.make_archive(tmp_path / "b", "zip", tmp_path / "a")), image())


OTHERS = [
    FLAIR,
    {"SeriesDescription": "t1_se_tra", "MRAcquisitionType": "2D"},
    {"SeriesDescription": "AAHead_Scout"},
    {"SeriesDescription": "TOF_3D_multi-slab", "ScanningSequence": "GR", "RepetitionTime": 22, "EchoTime": 3.6},
    {"SeriesDescription": "Mag_Images", "ScanningSequence": "GR", "RepetitionTime": 27, "EchoTime": 20},
    {"SeriesDescription": "t1_mprage_sag_MPR_Tra", "ImageType": ["DERIVED", "PRIMARY", "MPR"]},
    {"ImageType": ["ORIGINAL", "PRIMARY", "P", "ND"]},
    {"ContrastBolusAgent": "Dotarem"},
    *({"SeriesDescription": name} for name in ("T1 MPRAGE +C", "3D_T1_post", "t1_mpr_KM", "sT1W_3D_TFE Gado")),
]


@pytest.mark.parametrize("name", ["t1_mprage_sag", "3D T1 pre-contrast", "Sag FSPGR w/o Gd", "Head 3", "t1_space_sag"])
def test_the_plain_3d_t1_is_taken_from_a_whole_examination(tmp_path, convert, name):
    for number, tags in enumerate(OTHERS, 4):
        write_series(tmp_path / "a", image(seed=number), number=number, **tags)
    write_series(tmp_path / "a", image(), SeriesDescription=name, ContrastBolusAgent="NONE")
    assert_same(scan := convert(tmp_path / "a"), image())
    assert f"series 3 “{name}”" in scan.series


def test_several_that_could_be_are_listed_and_one_can_be_chosen(tmp_path, convert):
    for number, tags in ((3, {}), (5, FLAIR), (7, {"SeriesDescription": "repeat"})):
        write_series(tmp_path / "a", image(seed=number), number=number, **tags)
    with pytest.raises(InputError, match=r"(?s)several series.*--series.*series 3.*series 7 “repeat”") as error:
        convert(tmp_path / "a")
    assert "series 5" not in str(error.value)
    assert_same(convert(tmp_path / "a", 7), image(seed=7))
    with pytest.raises(InputError, match="has no series 4"):
        convert(tmp_path / "a", 4)


def test_an_enhanced_series_is_taken_only_by_its_number_and_keeps_its_agent(tmp_path, convert):
    write_series(tmp_path / "a", image(), ContrastBolusAgent="Dotarem")
    with pytest.raises(InputError, match=r"(?s)no 3D T1-weighted series without contrast.*series 3.*with contrast"):
        convert(tmp_path / "a")
    assert json.loads(convert(tmp_path / "a", 3).file.with_suffix(".json").read_text())["ContrastBolusAgent"]


def test_two_examinations_in_one_folder_are_refused(tmp_path, convert):
    for day in ("20200301", "20210301"):
        write_series(tmp_path / "a" / day, image(), day)
    with pytest.raises(InputError, match="several examinations"):
        convert(tmp_path / "a")


@pytest.mark.parametrize("lost", [np.s_[20:21], np.s_[1::2], np.s_[:3]], ids=["one", "alternate", "first"])
def test_missing_slices_are_refused(tmp_path, convert, lost):
    for path in write_series(tmp_path / "a", image())[lost]:
        path.unlink()
    with pytest.raises(InputError, match="slices are missing from series 3"):
        convert(tmp_path / "a")


def test_a_missing_slice_shows_without_instance_numbers(tmp_path, convert):
    write_series(tmp_path / "a", image(), InstanceNumber=None)[20].unlink()
    with pytest.raises(InputError, match="slices are missing"):
        convert(tmp_path / "a")


def test_errors_name_the_file_and_what_is_kept_of_them_does_not(tmp_path, convert):
    slices = write_series(tmp_path / "Zyxwer cut", image())
    slices[9].write_bytes(slices[9].read_bytes()[:-20])
    (tmp_path / "Zyxwer empty").mkdir()
    (tmp_path / "Zyxwer.nii.gz").write_text("no image")
    nibabel.Nifti1Pair(np.ones((4, 4, 4), "u1"), np.eye(4)).to_filename(tmp_path / "Zyxwer.img")
    (tmp_path / "Zyxwer.img").unlink()
    causes = {" cut": "can't make one image", " empty": "holds no DICOM", ".nii.gz": "can't be read", ".hdr": "be read"}
    for ending, cause in (causes | {".zip": "doesn't exist"}).items():
        with pytest.raises(InputError, match=cause) as error:
            convert(tmp_path / f"Zyxwer{ending}")
        assert f"Zyxwer{ending}" in str(error.value)
        assert "Zyxwer" not in shareable(str(error.value))


@pytest.mark.parametrize(
    ("tags", "age"),
    [
        ({"PatientAge": "064Y"}, 64),
        ({"PatientAge": "018M"}, 1.5),
        ({"AcquisitionDate": None}, 62),
        ({"PatientBirthDate": "19000101"}, None),
    ],
)
def test_the_date_and_the_age_come_from_the_headers(tmp_path, convert, tags, age):
    write_series(tmp_path / "a", image(), "20200301", **tags)
    scan = convert(tmp_path / "a")
    assert (scan.day, scan.age_years) == (date(2020, 3, 1), age)
    assert not any(value in scan.file.with_suffix(".json").read_text() for value in ("Zyxwer", PATIENT["PatientID"]))


def test_patients_and_dates_are_compared(tmp_path, convert):
    def scan(name, day, **tags):
        write_series(tmp_path / name, image(), day, **tags)
        return convert(tmp_path / name)

    first, same = scan("a", "20200301"), scan("b", "20210301", PatientName="QUENBY ZYXWER", PatientBirthDate="")
    check_one_patient([first, same], "")
    check_order([first, same])
    with pytest.raises(UsageError, match="365 days later"):
        check_order([same, first])
    with pytest.raises(UsageError, match="different patients, by the ID in"):
        check_one_patient([first, scan("c", "20210301", PatientID="other")], "")
