"""Vendors' coefficients, which these tests make up, against the gradunwarp package."""

import json
import re
from pathlib import Path

import nibabel
import numpy as np
import pytest
from gradunwarp.core import coeffs, unwarp_resample
from helpers import cube, make_dataset, run, t1w

from bsiapp.common.errors import InputError, UsageError
from bsiapp.images.imaging.distortion import TabulatedDistortion
from bsiapp.images.reading.coils import read_coil_file
from bsiapp.images.reading.gradients import scan_gradients

SIEMENS = """#*[ A made-up coil ]*
 0.25 m = R0, lnorm = 4? A(1,0) = B(1,1) = A(1,1) = 0;
 NO. TYPE SPECTRUM AXIS
  1 A( 3, 0)      -0.07400000      z
  2 A( 7, 0)       0.01500000      z
101 A( 3, 1)      -0.08100000      x
102 A( 3, 3)       0.00900000      x
103 A( 4, 2)       0.01100000      x
201 B( 3, 1)      -0.07700000      y
202 B( 5, 5)      -0.02000000      y
203 A( 2, 0)       0.01000000      y
"""
GE = "# A made-up coil\nalpha_x 3 1 1.1e-4;\nbeta_y 3 1 1.2e-4\nalpha_z 3 0 -1.0e-4;\nalpha_z 5 0 -2e-8;\n"
GW_COILS = """# A made-up coil
GRADWARPTYPE            1
SCALEX1                 0.0
SCALEX2                 1e-3
SCALEX3                 -1.2e-4
SCALEX5                 -9e-8
SCALEX7                 1e-11
SCALEY3                 -1.0e-4
SCALEY4                 2e-6
SCALEZ2                 5e-4
SCALEZ3                 -5e-5
SCALEZ5                 -2e-8
SCALEZ10                0.0
DELTA 0.0
"""
POINTS = np.random.default_rng(0).uniform(-100, 100, (3, 500))
TO_LAI = np.array([[-1], [1], [-1]])
SCAN = Path("scan.nii")


@pytest.fixture
def folder(tmp_path):
    choice = {"Prisma": "a.grad", "12345": "b.coef", "Philips": None}
    return make_dataset(tmp_path, {"a.grad": SIEMENS, "b.coef": GE, "coils.json": json.dumps(choice)})


def theirs(folder, points):
    coil = coeffs.get_coefficients("siemens", str(folder / "a.grad"))
    return TO_LAI * np.array(unwarp_resample.eval_spherical_harmonics(coil, "siemens", TO_LAI * points)[0])


@pytest.mark.parametrize("table", [0, 25])
def test_the_tabulated_field_of_a_siemens_coil(folder, table):
    gradients = scan_gradients(folder / "a.grad", SCAN, {"TablePosition": [0, 0, table]})
    distortion = TabulatedDistortion.around(cube(50, 4.1), gradients.displacement)
    expected = theirs(folder, POINTS + np.array([[0], [0], [table]]))
    assert np.abs(expected).max() > 3
    np.testing.assert_allclose(distortion.apparent(POINTS) - POINTS, expected, atol=0.02)
    np.testing.assert_allclose(distortion.true(POINTS + expected), POINTS, atol=0.02)


def test_the_field_of_a_ge_coil(folder):
    terms = coeffs.create_txt_var_map(6)
    coeffs.coef_file_parse(str(folder / "b.coef"), terms)
    radius, *angles = unwarp_resample.cart2sph(*POINTS)
    metres = [unwarp_resample.ge_D(terms[f"alpha_{a}"], terms[f"beta_{a}"], radius / 1000, *angles, 0) for a in "xyz"]
    np.testing.assert_allclose(
        read_coil_file(folder / "b.coef").coil.displacement(POINTS), 1000 * np.array(metres), atol=0.001
    )


def test_ges_own_file_holds_whole_polynomials_of_centimetres(tmp_path):
    """Up to the fifth degree, these are TORTOISE's harmonics times its factors."""
    x, y, z = POINTS / 10
    r = x**2 + y**2
    expected = [
        1e-3 * x * z
        - 1.2e-4 * x * (4 * z**2 - r)
        - 9e-8 * x * (8 * z**4 - 12 * z**2 * r + r**2)
        + 1e-11 * x * (64 * z**6 - 240 * z**4 * r + 120 * z**2 * r**2 - 5 * r**3),
        -1e-4 * y * (4 * z**2 - r) + 2e-6 * y * z * (4 * z**2 - 3 * r),
        5e-4 * (2 * z**2 - r) - 5e-5 * z * (2 * z**2 - 3 * r) - 2e-8 * z * (8 * z**4 - 40 * z**2 * r + 15 * r**2),
    ]
    file = make_dataset(tmp_path, {"gw_coils.dat": GW_COILS}) / "gw_coils.dat"
    found = scan_gradients(file, SCAN, {"NonlinearGradientCorrection": False, "TablePosition": [0, 0, 0]})
    np.testing.assert_allclose(found.displacement(POINTS), 10 * np.array(expected), atol=1e-9)


@pytest.mark.parametrize("sidecar", [{}, {"Manufacturer": "GE MEDICAL SYSTEMS"}])
def test_a_ge_scan_that_was_corrected_in_its_planes_lay_with_its_middle_at_the_isocentre(tmp_path, sidecar):
    image = nibabel.Nifti1Image(np.zeros((3, 3, 11), "u1"), nibabel.affines.from_matvec(np.eye(3), [0, 0, 35]))
    make_dataset(tmp_path, {"gw_coils.dat": GW_COILS, "scan.nii": image})
    arguments = tmp_path / "gw_coils.dat", tmp_path / "scan.nii"
    whole = scan_gradients(*arguments, {"ImageType": ["ND"], "TablePosition": [0, 0, 0]})
    sidecar = sidecar | {"ImageOrientationPatientDICOM": [0, 1, 0, 0, 0, -1]}
    found = scan_gradients(*arguments, sidecar | {"ImageType": ["DIS2D"]})
    assert (whole.through_slices, found.through_slices) == (False, True)
    expected = whole.displacement(POINTS - [[0], [0], [40]]) * [[1], [0], [0]]
    np.testing.assert_allclose(found.displacement(POINTS), expected, atol=1e-9)


@pytest.mark.parametrize(("file", "maker"), [("gw_coils.dat", None), ("gw_coils.dat", "GE"), ("b.coef", "GE")])
def test_a_ge_scan_must_say_how_far_it_was_corrected(folder, file, maker):
    """dcm2niix writes the same sidecar whether or not the scanner corrected it in 3D."""
    make_dataset(folder, {"gw_coils.dat": GW_COILS})
    sidecar = {"Manufacturer": maker, "ImageType": ["ORIGINAL", "PRIMARY", "OTHER"]}
    with pytest.raises(InputError, match=r"scan.nii is from GE.* 2D or 3D"):
        scan_gradients(folder / file, SCAN, sidecar)
    assert scan_gradients(folder / file, SCAN, sidecar | {"ImageType": ["ORIGINAL", "DIS3D"]}) is None


@pytest.mark.parametrize(("name", "first_line"), [("avanto.coef", ""), ("AS82.coef", "# 0.25 m = R0\n")])
def test_a_siemens_coef_file_is_its_grad_file(folder, name, first_line):
    terms = re.findall(r"([AB])\( (\d), (\d)\) +(\S+) +([xyz])", SIEMENS)
    lines = (f"{'alpha' if kind == 'A' else 'beta'}_{axis} {n} {m} {value};" for kind, n, m, value, axis in terms)
    (folder / name).write_text(first_line + "\n".join(lines))
    found = scan_gradients(folder / name, SCAN, {"Manufacturer": "Siemens"})
    np.testing.assert_allclose(found.displacement(POINTS), theirs(folder, POINTS), atol=0.001)


def test_feet_first_the_head_meets_the_coil_turned_round(folder):
    turn = np.array([[-1], [1], [-1]])
    found = scan_gradients(folder / "a.grad", SCAN, {"PatientPosition": "FFS"}).displacement(POINTS)
    np.testing.assert_allclose(found, turn * theirs(folder, turn * POINTS), atol=0.001)


def test_a_scan_corrected_in_its_planes_is_unwarped_only_through_them(folder):
    sidecar = {"ImageType": ["DIS2D"], "NonlinearGradientCorrection": True}
    sagittal = sidecar | {"ImageOrientationPatientDICOM": [0, 1, 0, 0, 0, -1]}
    found = scan_gradients(folder / "a.grad", SCAN, sagittal).displacement(POINTS)
    np.testing.assert_allclose(found, theirs(folder, POINTS) * [[1], [0], [0]], atol=0.001)
    with pytest.raises(InputError, match="needs 6 numbers as ImageOrientationPatientDICOM"):
        scan_gradients(folder / "a.grad", SCAN, sidecar)


@pytest.mark.parametrize(
    ("sidecar", "radius"),
    [
        ({"ManufacturersModelName": "prisma", "Manufacturer": "SIEMENS"}, 250),
        ({"ManufacturersModelName": "Prisma", "DeviceSerialNumber": 12345}, 10),
        ({"Manufacturer": "Philips"}, None),
        ({"NonlinearGradientCorrection": True}, None),
        ({"ImageTypeText": ["ORIGINAL", "DIS2D", "DIS3D"]}, None),
    ],
)
def test_each_scanner_gets_its_file_and_corrected_scans_none(folder, sidecar, radius):
    found = scan_gradients(folder / "coils.json", SCAN, sidecar)
    assert (found and found.coil.radius_mm) == radius


@pytest.mark.parametrize(
    ("file", "sidecar", "message"),
    [
        ("coils.json", {"StationName": "MR2"}, "names no scanner of scan.nii. Add its sidecar's DeviceSerialNumber"),
        ("a.grad", {"Manufacturer": "GE"}, "is Siemens's, but scan.nii is from GE"),
        ("a.grad", {"TablePosition": 25}, "needs 3 numbers as TablePosition"),
    ],
)
def test_a_scan_that_does_not_fit_is_refused(folder, file, sidecar, message):
    with pytest.raises(InputError, match=message):
        scan_gradients(folder / file, SCAN, sidecar)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("c.grad", SIEMENS.replace("0.25 m = R0", ""), "no line such as"),
        ("c.grad", SIEMENS.replace("0.015", "0,015"), "is no coefficient"),
        ("c.grad", GE, "holds no coefficients in Siemens's form"),
        ("c.coef", "alpha_x 3 1 -0.08", "Check its units"),
        ("c.coef", "alpha_x 3 1 -0.08", "0.25 m = R0"),
        ("gw_coils.dat", GW_COILS.replace("TYPE            1", "TYPE 3"), "only 1 is understood"),
        ("gw_coils.dat", GW_COILS.replace("DELTA 0.0", "DELTA 0.2"), "only 0 is understood"),
        ("c.txt", SIEMENS, "neither"),
    ],
)
def test_a_bad_file_stops_the_run_at_once(tmp_path, name, text, message):
    raw = make_dataset(tmp_path / "raw", {name: text} | {t1w("01", n): None for n in (1, 2)})
    with pytest.raises(UsageError, match=f"{name}.*{message}"):
        read_coil_file(raw / name)
    assert run(raw, tmp_path / "out", "participant", "--gradient-coefficients", raw / name) == 2
