"""Times in the forms that published studies have. The values are made up; the headers follow real tables."""

import json

import pandas as pd
import pytest
from helpers import make_dataset, t1w

from bsiapp.common.errors import InputError
from bsiapp.dataset.finding import Dataset
from bsiapp.study.results.plausibility import time_findings
from bsiapp.study.tables.visit import growing_age


def tsv(text):
    return text.replace("|", "\t").replace(" / ", "\n") + "\n"


def scans_tsv(*times):
    return {
        f"sub-01/ses-{n}/sub-01_ses-{n}_scans.tsv": tsv(f"filename|acq_time / anat/sub-01_ses-{n}_T1w.nii.gz|{time}")
        for n, time in enumerate(times, 1)
    }


def own(text):
    return {"sub-01/sub-01_sessions.tsv": tsv(text)}


def everyones(text, described=None):
    return {"participants.tsv": tsv(text), "participants.json": json.dumps(described or {})}


def visits(root, labels, files, given=None):
    make_dataset(root, dict.fromkeys(t1w("01", label) for label in labels.split()) | files)
    if given:
        (root / "visits.csv").write_bytes(given if isinstance(given, bytes) else tsv(given).encode())
    dataset = Dataset.open(root, visits_file=root / "visits.csv" if given else None)
    dataset.check_lists()
    if given:  # each table that is given is also remembered rightly
        dataset.given.remember(root / "derivatives/out", dataset.tables)
        again = Dataset.open(root, output=root / "derivatives/out").visits("sub-01")
        assert (list(days(again).items()), codes(again)) == (
            list(days(dataset.visits("sub-01")).items()),
            codes(dataset.visits("sub-01")),
        )
    return dataset.visits("sub-01")


def days(found):
    """By label, in the order found."""
    first = min((visit.time.days for visit in found if visit.time), default=0)
    return {visit.session[4:]: visit.time and round(visit.time.days - first) for visit in found}


def codes(found):
    return {each.code for each in time_findings(found)}


def test_every_layout_gets_its_answer(shared_data):
    layouts = sorted((shared_data / "layouts").iterdir())
    assert len(layouts) >= 10
    for root in layouts:
        expected = pd.read_csv(root / "sourcedata/expected.tsv", sep="\t")
        expected = [(name[4:], None if pd.isna(day) else day) for name, day in expected.to_numpy()]
        assert list(days(Dataset.open(root).visits("sub-01")).items()) == expected, root.name


WAVES = "participant_id|AgeCog_W1|AgeMRI_W1|AgeMRI_W2|CogW1toW2|MRIW1toW2|MRIW2toW3|MRIW1toW3 / sub-01|21|22|27|3|"
IN_YEARS = {name: {"Units": "years"} for name in ("CogW1toW2", "MRIW1toW2", "MRIW2toW3", "MRIW1toW3")}


@pytest.mark.parametrize(
    ("labels", "files", "expected"),
    [
        ("wave1 wave2 wave3", everyones(WAVES + "4|2|6", IN_YEARS), [0, 1461, 2192]),
        ("wave1 wave3", everyones(WAVES + "n/a|n/a|8", IN_YEARS), [0, 2922]),
        ("wave1 wave3", everyones(WAVES + "4|4|n/a", IN_YEARS), [0, 2922]),
        (
            "T1 T2",
            everyones(
                "participant_id|age_ses-T1_phenotype|age_ses-T1_dwi|age_ses-T1_T1w|age_ses-T1_Rhyme_run-02|"
                "age_ses-T2_phenotype|age_ses-T2_dwi|age_ses-T2_T1w / sub-01|9.5|10.7|10.25|11|13.3|13.9|12.25"
            ),
            [0, 730],
        ),
        ("1 2", everyones("participant_id|Age_1|AgeMRI_1|Age_2|AgeMRI_2 / sub-01|60.1|60.5|63|61.5"), [0, 365]),
        ("01 02", everyones("participant_id|age|age_ses02 / sub-01|20.5|21.5"), [0, 365]),
        ("01 02", everyones("participant_id|Age_Sess1|Days-bet-Sess|Age_Sess2 / sub-01|20|95|20"), [0, 95]),
        ("01 02", everyones("participant_id|days_interval_between_ses01_and_ses02 / sub-01|1200"), [0, 1200]),
        (
            "1 2 3",
            everyones("participant_id|months_injury_time1|months_time1_time2|months_time2_time3 / sub-01|3|4|8"),
            [0, 122, 365],
        ),
        ("1 2", everyones("participant_id|scanning_date1|scanning_date2 / sub-01|2019-01-05|2019-03-06"), [0, 60]),
        ("BL FU", everyones("participant_id|age_baseline|age_followup / sub-01|70|71.5 / sub-02|60.2|61"), [0, 548]),
        ("pre post", everyones("participant_id|ses-pre_date|ses-post_date / 1|2019-01-05|2019-03-06"), [0, 60]),
        (
            "01 02",
            everyones("group|participant_id|session_id|scan_date(mm/dd/year) / a|01|1|07/12/2019 / a|01|2|1/7/2020"),
            [0, 179],
        ),
        (
            "1 2",
            everyones("participant_id|session|date / 1|1|01/02/2020 / 1|2|03/04/2020 / 2|1|13/01/2020"),
            [0, 62],
        ),
        (
            "1 2",
            everyones("participant_id|session|date / 1|1|01.02.20 / 1|2|03.04.20", {"date": {"Units": "MM.DD.YY"}}),
            [0, 62],
        ),
        ("wave1 wave2", everyones("participant_id|wave|age_at_scan / sub-01|1|70.25 / sub-01|2|71.25"), [0, 365]),
        (
            "01 02",
            {"participants.tsv": tsv('"participant_id|session|age_months" / "sub-01|1|6.5" / "sub-01|2|18.5"')},
            [0, 365],
        ),
        ("1 2", {"sessions.tsv": tsv("participant_id|session_id|age_at_visit / 1|1|22.5 / 1|2|23.5")}, [0, 365]),
        ("1 2", {"study-X_desc-participants.tsv": tsv("participant_id|session|age / 1|1|9.5 / 1|2|10.5")}, [0, 365]),
        ("a b", own("session_id|years / ses-a|0 / ses-b|2"), [0, 730]),
        ("a b", own("session_id|month / ses-a|0 / ses-b|12"), [0, 365]),
        ("a b", own("session_id|days_post_stroke / ses-a|14 / ses-b|374"), [0, 360]),
        ("a b", own("session_id|age / ses-a|070Y / ses-b|852 months"), [0, 365]),
        ("a b", own("session_id|year|month|day / ses-a|1901|3|27 / ses-b|1902|3|5"), [0, 343]),
        ("1 2", scans_tsv("1877-07-12T20:55:80", "1878-07-12T20:46:47"), [0, 365]),
        ("1 2", scans_tsv("1900-01-01T10:00:00", "1901-01-01T10:00:00"), [0, 365]),
        (
            "1 2",
            {name: text.replace("T1w", "T2w") for name, text in scans_tsv("2001-01-05", "2001-03-06").items()},
            [0, 60],
        ),
        (
            "1 2",
            {
                t1w("01", n)[:-6] + "json": json.dumps({"AcquisitionDateTime": f"201{n}-03-04T09:27:4.11"})
                for n in (1, 2)
            },
            [0, 366],
        ),
        ("20010301T0915 20020405T1000", {}, [0, 400]),
        ("W0 W12", {}, [0, 84]),
        ("d0 d1", {}, [0, 1]),
        ("M00 M12", {"sub-01/sub-01_sessions.tsv": b"\xff\xfe\x00"}, [0, 365]),
    ],
)
def test_a_published_form_gives_its_times(tmp_path, labels, files, expected):
    assert list(days(visits(tmp_path, labels, files)).items()) == list(zip(labels.split(), expected, strict=True))


@pytest.mark.parametrize(
    ("labels", "files", "said"),
    [
        ("1 2", scans_tsv("1925-01-01T16:20:00", "1925-01-01T08:45:00"), "placeholder"),
        ("1 2", scans_tsv("1900-01-01T23:30:00-05:00", "1900-01-01T08:00:00-05:00"), "placeholder"),
        ("1 2", scans_tsv("1900-01-01T10:00:00", "2019-05-06T08:45:00"), ""),
        ("1 2", scans_tsv("16:20:00", "08:45:00"), ""),
        ("1 2", own("session_id|day / 1|27 / 2|5"), "calendar's day"),
        ("1 2", own("session_id|month|day / 1|0|27 / 2|3|0"), ""),
        ("1 2", own("session_id|year / 1|2019 / 2|2021"), "calendar's year"),
        ("1 2", own("session_id|cycle_day|years_education|days_since_menses / 1|0|12|20 / 2|14|13|3"), ""),
        ("1 2", own("session_id|age / 1|6.7 / 2|74.4"), "age_months"),
        ("1 2", own("session_id|age / 1|adult / 2|adult"), "not a number"),
        ("1 2", everyones("participant_id|session|age / 1|1|10.68 / 1|2|10.68"), "the same at every visit"),
        ("1 2", everyones("participant_id|session|date / 1|1|01/02/2020 / 1|2|03/04/2020"), "order of day and month"),
        ("01 02", everyones("participant_id|age|age_ses02 / sub-01|25|26"), "whole years"),
        ("5 7", everyones("participant_id|ses-5_date_ST|ses-7_date_ST / sub-01|1814-07-31|1816-08-23"), "date_ST"),
        ("wave1 wave2", everyones(WAVES + "4|2|6"), "has no unit"),
        ("0 1 2", everyones("participant_id|age_1|age_2|age_3 / sub-01|60.5|61.5|62.5"), ""),
        ("1 2 3", everyones("participant_id|days_between_scans / sub-01|100"), ""),
        ("1 2", {"participants.tsv": "no table"}, "no header"),
        ("W1 W2", {}, "may count visits"),
        ("w1 w4", {}, "may count visits"),
        ("M1 M2 M3", {}, "may count visits"),
        ("19250101a 19250101b", {}, "placeholder"),
    ],
)
def test_no_time_is_invented_and_the_labels_keep_the_order(tmp_path, labels, files, said):
    found = visits(tmp_path, labels, files)
    assert list(days(found).items()) == [(label, None) for label in labels.split()]
    assert said in " ".join(text for _, text in found[0].remarks)


def test_a_faulty_table_is_named_and_stops_nothing_when_another_serves(tmp_path):
    files = scans_tsv("2001-01-05", "2001-03-06") | own("session_id|acq_time / 1|01/02/2020 / 2|03/04/2020")
    found = visits(tmp_path, "1 2", files)
    assert days(found) == {"1": 0, "2": 60}
    assert "'01/02/2020', the order of day and month" in found[0].remarks[0].text


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (scans_tsv("2019-12-17", "2019-01-07"), {"time-order"}),
        (scans_tsv("1900-03-01", "1900-05-01") | own("session_id|age / 1|70 / 2|73"), {"time-conflict"}),
        (scans_tsv("1900-03-01", "1901-05-01") | own("session_id|age / 1|70 / 2|72"), set()),
    ],
)
def test_times_that_contradict_the_labels_or_each_other_warn(tmp_path, files, expected):
    assert codes(visits(tmp_path, "1 2", files)) == expected


DATED = scans_tsv("2001-01-01", "2002-01-01", "2003-01-01")


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("participant_id|session_id|days / 1|1|50 / 1|2|0 / 1|3|70", {"2": 0, "1": 50, "3": 70}),
        ("participant_id|session_id|days / 1|1|0 / 1|2|365 / 1|3|n/a", {"1": 0, "2": 365, "3": None}),
        ("participant_id|session_id|days / 1|1|0 / 1|2|365", {"1": 0, "2": 365, "3": 730}),
        ("participant_id|session_id|days / 1|1|0 / 1|2|100", {"1": 0, "2": 100, "3": None}),
        ("participant_id|session_id|scan_date / 1|2|2002-02-01", {"1": 0, "2": 396, "3": 730}),
        ("participant_id|group / 1|AD", {"1": 0, "2": 365, "3": 730}),
        ("participant_id|age_ses-1|age_ses-2|age_ses-3 / 1|60.5|61|63", {"1": 0, "2": 183, "3": 913}),
        (
            "participant_id|session_id|days|time_source|months / 1|1|0|x|0 / 1|2|365|x|6 / 1|3|730|x|24",
            {"1": 0, "2": 183, "3": 730},
        ),
        (
            "Participant ID;Session ID;Days\r\n1;1;0\r\n1;2;9,5\r\n1;3;20\r\n;;\r\n".encode("utf-16"),
            {"1": 0, "2": 10, "3": 20},
        ),
    ],
)
def test_the_users_times_outrank_the_datasets(tmp_path, given, expected):
    assert list(days(visits(tmp_path, "1 2 3", DATED, given)).items()) == list(expected.items())


@pytest.mark.parametrize(("later", "nominal"), [(365.25, True), (380, False)])
def test_a_planned_time_stays_planned_until_it_is_edited(tmp_path, later, nominal):
    source = "the session's label (planned)"
    given = f"participant_id|session_id|days|time_source / 1|M00|0|{source} / 1|M12|{later}|{source}"
    assert [visit.time.nominal for visit in visits(tmp_path, "M00 M12", {}, given)] == [nominal] * 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("participant_id|session_id|date / 1|1|01/02/2020 / 1|2|03/04/2020", "visits.csv.*'01/02/2020'"),
        ("participant_id|session_id|days / 1|1|0 / 1|2|1,200", "visits.csv.*'1,200'"),
        ("participant_id|session_id|days / 1|1|0 / 1|1|5", "two values of days"),
        ("participant_id|session_id|days / 1|1|0 / |2|5", "a row without participant_id"),
        ("participant_id|session_id|days / 7|1|0 / 7|2|5", "none of the participants"),
    ],
)
def test_a_mistake_in_the_users_table_stops_the_run(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        visits(tmp_path, "1 2 3", DATED, given)


def test_a_participant_in_the_users_table_is_not_refused_for_the_datasets(tmp_path):
    files = own("session_id|acq_time / 1|2020 / 2|2021")
    assert days(visits(tmp_path, "1 2", files, "participant_id|session_id|days / 1|1|n/a")) == {"1": None, "2": None}


@pytest.mark.parametrize(
    ("files", "age"),
    [
        (everyones("participant_id|age / sub-01|7"), 7),
        (everyones("participant_id|age (5-year bins) / sub-01|10-15"), 10),
        (everyones("participant_id|age / sub-01|96", {"age": {"Units": "months"}}), 8),
        (everyones("participant_id|age_ses-1_phenotype|age_ses-2_phenotype / sub-01|9.5|12"), 9.5),
        (everyones("participant_id|birthdate|ses-1_date_ST / sub-01|1809-08-09|1814-08-09"), 5),
        (own("session_id|age / 1|17.5 / 2|19"), 17.5),
        (own("session_id|age / 0|12 / 1|18 / 2|19"), None),
        (everyones("participant_id|age|age_at_onset|years_education / sub-01|45|12|9"), None),
        (everyones("participant_id|age_at_onset|gestational_age / sub-01|12|9"), None),
        (everyones("participant_id|age / sub-01|0"), None),
    ],
)
def test_the_age_says_whether_the_skull_may_grow(tmp_path, files, age):
    assert growing_age(visits(tmp_path, "1 2", files)) == age


@pytest.mark.parametrize(
    ("files", "said"),
    [
        (own("session_id|years / 1|0 / 2|-4"), "line 3: years '-4' is before the start.*--missing-values -4"),
        (own("session_id|months / 1|0 / 2|999"), "line 3: months '999' lies 83 years.*--missing-values 999"),
        (own("session_id|days / 1|0 / 2|-999"), "line 3: days '-999'.*--missing-values -999"),
        (own("session_id|age / 1|70.5 / 2|999"), "line 3: age '999' is no possible age"),
        (own("session_id|days / 1|0 / 2|1.096"), "line 3: days '1.096'"),
    ],
)
def test_an_impossible_time_in_the_dataset_refuses_its_participant(tmp_path, files, said):
    with pytest.raises(InputError, match=said):
        visits(tmp_path, "1 2", files)
    code = next(iter(files.values())).split()[-1]
    assert days(Dataset.open(tmp_path, missing_values=[code]).visits("sub-01")) == {"1": None, "2": None}


def test_an_impossible_age_stops_the_users_table_and_is_noted_in_the_datasets(tmp_path):
    found = visits(tmp_path, "1 2 3", DATED | everyones("participant_id|age / sub-01|-4"))
    assert "participants.tsv, line 2: age '-4' is no possible age" in found[0].remarks[0].text
    with pytest.raises(InputError, match="line 2: age '999' is no possible age"):
        visits(tmp_path, "1 2 3", DATED, "participant_id|age / 1|999")


@pytest.mark.parametrize(
    ("files", "changed"),
    [
        (own("session_id|field_strength / 1|1.5 / 2|3"), True),
        (own("session_id|field_strength / 1|3T / 2|2.89"), False),
        (everyones("participant_id|scanner_W1|scanner_W2 / sub-01|Trio|Prisma"), True),
        (own("session_id|scanner_operator|pet_scanner / 1|a|b / 2|c|d"), False),
    ],
)
def test_a_column_of_scanners_warns_the_participant_too(tmp_path, files, changed):
    assert ("scanner" in codes(visits(tmp_path, "1 2", files))) == changed


def test_phenotypes_give_an_age_and_only_the_mris_dates(tmp_path):
    table = tsv("participant_id|session_id|age|{} / sub-01|1|9|2020-01-01 / sub-01|2|10|2020-12-31")
    for name, expected in (("mri_date", [0, 365]), ("date", [None, None])):
        found = visits(tmp_path, "1 2", {"phenotype/a.tsv": table.format(name)})
        assert (list(days(found).values()), growing_age(found)) == (expected, 9)


def test_what_version_0_12_remembered_still_serves(tmp_path):
    rows = [
        {
            "participant_id": "sub-01",
            "session_id": f"ses-{n}",
            "LeastAge": "9.5",
            "group": "AD",
            "Days": day,
            "Source": "days in v.csv",
        }
        for n, day in ((1, "400.0"), (2, "0.0"))
    ]
    saved = {
        "Given": "v.csv",
        "Columns": ["participant_id", "session_id", "group"],
        "Asked": [],
        "Withheld": [],
        "Rows": rows,
    }
    make_dataset(
        tmp_path,
        {t1w("01", 1): None, t1w("01", 2): None, "derivatives/out/given.json": json.dumps({"--visits": saved})},
    )
    found = Dataset.open(tmp_path, output=tmp_path / "derivatives/out").visits("sub-01")
    assert (list(days(found).items()), growing_age(found)) == ([("2", 0), ("1", 400)], 9.5)
