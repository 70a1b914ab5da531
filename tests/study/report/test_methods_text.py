"""The text for a paper says what ran, and nothing else."""

import re

import pandas as pd
import pytest
from helpers import make_dataset, run
from pybtex.database import parse_string
from studies import cohort, made_up_record, study

from bsiapp.common import papers
from bsiapp.common.methods import METHODS
from bsiapp.common.settings import Settings
from bsiapp.record.model import Recovery
from bsiapp.study.report.imaging_text import participant_text, study_text
from bsiapp.study.report.prose import Prose, Sentence
from bsiapp.study.results.view import Results
from bsiapp.study.tables.visit import Visit
from manual.reference import PAPERS

pytestmark = pytest.mark.usefixtures("blank_figures")
PLAIN = {"methods": ("kn-bsi",), "regions": ("brain",)}


def text(metrics=None, dated=0, record=(), **settings):
    own = made_up_record(settings=Settings(**PLAIN | settings), metrics=metrics or {}, **dict(record))
    return " ".join(Prose(participant_text(own, dated)).paragraphs)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("95% CI", {"methods": ("robust",)}),
        ("Paule and Mandel 1982", {"methods": ("robust",), "dated": 3}),
        ("yearly rate", {"dated": 2}),
        ("mean of all pairwise", {"registration": "pairwise"}),
        ("rigid", {"dof": 6}),
        ("rigid", {"metrics": {"Dof": 6}}),
        ("skull may grow", {"growing": True}),
        ("Gradient distortion", {"gradient_coefficients": "a.grad"}),
        ("lesions", {"metrics": {"LesionMl": 2}}),
        ("focal change", {"metrics": {"FocalChange": {}}}),
        ("skull-stripped", {"metrics": {"Visits": {"ses-1": {"Stripped": True}}}}),
        ("cut the brain", {"metrics": {"CutRegions": ["brain"]}}),
        ("Repeated scans", {"metrics": {"Runs": {"ses-1": ["a", "b"]}}}),
        ("Desikan", {"regions": ("hippocampus",)}),
        ("own atlases", {"regions": ("hippocampus",), "atlas_library": "atlases"}),
        ("came from SynthSeg", {"metrics": {"Segmentations": {"Tools": ["SynthSeg"], "FromAtlas": []}}}),
        ("every pair of visits", {"methods": ("quarc",), "pairwise": True}),
        ("only the whole brain, the left caudate and the right caudate", {"regions": ("brain", "subcortical")}),
        ("For thickness, the anatomy", {"methods": ("thickness",), "segmentations": "labels"}),
        ("that those atlases lack", {"regions": ("brain", "lobes"), "atlas_library": "atlases"}),
        ("reverse order", {"bias_tests": True}),
        ("known change", {"recovery_test": True, "record": {"recovery": Recovery([], "ses-1", "ses-2")}}),
        ("no change was measured", {"record": {"comparisons": []}}),
    ],
)
def test_each_step_is_told_only_where_it_ran(words, cause):
    assert words in text(**cause)
    assert words not in text()


def test_what_was_asked_for_but_did_not_run_is_not_told():
    assert "boundary shift" not in text(methods=("robust", "kn-bsi"), regions=("cortex",))
    assert "lesions" not in text(lesion_masks="empty")
    assert "every pair" not in text(pairwise=True)
    assert "known change" not in text(recovery_test=True)
    assert len({text(methods=(name,)) for name in METHODS}) == len(METHODS)


def test_a_study_says_for_how_many_a_step_held():
    def told(**differences):
        records = [made_up_record(name, **differences.get(name, {})) for name in "abcd"]
        visits = [Visit(f"ses-{n}", (), None) for n in (1, 2)]
        return Prose(study_text([Results.of(each, visits) for each in records], summary=False)).markdown

    whole = told(b={"metrics": {"Dof": 6}}, d={"comparisons": []})
    assert re.findall(r"(12|6) parameters.*\((\d of \d) participants\)", whole) == [("6", "1 of 3"), ("12", "2 of 3")]
    assert whole.count("participants)") == 2
    assert "No change was measured in 1 more" in whole
    assert "other versions" not in whole
    older = told(a={"version": "0.1.0"})
    assert "bsiapp 0.1.0 (1 of 4 participants)" in older
    assert "other versions" in older


def test_another_library_reads_the_bibtex():
    entries = parse_string("\n".join(paper.bibtex for paper in PAPERS), "bibtex").entries
    assert len(entries) == len(PAPERS)
    holland = entries["holland2011"]
    assert [str(person) for person in holland.persons["author"]] == ["Holland, D.", "Dale, A. M."]
    assert (holland.fields["volume"], holland.fields["pages"]) == ("15", "489--497")
    assert [str(person) for person in entries["streitburger2012"].persons["author"]] == [
        "Streitbürger, D. P.",
        "others",
    ]


def test_users_text_stays_text_in_markdown():
    prose = Prose([Sentence("", "Groups *a*, <b>\n# [@c]", (papers.BELL_2002, papers.LEUNG_2012))])
    assert prose.markdown == r"Groups \*a\*, \<b\> \# \[\@c\] [@bell2002; @leung2012]." + "\n"
    assert prose.paragraphs[0].endswith(" (Bell and McCaffrey 2002; Leung et al. 2012).")


def group_text(root, *arguments):
    assert run(*arguments) == 0
    markdown, bibtex = ((root / f"out/group/CITATION.{end}").read_text() for end in ("md", "bib"))
    assert set(re.findall(r"@(\w+)", markdown)) == set(parse_string(bibtex, "bibtex").entries)
    return markdown


def test_the_group_levels_text_follows_its_options(tmp_path):
    changes = cohort(6)
    people = changes[["participant_id", "group"]].drop_duplicates().assign(age=range(60, 72))
    arguments = study(tmp_path, changes, {"participants.tsv": people.to_csv(sep="\t", index=False)})
    plain = group_text(tmp_path, *arguments)
    assert "12 of the 12 participants with results (control 6, patient 6)" in plain
    assert "compared with control in a linear mixed model" in plain
    assert "(CR2)" in (tmp_path / "out/group.html").read_text()

    visits = pd.DataFrame([(name, f"ses-{n}") for name in people.participant_id for n in range(3)])
    visits = visits.set_axis(["participant_id", "session_id"], axis=1)
    visits["machine"] = ["new" if n % 6 == 2 else "old" for n in visits.index]
    make_dataset(tmp_path, {"visits.tsv": visits.to_csv(sep="\t", index=False), "list.txt": "sub-control0"})
    options = ["--covariates", "age", "--visits", tmp_path / "visits.tsv", "--scanner-column", "machine"]
    options += ["--exclude", tmp_path / "list.txt", "--power", 0.9, "--trial-visits", 0.5, 1, "--dropout", 0.1]
    full = group_text(tmp_path, *arguments, *options)
    for words in (
        "adjusted for age",
        "had an offset",
        "11 of the 12",
        "90% power",
        "0, 0.5 and 1 years",
        "of 10% a year",
    ):
        assert words in full
        assert words not in plain
    assert not re.search("by eye|voxel|Welch|robust measure|false discovery", full)


def test_the_text_of_another_tools_undated_table_claims_no_images_and_no_rate(tmp_path):
    lines = [f"sub-{n}\tses-{v}\t{'control' if n < 4 else 'AD'}\t{1000 - v * n**2}\n" for n in range(8) for v in (1, 2)]
    (tmp_path / "volumes.tsv").write_text("participant_id\tsession_id\tgroup\tbrain_ml\n" + "".join(lines))
    whole = group_text(tmp_path, tmp_path / "out", "group", "--measures", tmp_path / "volumes.tsv")
    assert "made outside bsiapp" in whole
    assert "from ses-1 to ses-2, which is not yearly" in whole
    assert "Welch's t test" in whole
    assert not re.search("deepbet|mixed model|yearly rate|tested for bias", whole)
    assert not (tmp_path / "out/review.html").exists()
