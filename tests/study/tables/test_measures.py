"""Other tools' tables of two people at two visits, in the forms that people have them."""

import pytest
from helpers import make_dataset

from bsiapp.common.errors import InputError, UsageError
from bsiapp.study.tables.cohort import Cohort
from bsiapp.study.tables.given import Given
from bsiapp.study.tables.measures import read_measures

ML = [4.0, 3.9, 3.0, 2.8]
ASEG = "Measure:volume\tLeft-Hippocampus\t5th-Ventricle\tSurfaceHoles\tEstimatedTotalIntraCranialVol\n" + "".join(
    f"{{{n}}}\t{1000 * ml}\t0.0\t20\t1500000\n" for n, ml in enumerate(ML)
)


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip("1122", *columns, strict=True))])


def read(root, text, words=(), files=None):
    return read_measures(
        make_dataset(root, {"t.csv": text} | (files or {})) / "t.csv",
        words,
        root,
        {"sub-01": [], "sub-02": []},
        Given(),
    )


def cohort(found):
    return Cohort(found.tables, {name: [visit.session for visit in own] for name, own in found.visits.items()})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table("subject,months,hippocampus_ml,MMSE", [0, 24] * 2, ML, [30, 29, 25, 20]), []),
        (
            table(
                "RID,VISCODE,AGE,Years_bl,Hippocampus (mm³)",
                ["bl", "m24"] * 2,
                [70.1] * 4,
                [0, 2] * 2,
                [1000 * v for v in ML],
            ),
            [],
        ),
        (
            table(
                "Subject ID,Visit,MR Delay,Age,eTIV,Hippocampus", "1212", [0, 730.5] * 2, [70, 72] * 2, [1500] * 4, ML
            ),
            [],
        ),
        (table("id,scan_date,roi,volume", ["2020-01-01", "2021-12-31T12:00"] * 2, "hhhh", [1000 * v for v in ML]), []),
        (table("participant_id,Years_bl,years,thickness,region,volume_ml", "0909", "0202", "2222", "hhhh", ML), []),
        (table("participant,age,region,thickness", [70.5, 72.5] * 2, "hhhh", ML), []),
        (table("Code,T,HV", [0, 24] * 2, [1000 * v for v in ML]), ["participant=code", "months=T", "volume_mm3=HV"]),
        (table("id,age,x1,y", [70, 72] * 2, ML, ML), ["age=age", "regions=x*", "unit=ml"]),
        (ASEG.format(*(f"sub-0{n}_ses-M{m}.long.sub-0{n}" for n in "12" for m in ("00", "24"))), []),
        (ASEG.format(*(f"sub-0{n}_ses-{m}" for n in "12" for m in "ab")).replace("\t", " "), []),
        (
            "lh.aparc.thickness\tlh_insula_thickness\teTIV\tyears\n"
            + "".join(f"{n}{y}.long.{n}\t{v}\t15e5\t{y}\n" for n, y, v in zip("1122", "0202", ML, strict=True)),
            [],
        ),
    ],
)
def test_each_form_gives_the_same_volumes(tmp_path, text, words):
    files = {f"sub-0{n}/sub-0{n}_sessions.tsv": "session_id\tdays\na\t0\nb\t730.5\n" for n in "12"}
    volumes = read(tmp_path, text, words, files).volumes
    assert volumes.participant_id.tolist() == ["sub-01", "sub-01", "sub-02", "sub-02"]
    assert volumes.volume_ml.tolist() == pytest.approx(ML)
    assert volumes.years.diff()[1::2].tolist() == pytest.approx([2, 2])


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        (table("Code,years,brain_ml", "0202", ML), "participant_id=COLUMN"),
        (table("id,time,brain_ml", "0202", ML), "months=COLUMN"),
        (table("id,age,brain_ml", [70, 72] * 2, ML), "or age"),
        (table("id,years,HV", "0202", ML), "regions=COLUMN"),
        (table("id,years,amygdala", "0202", [1500] * 4), "unit=ml"),
        (ASEG.format(*"abcd"), "named like sub-01_ses-1"),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_flag_that_settles_it(tmp_path, text, flag):
    with pytest.raises(InputError, match=flag):
        read(tmp_path, text)


@pytest.mark.parametrize(("word", "message"), [("years", "ROLE=COLUMN"), ("days=T", "no column T"), ("unit=l", "ml")])
def test_a_wrong_choice_of_columns(tmp_path, word, message):
    with pytest.raises(UsageError, match=message):
        read(tmp_path, table("id,years,brain_ml", "0202", ML), [word])


def test_all_bad_rows_are_named_at_once(tmp_path):
    text = table("id,session,years,brain_ml", "1211", [0, "two", 0, 0], ["1.2.3", -4, 3, 2]) + "\n,1,0,5"
    with pytest.raises(InputError) as error:
        read(tmp_path, text)
    for fault in (
        "2: brain_ml '1.2.3'",
        "3: years 'two'",
        "3: brain_ml '-4'",
        "4: brain_ml '3' stands in one of two different rows for sub-02 ses-1",
        "5: brain_ml '2'",
        "6: brain_ml '5' has no participant_id",
    ):
        assert f"line {fault}" in str(error.value)


@pytest.mark.parametrize(
    ("text", "values", "units"),
    [
        (table("id,years,brain", "0202", [f"{v} ml" for v in ML]), ML, {}),
        (table("id,years,brain", "0202", ["4000 mm³", "3.9 ml", "3.0ml", "2.8 cm3"]), ML, {}),
        (table("id,years,insula (mm²)", "0202", [1000 * v for v in ML]), [1000 * v for v in ML], {"insula": "mm2"}),
        (table("id,years,region,value", "0202", ["lh_insula_area"] * 4, ML), ML, {"lh_insula_area": "mm2"}),
        (table("id,years,insula", "0202", ML), ML, {"insula": "unknown"}),
        (
            table("id,years,lh_insula,lh_cuneus,lh_fusiform", "0202", ML, ML, ML),
            ML * 3,
            dict.fromkeys(["lh_insula", "lh_cuneus", "lh_fusiform"], "mm"),
        ),
        *(
            (
                f"lh.aparc.{kind},lh_insula,years\n"
                + "".join(f"{n}{y}.long.{n},{v},{y}\n" for n, y, v in zip("1122", "0202", ML, strict=True)),
                ML,
                {"lh_insula": unit},
            )
            for kind, unit in (("area", "mm2"), ("thickness", "mm"))
        ),
    ],
)
def test_only_volumes_are_called_ml(tmp_path, text, values, units):
    found = read(tmp_path, text)
    assert found.volumes.volume_ml.tolist() == pytest.approx(values)
    assert found.units == units


def test_a_column_of_anatomy_never_vanishes(tmp_path):
    with pytest.raises(InputError, match=r"line 2: hippocampus '4\.0 litres'"):
        read(tmp_path, table("id,years,brain_ml,hippocampus", "0202", ML, [f"{v} litres" for v in ML]))


def test_synthsegs_intracranial_volume_is_no_region(tmp_path):
    found = read(tmp_path, table("subject,years,total intracranial,left hippocampus", "0202", [15e5] * 4, [4000] * 4))
    assert set(found.volumes.region) == {"left hippocampus"}
    assert cohort(found).covariate("icv")["sub-01"].number == 15e5


@pytest.mark.parametrize("second", ["sub-01_ses-M00.long.other", "sub-01_ses-M24.long.other", "sub-01_ses-M00"])
def test_two_templates_of_one_person_are_named_as_the_cause(tmp_path, second):
    with pytest.raises(InputError, match="rows of sub-01 from several FreeSurfer templates"):
        read(
            tmp_path, ASEG.format("sub-01_ses-M00.long.base", second, "sub-02_ses-M00.long.b", "sub-02_ses-M24.long.b")
        )


@pytest.mark.parametrize(
    ("header", "cells", "years"),
    [
        ("scan_date (dd/mm/yy)", ["01/02/20", "01/02/22"], 731 / 365.25),
        ("acq_time", ["1925-01-01T16:20", "1925-01-01T08:45"], None),
        ("day", [27, 5], None),
        ("days_since_last_visit", [100, 300], None),
        ("Age (months)", [800, 824], 2),
    ],
)
def test_times_follow_the_rules_of_the_datasets_tables(tmp_path, header, cells, years):
    volumes = read(tmp_path, table(f"id,session,{header},brain_ml", ["pre", "post"] * 2, cells * 2, ML)).volumes
    assert volumes.place.tolist() == [0, 1, 0, 1]
    assert volumes.years.diff()[1] == pytest.approx(years) if years else volumes.years.isna().all()


def test_what_was_assumed_is_said_and_attributes_are_the_earliest(tmp_path):
    found = read(tmp_path, table("id,years,hippocampus,MMSE", "2002", ML, [29, 30, "NA", 20]))
    assert [cell.text for cell in cohort(found).column("mmse").values()] == ["30", "20"]
    assert "not taken for regions: MMSE" in found.notes[0]
    assert "taken to be in ml" in found.notes[1]
