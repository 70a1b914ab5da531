import json

import pytest
from helpers import make_dataset, t1w

from bsiapp.common.errors import InputError
from bsiapp.dataset.finding import Dataset


def visits(root, table, labels=("1", "2"), files=None):
    files = dict.fromkeys(t1w("01", label) for label in labels) | (files or {})
    return Dataset.open(make_dataset(root, files | ({"sub-01/sub-01_sessions.tsv": table} if table else {}))).visits(
        "sub-01"
    )


def sessions_tsv(**columns):
    rows = zip(["session_id", "ses-1", "ses-2"], *([name, *values] for name, values in columns.items()), strict=True)
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("columns", "days", "source"),
    [
        ({"acq_time": ["2020-01-01", "2020-03-01"], "days": [0, 5]}, 60, "acq_time"),
        ({"acq_time": ["2020-01-01T12:00:00Z", "2020-01-02T12:00:00.5+06:00"]}, 0.75, "acq_time"),
        ({"acq_time": ["1850-06-01T08:00:00", "1851-06-01T08:00:00"]}, 365, "acq_time"),
        ({"acq_time": ["1/2/2020 10:00", "13/2/2020 10:00"]}, 12, "acq_time"),
        ({"acq_time": ["2/1/2020", "2/13/2020"]}, 12, "acq_time"),
        ({"acq_time": ["1 Feb 2020", "March 1, 2020"]}, 29, "acq_time"),
        ({"acq_time": ["2020/02/01", "2020/03/01"]}, 29, "acq_time"),
        ({"acq_time": ["2020-01-01", "n/a"], "days_from_baseline": [0, 400]}, 400, "days_from_baseline"),
        ({"acq_time": ["1900-01-01"] * 2, "Day": [-3, 7], "examination_date": ["2020-01-01", "2020-01-02"]}, 10, "day"),
        ({"examination_date": ["2020-01-01", "2020-01-31"], "age": [70.1, 71.3]}, 30, "examination_date"),
        ({"age": [70, 71.5], "days_since_last_visit": [100, 300]}, 1.5 * 365.25, "age"),
        ({"age": ["7.025E+01", "7.125E+01"]}, 365.25, "age"),
        ({"age": ["70,25", "71,25"]}, 365.25, "age"),
    ],
)
def test_sources_of_time_in_their_order(tmp_path, columns, days, source):
    first, second = visits(tmp_path, sessions_tsv(**columns))
    assert second.time.days - first.time.days == pytest.approx(days, abs=1e-3)
    assert first.time.source == f"{source} in sub-01_sessions.tsv"


@pytest.mark.parametrize("ages", [[70, 72], ["70.0", "72.0"], [87.4, 89], [88.2, "89+"], [70.5, 70.5], ["n/a", "n/a"]])
def test_whole_and_capped_ages_give_no_interval(tmp_path, ages):
    assert [visit.time for visit in visits(tmp_path, sessions_tsv(age=ages))] == [None, None]


@pytest.mark.parametrize("sidecar", ["sessions.json", "sub-01/sub-01_sessions.json"])
@pytest.mark.parametrize(
    ("unit", "ages", "days"),
    [("month", [89, 107], 1.5 * 365.25), ("Weeks", [3000, 3010], 70), ("yr", [7, 7.5], 182.625)],
)
def test_age_has_the_units_of_its_sidecar(tmp_path, sidecar, unit, ages, days):
    first, second = visits(tmp_path, sessions_tsv(age=ages), files={sidecar: json.dumps({"age": {"Units": unit}})})
    assert second.time.days - first.time.days == pytest.approx(days)


def test_an_unknown_unit_is_refused(tmp_path):
    with pytest.raises(InputError, match="gives age in 'lustrum'"):
        visits(tmp_path, sessions_tsv(age=[14.1, 14.3]), files={"sessions.json": '{"age": {"Units": "lustrum"}}'})


@pytest.mark.parametrize(
    ("labels", "days"),
    [
        (("M000", "M012"), 365.25),
        (("d0129", "d0757"), 628),
        (("baseline", "6wk"), 42),
        (("baselineYear1Arm1", "2YearFollowUpYArm1"), 730.5),
    ],
)
def test_labels_give_a_nominal_time(tmp_path, labels, days):
    first, second = visits(tmp_path, None, labels)
    assert (second.time.days - first.time.days, first.time.nominal) == (days, True)


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["01/02/2020", "03/04/2021"], "'01/02/2020', the order of day and month is unclear"),
        (["13/02/2020", "02/13/2021"], "the order of day and month is unclear"),
        (["2020", "2021"], "not a whole date"),
        (["2020-03", "2021-03"], "not a whole date"),
        (["43831", "44197"], "not a whole date"),
        (["13/02/20", "13/02/21"], "four-digit year"),
    ],
)
def test_unclear_dates_are_refused_by_name(tmp_path, dates, message):
    with pytest.raises(InputError, match=f"sub-01_sessions.tsv.*{message}"):
        visits(tmp_path, sessions_tsv(acq_time=dates))


def test_dates_shifted_differently_in_two_files_are_not_mixed(tmp_path):
    files = {"sub-01/ses-1/sub-01_ses-1_scans.tsv": "filename\tacq_time\nanat/sub-01_ses-1_T1w.nii.gz\t1920-05-05\n"}
    first, second = visits(tmp_path, sessions_tsv(acq_time=["2020-01-01", "2020-03-01"]), files=files)
    assert second.time.days - first.time.days == 60


@pytest.mark.parametrize(
    "content",
    [
        "session_id\tdays\r\nses-01\t0\r\nses-02\t40.5\r\n".encode("utf-16"),
        "\ufeffMy study\n\n Session ID ;Days;\n1;0;\n;;\n2;40,5;\n".encode(),
        "session_id\tdays\tnote\nses-01\t0\tété\nses-02\t40.5\n".encode("cp1252"),
        b'"session_id","days"\r"ses-01","0"\r"ses-02"," 4.05E1"',
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, content):
    assert [visit.time.days for visit in visits(tmp_path, content, ("01", "02"))] == [0, 40.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("session_id\tdays\nses-1\t0\nses-2\t1,200\n", "could be read two ways"),
        ("session_id\tdays\nses-1\t0\nses-1\t5\n", "two values of days"),
        ('session_id\tnote\tdays\nses-1\t"odd\t0\nses-2\tfine\t5\n', "never closed"),
        ("label\tdays\n1\t0\n", "no header with session_id"),
        ("session_id\tage\n1\t840.5\n2\t852.5\n", "line 2: age .840.5. is no possible age.*age_months"),
    ],
)
def test_ambiguous_tables_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        visits(tmp_path, content)
