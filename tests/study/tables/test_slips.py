"""A simulated table with one slip gives the clean table's answer, or a refusal that names the slip."""

import json
import re
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import make_dataset, run, without_figures
from scipy import stats

from bsiapp.common.errors import InputError
from bsiapp.study.tables.cohort import typed_covariate
from bsiapp.study.tables.sheet import Cell, Sheet

PEOPLE = 24


def clean(seed=0, years=(0, 1, 2)):
    rng, rows = np.random.default_rng(seed), []
    for n in range(PEOPLE):
        size, rate = rng.normal(1100, 60), -0.5 - n % 2 + rng.uniform(-0.4, 0.4)
        person = {"participant_id": f"sub-{n:02}", "group": ["control", "patient"][n % 2], "age": 60 + n * 7 % 23}
        for k, year in enumerate(years):
            volume = round(size * (1 + (rate * year + rng.uniform(-0.1, 0.1)) / 100), 2)
            rows.append(
                person | {"session_id": f"ses-{k + 1}", "years": year, "brain_ml": volume, "score": 20 + n % 11}
            )
    return pd.DataFrame(rows).astype(object)


def slipped(column, rows, value, table=None):
    """Row 9 is sub-03's first visit, in line 11."""
    table = clean() if table is None else table
    table.loc[rows, column] = value(table.loc[rows, column]) if callable(value) else value
    return table


class Study:
    def __init__(self, root, capsys):
        self.root, self._capsys, self._runs = root, capsys, 0

    def run(self, table, *options, name="t.csv", fresh=True, **format):
        path, self._runs = self.root / name, self._runs + fresh
        if isinstance(table, str):
            path.write_text(table)
        elif name.endswith(".xlsx"):
            table.to_excel(path, index=False, **format)
        else:
            table.to_csv(path, index=False, **format)
        self.out = self.root / f"out{self._runs}"
        status = run(
            *[self.root / "raw"] * (self.root / "raw").exists(), self.out, "group", "--measures", path, *options
        )
        self.printed, self.said = self._capsys.readouterr()
        return status

    def read(self, name):
        return pd.read_csv(self.out / f"group/{name}.tsv", sep="\t")

    def answer(self, table, *options, **format):
        assert self.run(table, *options, **format) == 0, self.said
        return pytest.approx(self.read("contrasts")[["difference", "se", "n", "n_reference"]].to_numpy(), abs=2e-6)

    def same(self, first, second):
        return first.expected == second

    def refusal(self, table, *options, **format):
        assert self.run(table, *options, **format) == 1, self.printed
        assert not (self.out / "group").exists()
        return self.said


@pytest.fixture
def study(tmp_path, capsys, monkeypatch):
    without_figures(monkeypatch)
    return Study(tmp_path, capsys)


@pytest.mark.parametrize(
    ("column", "rows", "code"),
    [
        ("age", [9, 10, 11], 999),
        ("age", [9, 10, 11], -4),
        ("age", range(9, 36), 999),
        ("score", [9, 10, 11], 99),
        ("score", [9, 10, 11], -4),
        ("score", range(9, 36), -9),
        ("score", [9, 10, 11], 0),
        ("score", [9, 10, 11], 2600),
        ("brain_ml", [9], 9999),
        ("brain_ml", [9], -1),
        ("brain_ml", [9], 99),
        ("brain_ml", [9], 888),
        ("brain_ml", [9, 10, 11], 999),
        ("years", [9], -4),
        ("years", [9], 99),
        ("group", [9, 10, 11], 999),
    ],
)
def test_a_code_is_refused_by_its_line_until_it_is_declared(study, column, rows, code):
    options = ["--covariates", "age", "score"]
    said = study.refusal(slipped(column, rows, code), *options)
    assert f"t.csv, line 11: {column} '{code}'" in said
    assert f"--missing-values {code}" in said
    empty = study.answer(slipped(column, rows, None), *options)
    for word in (code, f"{column}={code}.0"):
        word = word if code or word != code else f"{column}=0"  # 0 is also each first visit's time
        assert study.same(study.answer(slipped(column, rows, code), *options, "--missing-values", word), empty)
    assert study.same(study.answer(slipped(column, rows, code), *options, fresh=False), empty)


@pytest.mark.parametrize(
    "described",
    [
        {"Levels": {"99": "Missing"}},
        {"Levels": {"99": {"Description": "not done"}}},
        {"Annotations": {"MissingValues": [99]}},
    ],
)
def test_a_sidecar_declares_a_code(study, described):
    empty = study.answer(slipped("score", [9, 10, 11], None), "--covariates", "score")
    (study.root / "t.json").write_text(json.dumps({"score": described}))
    assert study.same(study.answer(slipped("score", [9, 10, 11], 99), "--covariates", "score"), empty)


def test_a_sidecars_range_outranks_the_other_values(study):
    (study.root / "t.json").write_text('{"score": {"Minimum": 0, "Maximum": 500}}')
    assert study.run(slipped("score", [9, 10, 11], 400), "--covariates", "score") == 0
    assert "outside the Minimum and Maximum" in study.refusal(
        slipped("score", [9, 10, 11], 501), "--covariates", "score"
    )


def small(table):
    """In mm³, an amygdala is no larger than a head is in ml."""
    return table.assign(brain_ml=table.brain_ml / 700).rename(columns={"brain_ml": "amygdala_ml"})


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (slipped("brain_ml", [9, 10, 11], lambda ml: 1000 * ml), "line 11: brain_ml .* too large"),
        (slipped("amygdala_ml", [9, 10, 11], lambda ml: 1000 * ml, small(clean())), "line 11: .* far from all others"),
        (slipped("amygdala_ml", range(2, 72, 3), lambda ml: 1000 * ml, small(clean())), "line 4: .* another unit"),
        (slipped("brain_ml", [10], lambda ml: ml / 1000), "line 12: .* far from all others"),
        (slipped("years", [10, 11], [12, 24]), "line 12: sub-03 ses-2 is 12 from the first visit.* about 1"),
        (slipped("years", [11], 24), "line 13: sub-03 ses-3 is 24"),
        (slipped("years", [11], 730), "line 13: years '730' lies 730 years"),
        (
            slipped("years", [10, 11], [1, 2], clean(years=(0, 12, 24))).rename(columns={"years": "months"}),
            "line 12: sub-03",
        ),
        (slipped("years", [10], -1), "line 12: years '-1'"),
        (slipped("years", range(72), lambda years: 12 * years), "--measures-columns months=years"),
        (
            slipped("participant_id", [11], "sub-3"),
            "line 13: sub-3 differs only in case or padding from sub-03, in line 11",
        ),
        (slipped("participant_id", [9, 10, 11], ["P03", "p03", "P3"]), "differs only in case or padding"),
        (slipped("session_id", [10], "ses-01"), "line 12: .* two different rows for sub-03 ses-1"),
        (
            pd.concat([clean(), clean()[10:11].assign(session_id="ses-2b")]),
            "line 74: sub-03 ses-2b repeats another visit",
        ),
        (slipped("group", [6], "contrl"), "line 8: group 'contrl' is one participant's alone, and resembles 'control'"),
        (slipped("group", [9], "pateint"), "resembles 'patient'"),
        (clean()[:0], "has a header, and no row"),
    ],
)
def test_a_slip_across_rows_is_refused(study, table, said):
    assert re.search(said, study.refusal(table), re.DOTALL)


@pytest.mark.parametrize("names", [("dose1", "dose2"), ("arm A", "arm B"), ("demented", "nondemented"), ("AD", "PD")])
def test_a_group_of_one_with_a_name_of_its_own_stays(study, names):
    assert study.run(slipped("group", [9, 10, 11], names[1], clean().replace("patient", names[0]))) == 0


def test_a_unit_in_the_cell_vouches_for_it(study):
    assert study.same(study.answer(slipped("years", [10, 11], ["12 months", "24 months"])), study.answer(clean()))
    assert study.run(slipped("years", [11], "24 years")) == 0


@pytest.mark.parametrize(
    "notes", [{9: '"moved'}, {9: '"moved', 30: 'by 2"'}, {9: '"moved', 30: '"again'}, {71: '"last'}]
)
@pytest.mark.parametrize("delimiter", ",\t")
def test_no_row_vanishes_into_a_quotation(study, notes, delimiter):
    table = clean().assign(note=pd.Series(notes))
    text = table.to_csv(index=False, sep=delimiter, quotechar="'")
    assert f"line {min(notes) + 2}: a quotation mark is never closed" in study.refusal(text)


def test_the_forms_of_one_table_give_one_answer(study):
    table = clean(years=(0, 1.5, 3))
    expected, days = (
        study.answer(table),
        table.assign(days=table.years.map({0: 0, 1.5: 548, 3: 1096})).drop(columns="years"),
    )
    assert study.same(study.answer(table, name="t.xlsx", startrow=2), expected)
    assert study.same(study.answer(table.assign(note="two\nlines, and a comma")), expected)
    expected = study.answer(days)
    german = days.assign(days=days.days.replace(1096, "1.096"), brain_ml=days.brain_ml.astype(float))
    assert study.same(study.answer(german, sep=";", decimal=","), expected)
    assert "days '1.096' is not a number, or could be read two ways" in study.refusal(german)
    dates = [date(2011, 1 + n // 3 % 12, 28 - n // 3) + timedelta(each) for n, each in enumerate(days.days)]
    table = days.drop(columns="days")
    assert study.same(study.answer(table.assign(scan_date=dates), name="t.xlsx"), expected)
    for names in ("scan_yr scan_mo scan_dy", "MRIYR MRIMO MRIDY", "yyyy mm dd", "visit_years visit_months visit_days"):
        parts = pd.DataFrame([each.timetuple()[:3] for each in dates], columns=names.split())
        assert study.same(study.answer(table.join(parts)), expected), names
        assert study.run(table.join(parts.iloc[:, :2])) == 0
        assert study.read("rates").empty


def test_a_workbook_must_have_one_table(study):
    with pd.ExcelWriter(study.root / "two.xlsx") as book:
        for name in ("old", "new"):
            clean().to_excel(book, sheet_name=name, index=False)
    assert run(study.root / "out", "group", "--measures", study.root / "two.xlsx") == 1
    assert "has 2 worksheets" in study.refusal("PK, and no workbook", name="t.xlsx")
    assert "can't be read as a workbook" in study.said


def upgraded(column, before, after):
    """A third of the people move at their second visit, and a third at their last, to a scanner that reads 2% more."""
    table = clean()
    moved = table.years >= 1 + table.index // 6 % 3
    return table.assign(brain_ml=table.brain_ml * np.where(moved, 1.02, 1), **{column: np.where(moved, after, before)})


@pytest.mark.parametrize(
    "column",
    [
        ("field_strength", 1.5, 3),
        ("FLDSTRENG", "1.5 Tesla MRI", "3 Tesla MRI"),
        ("MagneticFieldStrength (T)", "1.5", "2.89"),
        ("Scanner ID", "a", "b"),
        ("site", "north", "south"),
        ("Gerät", "Siemens Trio", "Siemens Prisma"),
        ("B0", 1.5, 3),
    ],
)
def test_any_column_that_tells_of_another_scanner_is_used(study, column):
    assert study.run(upgraded(*column)) == 0
    assert study.read("scanners").offset_percent.item() == pytest.approx(2, abs=0.1)
    assert study.read("meanrates")["mean"].tolist() == pytest.approx([-0.5, -1.5], abs=0.2)


def test_scanners_in_the_table_of_visits_are_remembered_by_number(study):
    table = upgraded("station", "MRC-Ward7", "MRC-Ward9")
    table[["participant_id", "session_id", "station"]].to_csv(study.root / "v.csv", index=False)
    for options in (["--visits", study.root / "v.csv"], []):
        assert study.run(table.drop(columns="station"), *options, fresh=False) == 0
        assert study.read("scanners").offset_percent.item() == pytest.approx(2, abs=0.1)
    assert not any(b"ward7" in path.read_bytes().lower() for path in study.out.rglob("*.*"))


@pytest.mark.parametrize("column", [("field", "3T", "2.89362"), ("model", "Prisma_fit", "MAGNETOM Prisma Fit")])
def test_another_spelling_is_no_other_scanner(study, column):
    assert study.run(clean().assign(**{column[0]: upgraded(*column)[column[0]]})) == 0
    assert study.read("scanners").empty


def test_an_order_that_nothing_settles_fails_its_rows_and_prints_the_flag(study):
    table = clean(years=(0, 1))
    expected = study.answer(table.drop(columns="years"))
    table = table.drop(columns="years").replace({"ses-1": "winter", "ses-2": "summer"})
    assert study.run(table) == 0
    assert set(study.read("change").qc) == {"fail"}
    assert study.read("contrasts").difference.isna().all()
    assert "--session-order summer winter" in study.said
    assert study.same(study.answer(table, "--session-order", "winter", "summer"), expected)


def test_socio_economic_status_is_no_session(study):
    """The header is that of OASIS-2."""
    table = clean()
    oasis = {
        "Subject ID": table.participant_id.str.replace("sub-", "OAS2_00"),
        "MRI ID": table.participant_id + table.session_id.str.replace("ses-", "_MR"),
        "Group": table.group.replace({"control": "Nondemented", "patient": "Demented"}),
        "Visit": table.session_id.str[4:],
        "MR Delay": table.years * 365.25,
        "Age": table.age + table.years,
        "SES": table.score % 5 + 1,
        "nWBV": table.brain_ml / 1500,
    }
    expected = study.answer(table.assign(ses=oasis["SES"]), "--covariates", "ses")
    assert study.same(study.answer(pd.DataFrame(oasis), "--covariates", "SES"), expected)
    assert study.same(
        study.answer(pd.DataFrame(oasis).drop(columns=["Visit", "MRI ID"]), "--covariates", "SES"), expected
    )


@pytest.mark.parametrize(
    ("old", "names", "role"),
    [
        ("participant_id", ("subject", "patient"), "participant_id"),
        ("session_id", ("visit", "wave"), "session_id"),
        ("brain_ml", ("volume", "value"), "value"),
    ],
)
def test_of_two_columns_for_one_role_the_user_chooses(study, old, names, role):
    table = clean().rename(columns={old: names[1]}).assign(**{names[0]: np.arange(72) % 2 + 1})
    assert f"--measures-columns {role}={names[1]}" in study.refusal(table)
    assert study.same(study.answer(table, "--measures-columns", f"{role}={names[1]}", "unit=ml"), study.answer(clean()))


def test_phenotypes_give_groups_and_covariates(study):
    table, expected = clean(), study.answer(clean(), "--covariates", "score")
    people = table.drop_duplicates("participant_id")
    files = {
        "phenotype/clinic.tsv": people[["participant_id", "group"]].to_csv(sep="\t", index=False),
        "phenotype/memory.tsv": table[["participant_id", "session_id"]]
        .assign(score=table.score - table.years**2)[::-1]
        .to_csv(sep="\t", index=False),
    }
    make_dataset(study.root / "raw", files)
    assert study.same(study.answer(table.drop(columns=["group", "score"]), "--covariates", "score"), expected)
    make_dataset(study.root / "raw", {"phenotype/mood.tsv": "participant_id\tscore\nsub-03\t2\n"})
    assert "mood.tsv, line 2: score '2'" in study.refusal(table.drop(columns="score"), "--covariates", "score")


@pytest.mark.parametrize(
    "text",
    [
        "participant_id,include\nsub-01,yes\n",
        "subject;qc\n01;pass\n",
        "participant_id\tvisit\nsub-01\t2\n",
        "Code,Drop\n01,1\n",
    ],
)
def test_exclusions_that_are_not_understood_are_refused(study, text):
    (study.root / "x.csv").write_text(text)
    assert re.search("x.csv has the (column|lines) ", study.refusal(clean(), "--exclude", study.root / "x.csv"))


@pytest.mark.parametrize("cells", [{"Subject": ["3"], "Session": ["2"]}, {"participant_id": ["sub-03_ses-2"]}])
def test_exclusions_have_the_names_and_forms_of_any_table(study, cells):
    pd.DataFrame(cells).to_excel(study.root / "x.xlsx", index=False)
    assert study.same(study.answer(clean(), "--exclude", study.root / "x.xlsx"), study.answer(clean().drop(10)))


def test_the_headline_names_the_visit_that_decides_it(study):
    without = study.answer(clean().drop(11)).expected[0, 0]
    assert study.run(slipped("brain_ml", [11], 910.5)) == 0
    headline = study.printed.strip().splitlines()[0]
    assert "One visit sways this, sub-03 ses-3: 910.5 ml on day 730 (t.csv, line 13)" in headline
    assert f"Without it, the difference is {without:+.2f}% a year" in headline
    assert study.read("influence").estimate_without.item() == pytest.approx(without, abs=1e-3)


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("grouped", [True, False])
def test_the_result_without_a_participant_is_the_t_test_of_the_others(study, timed, grouped):
    """With two visits a year apart, every model comes down to that."""
    table = slipped("brain_ml", [7], lambda ml: 0.9 * ml, clean(years=(0, 1)))
    assert study.run(table.drop(columns=["years"] * (not timed) + ["group"] * (not grouped))) == 0
    ratio = (table.brain_ml[1::2].to_numpy(float) / table.brain_ml[::2].to_numpy(float))[np.arange(PEOPLE) != 3]
    percent, ill = 100 * (np.log(ratio) if timed and grouped else ratio - 1), (table.group[::2] == "patient").drop(6)
    test = stats.ttest_ind(percent[ill], percent[~ill], equal_var=False) if grouped else stats.ttest_1samp(percent, 0)
    row = study.read("influence").iloc[0]
    assert row.participant_id == "sub-03"
    assert [row.ci_low_without, row.ci_high_without] == pytest.approx([*test.confidence_interval()], abs=2e-3)
    assert re.search(r"\(t.csv, line 8\), .* \(line 9\)", study.printed)


def test_a_mistyped_year_is_named_without_its_date(study):
    table = clean(years=(0, 1))
    table["scan_date"] = table.pop("years").map({0: "2019-03-15", 1: "2020-03-15"})
    assert study.run(slipped("scan_date", [7], "2030-03-15", table)) == 0
    assert re.search(r"One participant sways this, sub-03: .* on day 4018 \(line 9\)", study.printed)
    assert "line 9: scan_date '2091-03-15' lies 72 years" in study.refusal(
        slipped("scan_date", [7], "2091-03-15", table)
    )


@pytest.mark.parametrize(
    ("header", "etiv", "said"),
    [
        ("lh.aparc.meancurv", 15e5, "--meas volume"),
        ("Measure:mean", 15e5, "--meas volume"),
        ("Measure:volume", 100, "--etiv"),
        ("Measure:volume", 1500, "--scale"),
    ],
)
def test_freesurfers_tables_of_other_things_than_sizes(study, header, etiv, said):
    table = clean()
    table = pd.DataFrame(
        {header: table.participant_id + "_" + table.session_id, "years": table.years, "insula": 3, "eTIV": etiv}
    )
    assert said in study.refusal(table)


def test_aparcs_summaries_have_their_own_units(study):
    table = clean()
    columns = {"lh_insula_area": 2, "lh_WhiteSurfArea_area": 80, "BrainSegVolNotVent": 1000, "eTIV": 1400}
    table = pd.DataFrame(
        {"lh.aparc.area": table.participant_id + "_" + table.session_id, "years": table.years}
        | {name: factor * table.brain_ml for name, factor in columns.items()}
    )
    assert study.run(table) == 0
    rates = study.read("rates").query("participant_id == 'sub-00'").set_index("region")
    assert rates.unit.to_dict() == {"lh_insula_area": "mm2", "lh_WhiteSurfArea_area": "mm2", "BrainSegVolNotVent": "ml"}
    assert rates.volume_first_ml["BrainSegVolNotVent"] == pytest.approx(clean().brain_ml[0], rel=2e-3)


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("age-999.tsv", ["--covariates", "age"], "line 8: age '999'"),
        ("months999.tsv", [], "line 91: months '999'"),
        ("volume-code.tsv", [], "--missing-values 7777.7"),
        ("person-mm3.tsv", [], "line 89"),
        ("visit3-mm3.tsv", [], "line 4"),
        ("person-twice.tsv", [], "sub-3 differs"),
        ("unclosed-quote.csv", [], "line 76"),
    ],
)
def test_the_shared_slips_are_refused(study, shared_data, name, options, said):
    assert said in study.refusal((shared_data / "tables/slips" / name).read_text(), *options)


@pytest.mark.parametrize(("name", "years"), [("date-parts.tsv", 548 / 365.25), ("german-days.csv", 1096 / 365.25)])
def test_the_shared_tables_times(study, shared_data, name, years):
    assert study.run((shared_data / "tables/slips" / name).read_text()) == 0
    assert study.read("rates").span_years.tolist() == pytest.approx([years] * 40, abs=1e-5)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.lognormal(2, 1, 40).round(1),
        lambda rng: rng.normal(1, 1.5, 40).round(),
        lambda rng: rng.choice([0, 10, 100], 40),
        lambda rng: rng.choice([-1, 1], 40),
        lambda rng: rng.exponential(20, 40).round() * (rng.random(40) < 0.4),
        lambda rng: np.clip(30 - rng.exponential(3, 40).round(), 0, 30),
    ],
    ids=["biomarker", "change of a score", "dose", "sex", "pack-years", "MMSE"],
)
def test_a_true_covariate_is_seldom_refused(draw):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(200):
        sheet = Sheet(Path("t.csv"), {"x": "x"}, {"x": list(map(str, draw(rng)))}, list(range(2, 42)))
        try:
            typed_covariate({f"sub-{row}": Cell(sheet, "x", row) for row in range(40)})
        except InputError:
            refused += 1
    assert refused <= 0.05 * 200


def test_no_other_table_stands_in_for_a_faulty_participants_tsv(study):
    files = {
        "participants.tsv": 'participant_id\tgroup\nsub-01\t"AD\n',
        "phenotype/a.tsv": "participant_id\tgroup\n1\tx\n",
    }
    make_dataset(study.root / "raw", files)
    assert "participants.tsv, line 2: a quotation mark" in study.refusal(clean().drop(columns="group"))


def test_a_field_strength_that_was_added_to_freesurfers_table_is_no_region(study):
    table = upgraded("field_strength", 1.5, 3)
    columns = {"Measure:volume": table.participant_id + "_" + table.session_id, "BrainSegVol": 1000 * table.brain_ml}
    assert study.run(pd.DataFrame(columns).join(table[["years", "field_strength"]])) == 0
    assert study.read("scanners").offset_percent.item() == pytest.approx(2, abs=0.15)
