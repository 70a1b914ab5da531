"""The layouts are those of each tool's own documentation or source. No file is opened, so all are empty."""

import pytest
from helpers import make_dataset

from bsiapp.common.errors import InputError
from bsiapp.images.reading.segmenters import segmentations_for

SESSIONS = ["ses-1", "ses-2"]
CAPS = "subjects/sub-01/ses-{n}/t1"
PREPARED = '{"GeneratedBy": [{"Name": "fMRIPrep"}]}'
# By layout: the tool, whether it is in a template's space, the file for visit n, and the files that it outranks.
LAYOUTS = {
    "FreeSurfer": ("FreeSurfer", False, "sub-01_ses-{n}/mri/aparc+aseg.mgz", ["sub-01_ses-{n}/mri/aseg.mgz"]),
    "nested": ("FreeSurfer", False, "sub-01/ses-{n}/sub-01_ses-{n}/mri/aseg.mgz", []),
    "longitudinal": (
        "FreeSurfer's longitudinal stream",
        True,
        "sub-01_ses-{n}.long.sub-01/mri/aparc+aseg.mgz",
        ["sub-01_ses-{n}/mri/aparc+aseg.mgz", "sub-01/mri/aparc+aseg.mgz", "sub-01/base-tps"],
    ),
    "base": ("FreeSurfer's longitudinal stream", True, "sub-01_base/mri/aparc+aseg.mgz", ["sub-01_base/base-tps"]),
    "FastSurfer": (
        "FastSurfer",
        False,
        "sub-01_ses-{n}_T1w/mri/aparc.DKTatlas+aseg.deep.mgz",
        ["sub-01_ses-{n}_T1w/mri/aseg.auto_noCCseg.mgz"],
    ),
    "SynthSeg": ("SynthSeg", False, "sub-01_ses-{n}_T1w_synthseg.nii.gz", ["sub-01_ses-{n}_T1w_resampled.nii.gz"]),
    "SynthSeg in BIDS": ("SynthSeg", False, "sub-01/ses-{n}/anat/sub-01_ses-{n}_T1w_synthseg.nii", []),
    "SAMSEG": ("SAMSEG", False, "sub-01/ses-{n}/seg.mgz", ["sub-01/ses-{n}/mode01_bias_corrected.mgz"]),
    "SAMSEG, longitudinal": ("SAMSEG", True, "sub-01/tp001/seg.mgz", ["sub-01/tp002/seg.mgz"]),
    "Clinica": ("FreeSurfer in Clinica", False, CAPS + "/freesurfer_cross_sectional/sub-01_ses-{n}/mri/aseg.mgz", []),
    "Clinica, longitudinal": (
        "FreeSurfer's longitudinal stream in Clinica",
        True,
        CAPS + "/long-12/freesurfer_longitudinal/sub-01_ses-{n}.long.sub-01_long-12/mri/aparc+aseg.mgz",
        [CAPS + "/freesurfer_cross_sectional/sub-01_ses-{n}/mri/aparc+aseg.mgz"],
    ),
    "sMRIPrep": (
        "sMRIPrep",
        True,
        "smriprep/sub-01/anat/sub-01_desc-aparcaseg_dseg.nii.gz",
        [
            *(f"smriprep/sub-01/anat/sub-01_{end}.nii.gz" for end in ("desc-aseg_dseg", "dseg", "desc-preproc_T1w")),
            "smriprep/sub-01/anat/sub-01_label-GM_probseg.nii.gz",
            "smriprep/sub-01/anat/sub-01_space-MNI152NLin2009cAsym_dseg.nii.gz",
            "smriprep/sub-01/ses-{n}/anat/sub-01_ses-{n}_from-orig_to-T1w_mode-image_xfm.txt",
        ],
    ),
    "sMRIPrep's FreeSurfer": ("FreeSurfer", False, "sourcedata/freesurfer/sub-01_ses-1-2/mri/aseg.mgz", []),
}


def found(root, files, sessions=SESSIONS):
    return segmentations_for(make_dataset(root, files), "sub-01", sessions)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_tools_best_labels_are_found_without_renaming(tmp_path, layout):
    tool, template, best, lesser = LAYOUTS[layout]
    names = [name.format(n=n) for name in (best, *lesser) for n in (1, 2, 10)]
    others = [name.replace("sub-01", "sub-010") for name in names]
    chosen = found(tmp_path, dict.fromkeys([*names, *others]))
    for n in (1, 2):
        (own,) = chosen[f"ses-{n}"]
        assert (own.tool, own.template, own.files) == (tool, template, (tmp_path / best.format(n=n),))
        assert own.session == (f"ses-{n}" if "{n}" in best else None)


def test_fastsurfers_time_points_are_known_by_their_templates_list(tmp_path):
    files = {f"sub-01_ses-{n}/mri/aparc.DKTatlas+aseg.deep.mgz": None for n in (1, 2)}
    chosen = found(tmp_path, files | {"template01/base-tps.fastsurfer": "sub-01_ses-1\n"})
    assert [chosen[session][0].template for session in SESSIONS] == [True, False]


def test_a_visits_own_masks_go_with_the_participants_labels(tmp_path):
    mask = "sub-01/ses-1/anat/sub-01_ses-1_label-roi_mask.nii.gz"
    chosen = found(tmp_path, dict.fromkeys([mask, "sub-01/mri/aseg.mgz"]))
    assert [[each.files[0].name for each in chosen[session]] for session in SESSIONS] == [
        ["sub-01_ses-1_label-roi_mask.nii.gz", "aseg.mgz"],
        ["aseg.mgz"],
    ]


def test_the_labels_of_a_visit_that_is_left_out_serve_the_others(tmp_path):
    files = {"sub-01_ses-0/mri/aseg.mgz": None}
    assert [own[0].session for own in found(tmp_path, files).values()] == ["ses-0", "ses-0"]
    assert found(tmp_path, files, ["ses-0", "ses-1"])["ses-1"] == []


def test_fmriprep_without_freesurfer_is_known_by_its_description(tmp_path):
    files = {"dataset_description.json": PREPARED, "sub-01/anat/sub-01_dseg.nii.gz": None}
    assert found(tmp_path, files)["ses-2"][0].tool == "sMRIPrep"


@pytest.mark.parametrize("ending", ["_synthseg.nii.gz", "/seg.mgz"])
@pytest.mark.parametrize("t1", ["T1w", "acq-mprage_T1w", "UNIT1"])
def test_the_t1ws_labels_go_before_another_contrasts(tmp_path, t1, ending):
    names = {kind: f"sub-01_ses-1_{kind}{ending}" for kind in ("FLAIR", "T2w", "acq-3d_FLAIR", t1)}
    for sessions in (["ses-1"], ["ses-2"]):  # the visit's own, and those that serve another
        ((own,),) = found(tmp_path, dict.fromkeys(names.values()), sessions).values()
        assert own.files == (tmp_path / names[t1],)


@pytest.mark.parametrize("place", ["", CAPS.format(n=2) + "/long-12/freesurfer_longitudinal/"])
@pytest.mark.parametrize(
    ("left", "message"),
    [
        (["mri/aseg_sub-01.mgz"], "neither aparc"),  # the base's, which recon-all copies in first
        (["mri/aseg.auto_noCCseg.mgz", "scripts/recon-all.done"], "neither aparc"),
        (["mri/synthseg.rca.mgz"], "neither aparc"),
        (["mri/aseg.mgz", "scripts/IsRunning.lh+rh"], "scripts/IsRunning"),
        (["mri/aparc+aseg.mgz", "scripts/recon-all.error", "scripts/recon-all.done"], "scripts/recon-all.error"),
    ],
)
def test_an_unfinished_run_is_refused_if_its_visit_is_measured(tmp_path, place, left, message):
    files = [f"sub-01_ses-{n}/mri/aparc+aseg.mgz" for n in (1, 2)]
    files += [f"{place}sub-01_ses-2.long.sub-01/{name}" for name in left]
    with pytest.raises(InputError, match=f"not finished {place}sub-01_ses-2.long.sub-01 .*{message}"):
        found(tmp_path, dict.fromkeys(files))
    assert found(tmp_path, {}, ["ses-1"])["ses-1"]


@pytest.mark.parametrize(
    "files",
    [
        ["mri/aparc+aseg.mgz", "scripts/recon-all.log"],
        ["mri/aseg.mgz", "scripts/IsRunningHPsubT1.lh+rh"],
        ["mri/aparc.DKTatlas+aseg.deep.mgz", "mri/aseg.auto_noCCseg.mgz", "scripts/recon-all.error"],
    ],
)
def test_finished_labels_need_no_mark_that_says_so(tmp_path, files):
    chosen = found(tmp_path, dict.fromkeys(f"sub-01_ses-1.long.sub-01/{name}" for name in files))
    assert chosen["ses-1"][0].files == (tmp_path / "sub-01_ses-1.long.sub-01" / files[0],)


NIPOPPY = "derivatives/freesurfer/7.3.2/output"


@pytest.mark.parametrize("depth", range(5))
def test_nipoppys_tree_is_found_from_any_of_its_levels(tmp_path, depth):
    labels = [f"{NIPOPPY}/{session}/sub-01/mri/aparc+aseg.mgz" for session in SESSIONS]
    idle = ["derivatives/mriqc/23.1.0/output/sub-01/ses-1/anat/sub-01_ses-1_T1w.json"]
    idle += ["derivatives/freesurfer/7.3.2/work/sub-01/mri/aseg.mgz"]
    make_dataset(tmp_path, dict.fromkeys(labels + idle))
    chosen = segmentations_for(tmp_path.joinpath(*NIPOPPY.split("/")[:depth]), "sub-01", SESSIONS)
    assert [(own.session, *own.files) for (own,) in chosen.values()] == [
        (session, tmp_path / name) for session, name in zip(SESSIONS, labels, strict=True)
    ]


@pytest.mark.parametrize(
    ("first", "second", "file"),
    [
        ("freesurfer/6.0.1/output", "freesurfer/7.3.2/output", "ses-1/sub-01/mri/aseg.mgz"),
        ("freesurfer/6.0.1/output", "freesurfer/7.3.2/output", "ses-1/sub-02/mri/aseg.mgz"),
        ("fastsurfer", "fmriprep/24.1.1/output", "sub-01/anat/sub-01_dseg.nii.gz"),
        ("freesurfer", "fastsurfer", "sub-01_ses-2/mri/aseg.mgz"),
    ],
)
def test_rival_tools_and_versions_are_named(tmp_path, first, second, file):
    with pytest.raises(InputError, match=f"several folders: {first}, {second}. Give one"):
        found(tmp_path, dict.fromkeys([f"{first}/sub-01_ses-1/mri/aseg.mgz", f"{second}/{file}"]))


def test_fmriprep_and_the_freesurfer_beside_it_are_no_rivals(tmp_path):
    files = ["fmriprep/sub-01/anat/sub-01_desc-aseg_dseg.nii.gz", "freesurfer/sub-01/mri/aseg.mgz"]
    assert [own.files[0] for own in found(tmp_path, dict.fromkeys(files))["ses-1"]] == [tmp_path / n for n in files]
