"""Where the tools that users have run keep their segmentations. docs/guides/freesurfer.md lists the layouts."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from bsiapp.bids.paths import read_json
from bsiapp.bids.sidecars import entities, listing
from bsiapp.common.errors import InputError

from .label_images import EXTENSION

_NATIVE = ("orig", "T1w", "native", "scanner")
_ROOTS = ("", "subjects", "smriprep", "fmriprep", "freesurfer", "fastsurfer", "sourcedata/freesurfer")
_DEEPEST = 5  # Clinica's ses-Y/t1/long-L/freesurfer_longitudinal/subject
_SAMPLE = 20  # of a folder's subjects, to tell whether its tool segments
_FASTSURFER = ("aparc.DKTatlas+aseg.mapped", "aparc.DKTatlas+aseg.deep.withCC", "aparc.DKTatlas+aseg.deep")
_EARLY = ("aseg.auto_noCCseg", "synthseg.rca")  # recon-all writes these on its way
_IN_MRI = ("aparc+aseg", *_FASTSURFER, "aparc.DKTatlas+aseg", "aseg", *_EARLY, "synthseg")
_NOT_DONE = r"recon-all\.error|IsRunning\.(lh|rh|lh\+rh)"  # a run that was killed leaves the second
_SUBREGIONS = (
    "lh.hippo[AS]*Labels*.mgz",
    "rh.hippo[AS]*Labels*.mgz",
    "ThalamicNuclei*.mgz",
    "brainstemSsLabels*.mgz",
    "cerebellum.CerebNet.nii.gz",
)
_PREPARED = ("desc-aparcaseg_dseg", "desc-aseg_dseg", "dseg")
SMRIPREP, OWN_FILES = "sMRIPrep", "the study's own files"


@dataclass(frozen=True)
class Segmentation:
    """A `tool`'s `files` for one `session`, or for the participant as a whole.

    In a `template`'s space they must be registered to the scans. `subregions` are read only for ``--regions labels``.
    `unfinished` says what shows that the tool didn't get to its end.
    """

    tool: str
    session: str | None
    files: tuple[Path, ...]
    template: bool = False
    subregions: tuple[Path, ...] = ()
    unfinished: str = ""


def segmentations_for(folder: Path, participant: str, sessions: Sequence[str]) -> dict[str, list[Segmentation]]:
    """By session: its BIDS derivatives, and then the best of the other tools' labels.

    Where none of the `sessions` has its own of a kind, the participant's serves for all.
    """
    chosen: dict[str, list[Segmentation]] = {session: [] for session in sessions}
    place = _place(folder, participant)
    for kind in (_derivatives, _of_tools):
        by_root = {place / root: [*kind(place / root, participant)] for root in _ROOTS}
        _refuse_rivals(folder, [root for root, found in by_root.items() if found and root != place])
        found = sorted(chain(*by_root.values()), key=_rank) if kind is _of_tools else [*chain(*by_root.values())]
        own = {each.session: each for each in reversed(found) if each.session in chosen}
        shared = sorted(found, key=lambda each: each.session is not None)[:1]
        for session, sources in chosen.items():
            sources += [own[session]] if session in own else [] if own else shared
    for each in (each for sources in chosen.values() for each in sources if each.unfinished):
        raise InputError(
            f"FreeSurfer has not finished {each.files[0].parents[1].relative_to(folder)} in {folder}: "
            f"{each.unfinished}. Run recon-all to its end, or move that subject's folder away."
        )
    return chosen


def _place(folder: Path, participant: str) -> Path:
    """`folder`, or the one output in Nipoppy's tree under it that has segmentations."""
    if not (outputs := [*_nipoppy_outputs(folder, 3)]):
        return folder
    serving = {place: root for place in (folder, *outputs) for root in _ROOTS if _serves(place / root, participant)}
    _refuse_rivals(folder, [place / root for place, root in serving.items()])
    return next(iter(serving), folder)


def _nipoppy_outputs(folder: Path, depth: int) -> Iterator[Path]:
    """``derivatives/TOOL/VERSION/output``, from any folder on the way to it."""
    names = listing(folder)
    if any(name.startswith(("sub-", "ses-")) for name in names):
        return
    if "output" in names:
        yield folder / "output"
    elif depth:
        for name in sorted(names):
            yield from _nipoppy_outputs(folder / name, depth - 1)


def _serves(root: Path, participant: str) -> bool:
    """Others' labels count too, or two versions that had each done a part of the study would be mixed."""
    some = (name for parent in _parents(root) for name in _matching(parent, "sub-.+")[:_SAMPLE])
    names = {participant, *(re.split("[._]", name)[0] for name in some)}
    return any(any(kind(root, name)) for name in names for kind in (_derivatives, _of_tools))


def _refuse_rivals(folder: Path, roots: Sequence[Path]) -> None:
    if len(roots) > 1:
        names = ", ".join(root.relative_to(folder).as_posix() for root in roots)
        raise InputError(f"{folder} has segmentations in several folders: {names}. Give one to --segmentations.")


def _rank(labels: Segmentation) -> tuple[bool, bool]:
    """Longitudinal labels are the better ones. Those of another contrast, such as SynthSeg's of a FLAIR, come last."""
    name = next(part for part in reversed(labels.files[0].parts) if part.startswith("sub-"))
    other = re.search(r"_FLAIR|_T2w|[_.]synthseg\.", name) and not re.search("_T1w|_UNIT1", name)
    return bool(other), not labels.template


def bids_files(anat: Path, suffixes: Sequence[str]) -> list[Path]:
    """Those in the scans' own space, in the order of their `suffixes`."""
    found = [path for path in sorted(anat.glob("sub-*")) if entities(path).get("space", "orig") in _NATIVE]
    return [path for suffix in suffixes for path in found if re.search(f"_{suffix}{EXTENSION}$", path.name)]


def _derivatives(root: Path, participant: str) -> Iterator[Segmentation]:
    for anat in [root / participant / "anat", *sorted((root / participant).glob("ses-*/anat"))]:
        session = anat.parent.name if anat.parent.name != participant else None
        files = bids_files(anat, ("probseg", "mask", "dseg"))
        if files and _is_smriprep(root, anat):
            yield Segmentation(SMRIPREP, session, _best_prepared(files), template=True)
        elif files:
            yield Segmentation(OWN_FILES, session, tuple(files))


def _is_smriprep(root: Path, anat: Path) -> bool:
    description = root / "dataset_description.json"
    if description.exists() and re.search("(?i)'Name': '[sf]mriprep", str(read_json(description, InputError))):
        return True
    return bool(bids_files(anat, ["desc-preproc_T1w"]) and bids_files(anat, _PREPARED[:2]))


def _best_prepared(files: Sequence[Path]) -> tuple[Path, ...]:
    """It writes the same anatomy in several forms. What the user has put beside them counts too."""
    forms = [[path for path in files if is_prepared(path, form)] for form in _PREPARED]
    lesser = {path for paths in [each for each in forms if each][1:] for path in paths}
    repeated = r"label-(GM|WM|CSF)_probseg|desc-ribbon_mask"
    return tuple(path for path in files if path not in lesser and not re.search(repeated, path.name))


def is_prepared(path: Path, form: str) -> bool:
    """Whether a file has this one of sMRIPrep's forms of labels."""
    return bool(re.search(f"_{form}{EXTENSION}$", path.name)) and (form != "dseg" or "desc" not in entities(path))


def _of_tools(root: Path, participant: str) -> Iterator[Segmentation]:
    for parent in _parents(root):
        for name in _matching(parent, rf"{re.escape(participant)}([._].*)?"):
            yield from _under(root, parent / name, _DEEPEST)


def _parents(root: Path) -> list[Path]:
    """Of the subjects' folders. Nipoppy has one for each session."""
    return [root, *(root / name for name in _matching(root, "ses-.+"))]


def _matching(folder: Path, pattern: str) -> list[str]:
    return sorted(filter(re.compile(pattern).fullmatch, listing(folder)))


def _under(root: Path, path: Path, depth: int) -> Iterator[Segmentation]:
    # sMRIPrep's ses-a-b names several.
    named = re.search(r"(?<![^/_])ses-[A-Za-z0-9+]+(?=$|[/_.])", path.relative_to(root).as_posix())
    session = named[0] if named else None
    if re.search(f"[_.]synthseg{EXTENSION}$", path.name):
        yield Segmentation("SynthSeg", session, (path,))
    elif not path.is_dir():
        return
    elif labels := _labels_of(path):
        tool, template = _recon_of(path, labels)
        finest = (min(path.glob(f"mri/{each}"), key=_coarseness, default=None) for each in _SUBREGIONS)
        # FastSurfer's labels come whole from its network, whatever becomes of its surfaces.
        unfinished = "" if tool.startswith("FastSurfer") else _unfinished(path, labels[0])
        yield Segmentation(tool, session, (labels[0],), template, tuple(filter(None, finest)), unfinished)
    elif (path / "seg.mgz").exists():
        template = bool(re.fullmatch(r"tp\d+", path.name))
        yield Segmentation("SAMSEG", session, (path / "seg.mgz",), template)
    elif depth:
        for name in sorted(listing(path)):
            yield from _under(root, path / name, depth - 1)


def _labels_of(subject: Path) -> list[Path]:
    """The best first. A longitudinal run that has made none yet must not be taken for absent."""
    files = [subject / "mri" / f"{name}.mgz" for name in _IN_MRI]
    begun = ".long." in subject.name and (subject / "mri").is_dir()
    return [file for file in files if file.exists()] or files[:1] * begun


def _unfinished(subject: Path, labels: Path) -> str:
    """recon-all.done tells nothing: a failed or partial run writes it too, and a copied folder may lack it."""
    for mark in _matching(subject / "scripts", _NOT_DONE):
        return f"it has scripts/{mark}"
    lacking = ".long." in subject.name and (labels.stem in _EARLY or not labels.exists())
    return "it has neither aparc+aseg.mgz nor aseg.mgz" * lacking


def _recon_of(subject: Path, labels: Sequence[Path]) -> tuple[str, bool]:
    """Who made a folder of FreeSurfer's kind, and whether it is in a template's space."""
    fast = any(path.stem in _FASTSURFER for path in labels)
    template = ".long." in subject.name or any(subject.glob("base-tps*")) or (fast and _is_time_point(subject))
    tool = "FastSurfer" if fast else "SynthSeg" if labels[0].name.startswith("synthseg") else "FreeSurfer"
    clinica = subject.parent.name.startswith("freesurfer_")
    return tool + "'s longitudinal stream" * template + " in Clinica" * clinica, template


def _is_time_point(subject: Path) -> bool:
    """FastSurfer's time points have plain names. Only their template lists them."""
    participant = re.split("[._]", subject.name)[0]
    kin = (name for name in listing(subject.parent) if participant.removeprefix("sub-") in name)
    lists = (path for name in kin if (path := subject.parent / name / "base-tps.fastsurfer").is_file())
    return any(subject.name in path.read_text("utf-8", "replace").split() for path in lists)


def _coarseness(path: Path) -> tuple[bool, bool, str]:
    """Merged labels and 1 mm copies come last."""
    return bool(re.search(r"\.(HBT|FS60|CA)\.", path.name)), "FSvoxelSpace" in path.name, path.name
