import csv
import io
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bsiapp.bids import tables
from bsiapp.bids.protocol import meaning
from bsiapp.bids.tables import numbers, read_table
from bsiapp.common.errors import InputError


def read(path):
    return read_table(path, lambda keys: "id" in keys, "id")


WORDS = st.sampled_from(
    ["contrôle", "Müller", "mm3", "対照", "контроль", "a,b", 'say "no"', "x;y", "1.5", "😀", "łódź"]
)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.lists(st.tuples(WORDS, WORDS), min_size=1, max_size=5),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from("\t,;"),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_what_the_csv_module_writes_comes_back_with_its_lines(tmp_path_factory, rows, encoding, delimiter, ending):
    text, path = io.StringIO(), tmp_path_factory.getbasetemp() / "any.csv"
    csv.writer(text, delimiter=delimiter, lineterminator=ending).writerows([["A title"], [], ["ID", "Note"], *rows])
    path.write_bytes(text.getvalue().encode(encoding))
    table = read(path)
    assert list(zip(table.cells["id"], table.cells["note"], strict=True)) == rows
    assert table.lines == list(range(4, 4 + len(rows)))


@pytest.mark.parametrize(
    ("texts", "marks", "values"),
    [
        (["1.096", "548"], "", [1.096, 548]),
        (["1.096", "548"], ",", [1096, 548]),
        (["1.096", "0,5"], "", [1096, 0.5]),
        (["1,096", "0.5"], "", [1096, 0.5]),
        (["1,096", "1.113,45", "1 200,5"], "", [1.096, 1113.45, 1200.5]),
        (["1,096", "548"], "", [None, 548]),
        (["1.096", "0,5", "0.5"], "", [None, 0.5, 0.5]),
        (["1_0", "inf", "1e999", "1.2.3", "-"], "", [None] * 5),
    ],
)
def test_a_mark_is_read_as_its_column_or_table_has_it(texts, marks, values):
    found = numbers(texts, marks)
    assert [found[text] if found[text] == found[text] else None for text in texts] == values


def test_a_row_between_spaces_must_be_whole(tmp_path):
    (tmp_path / "t.txt").write_text("id age weight\n1 70 80\n2 80\n")
    with pytest.raises(InputError, match="line 3: a cell is lacking"):
        read(tmp_path / "t.txt")


@pytest.mark.parametrize("name", ["t.tsv", "t.xlsx"])
def test_a_gigabyte_is_refused_unread(tmp_path, name):
    with (tmp_path / name).open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(InputError, match="past the limit of 200 MB"):
        read(tmp_path / name)


@pytest.mark.parametrize(
    "text", ["id,a\n" + "1,2\n" * 101, "id" + ",a" * 1001, "id," + ",".join(map(str, range(50))) + "\n1" * 50]
)
def test_too_many_rows_or_cells(tmp_path, monkeypatch, text):
    monkeypatch.setattr(tables, "MOST_ROWS", 100)
    monkeypatch.setattr(tables, "MOST_CELLS", 1000)
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match="past the limit"):
        read(tmp_path / "t.csv")


def test_a_workbook_counts_as_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "MOST_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/sharedStrings.xml", " " * 2 * 10**6)
    with pytest.raises(InputError, match="past the limit"):
        read(tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    ("field", "alike", "other"),
    [
        ("Manufacturer", ["SIEMENS", "Siemens", "Siemens Healthineers"], "Philips"),
        ("Manufacturer", ["GE MEDICAL SYSTEMS", "GE", "GE_MEDICAL_SYSTEMS", "General Electric"], "Siemens"),
        ("ManufacturersModelName", ["Prisma_fit", "Prisma fit", "MAGNETOM Prisma Fit"], "Prisma"),
        ("ManufacturersModelName", ["DISCOVERY_MR750", "DISCOVERY MR750"], "DISCOVERY MR750w"),
        ("SoftwareVersions", ["syngo_MR_E11", "syngo MR E11"], "syngo MR E11C"),
        ("SoftwareVersions", ["5.3.1_5.3.1.1", "5.3.1\\5.3.1.1", ["5.3.1", "5.3.1.1"]], "5.3.1\\5.3.1.2"),
        ("ScanningSequence", ["GR_IR", "GR\\IR", ["GR", "IR"]], "GR"),
        ("MagneticFieldStrength", [3, 3.0, 2.89362, "3T", "3 Tesla", 30000], 1.5),
        ("DeviceSerialNumber", [45231, "45231", "000045231"], "452310"),
    ],
)
def test_scanners_are_compared_by_meaning(field, alike, other):
    assert len({meaning(field, each) for each in alike}) == 1
    assert meaning(field, other) != meaning(field, alike[0])
