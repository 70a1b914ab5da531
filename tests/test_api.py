"""`measure_change`. tests/participant/test_participant.py compares its numbers with the command line's."""

import doctest
from datetime import date, timedelta
from types import SimpleNamespace

import nibabel
import numpy as np
import pandas as pd
import pytest
from studies import made_up_record

import bsiapp
from bsiapp import api
from bsiapp.bids.nifti import read_volume
from bsiapp.bids.sidecars import read_sidecars
from bsiapp.images.checks.protocol import protocol_findings
from bsiapp.study.results.view import Results
from bsiapp.study.tables.visit import Time, Visit


def image(value=1.0):
    return nibabel.Nifti1Image(np.full((4, 4, 4), value, "f4"), np.eye(4))


@pytest.fixture
def given(monkeypatch):
    """What the pipeline is given for these arguments: its visits, their voxels, and the settings."""

    def call(*arguments, **options):
        seen = SimpleNamespace()

        def measure(_, visits, settings, progress):
            seen.settings = settings
            seen.voxels = [[read_volume(path).data for path in visit.scans] for visit in visits]
            return SimpleNamespace(record=made_up_record(comparisons=[]), analysis=None, measured=[])

        def results(record, visits, copies, of=Results.of):
            seen.visits = visits
            return of(record, visits, copies)

        monkeypatch.setattr(api, "Results", SimpleNamespace(of=results))
        monkeypatch.setattr(api, "measure_participant", measure)
        assert "remedy" in bsiapp.measure_change(*arguments, **options).findings
        return seen

    return call


@pytest.mark.parametrize(
    "times",
    [
        [72.5, 70.5],
        np.array([2, 0]),
        [timedelta(730.5), timedelta(0)],
        ["2021-12-31T12:00", date(2020, 1, 1)],
        pd.Series(pd.to_datetime(["2021-12-31 12:00", "2020-01-01 00:00"]), index=[7, 3]),
    ],
)
def test_times_of_any_kind_set_the_order(given, times):
    seen = given([image(1), image(2)], times)
    assert [(each.session, each.time.days) for each in seen.visits] == [("ses-2", 0), ("ses-1", pytest.approx(730.5))]
    assert [runs[0].mean() for runs in seen.voxels] == [2, 1]


def test_with_an_unknown_time_the_order_is_the_given_one(given):
    seen = given({"late": image(), "lost": [image(), image()], "early": image()}, [1, None, 0], age_years=6)
    assert [(each.session, len(each.scans)) for each in seen.visits] == [("late", 1), ("lost", 2), ("early", 1)]
    assert seen.visits[1].time is None
    assert seen.settings.growing


def test_an_image_in_memory_keeps_its_values_whatever_its_header_stores(given):
    header, values = nibabel.Nifti1Header(), np.random.default_rng(0).random((4, 4, 4), "f4")
    header.set_data_dtype("u1")
    seen = given([nibabel.Nifti1Image(values, np.eye(4), header), nibabel.MGHImage(values, np.eye(4))])
    np.testing.assert_array_equal(seen.voxels, [[values]] * 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([[]], "images is empty"),
        ([[image(), np.ones((4, 4, 4))]], "ses-2 is no scan"),
        ([[image(), "absent.nii"]], "absent.nii” doesn't exist"),
        ([[__file__, __file__]], "is no NIfTI"),
        ([[image(), nibabel.Nifti1Image(np.ones((4, 4, 4)), None)]], "ses-2 has no affine"),
        ([[nibabel.Nifti1Image(np.ones((4, 4)), np.eye(4)), image()]], "^visit-1_run-1_T1w.nii has the shape"),
        ([[image(), image()], [0]], "2 visits and 1 times"),
        ([[image(), image()], [0, 365]], "years under 100"),
        ([[image(), image()], [0, "2020-01-01"]], "all of one kind"),
        ([[image(), image()], ["01/02/2020", "01/02/2021"]], "such as 2020-01-31"),
        ([[image(), image()], None, "liver"], "Choose among brain"),
        ([[image(), image()], None, "brain", "siena"], "Choose among robust"),
    ],
)
def test_a_wrong_argument_is_named(given, arguments, message):
    with pytest.raises(ValueError, match=message):
        (bsiapp.measure_change if "shape" in message else given)(*arguments)


def test_a_loose_scan_takes_no_sidecar_from_the_folders_above(tmp_path):
    scan = tmp_path / "study/visit/T1w.nii"
    scan.parent.mkdir(parents=True)
    (tmp_path / "study/T1w.json").write_text('{"EchoTime": 1}')
    scan.with_suffix(".json").write_text('{"FlipAngle": 9}')
    assert read_sidecars(None, scan) == {"FlipAngle": 9}
    (tmp_path / "study/dataset_description.json").write_text("{}")
    assert read_sidecars(None, scan) == {"EchoTime": 1, "FlipAngle": 9}


@pytest.mark.parametrize(("start", "codes"), [("scan", []), ("sub-1_acq", ["protocol"])])
def test_only_a_bids_name_tells_of_the_protocol(tmp_path, start, codes):
    paths = [tmp_path / f"{start}-{word}_T1w.nii" for word in ("early", "late")]
    for path in paths:
        image().to_filename(path)
    visits = [Visit(f"ses-{n}", (path,), Time(n, "a test")) for n, path in enumerate(paths)]
    assert [each.code for each in protocol_findings(None, visits)] == codes


@pytest.mark.slow
def test_the_example_runs(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    failed, attempted = doctest.testmod(api)
    assert attempted > failed == 0
