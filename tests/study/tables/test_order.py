import pytest
from helpers import make_dataset, t1w

from bsiapp.common.errors import InputError, UsageError
from bsiapp.dataset.finding import Dataset


def visits(root, labels, table=None, order=None):
    files = dict.fromkeys(t1w("01", label) for label in labels)
    files |= {"sub-01/sub-01_sessions.tsv": table} if table else {}
    return Dataset.open(make_dataset(root, files), session_order=order).visits("sub-01")


def labels_of(found):
    return [visit.session.removeprefix("ses-") for visit in found]


@pytest.mark.parametrize(
    "text",
    [
        "pre post",
        "PRE mid POST followup",
        "test retest",
        "preop postop",
        "preTreatment postTreatment",
        "before after",
        "pre1 pre2 post1",
        "screening baseline fu1 fu2 final",
        "sc m06 m12",
        "baseline followup followup2",
        "baselineYear1Arm1 6MonthFollowUpArm1 2YearFollowUpYArm1 4YearFollowUpYArm1",
        "BL V02 V10",
        "1 2 10",
        "W1 W2",
        "BAS1 BAS2 FLU1",
        "scanner2visit1 scanner2visit2",
        "01pre 02post",
        "20191231 20200101",
    ],
)
def test_the_usual_words_give_the_order(tmp_path, text):
    found = visits(tmp_path, text.split())
    assert labels_of(found) == text.split()
    assert not any(visit.guessed_after for visit in found)


@pytest.mark.parametrize(
    "text",
    [
        "drug placebo",
        "A B",
        "3T 7T",
        "site1 site2",
        "03022021 15012020",
        "baseline pre",
        "prisma1 prisma2",
        "trio trio2",
        "NOT1ACH001 NOT2ING001",
        "s1x1 s2x1",
        "45231 67085",
        "baseline skyra2",
    ],
)
def test_other_labels_leave_it_unknown_until_it_is_given(tmp_path, text):
    first, second = text.split()
    assert [visit.guessed_after for visit in visits(tmp_path, [first, second])] == [(), (f"ses-{first}",)]
    found = visits(tmp_path, [first, second], order=[second, f"ses-{first}"])
    assert labels_of(found) == [second, first]
    assert not any(visit.guessed_after for visit in found)


def test_dates_outrank_labels_and_place_the_undated_by_way_of_them(tmp_path):
    found = visits(tmp_path, ["pre", "post", "a"], "session_id\tdays\npost\t0\na\t9\n")
    assert [(visit.session, visit.guessed_after) for visit in found] == [(f"ses-{n}", ()) for n in ("pre", "post", "a")]
    assert labels_of(visits(tmp_path, [], "session_id\tdays\npost\t0\npre\t5\na\t9\n")) == ["post", "pre", "a"]


def test_a_given_order_must_fit_the_dataset(tmp_path):
    with pytest.raises(InputError, match="puts ses-b before ses-a, but days in"):
        visits(tmp_path, "ab", "session_id\tdays\na\t0\nb\t9\n", order="ba")
    for order, message in (("ac", "has no ses-c"), ("aba", "twice")):
        with pytest.raises(UsageError, match=message):
            visits(tmp_path, "ab", order=order)
