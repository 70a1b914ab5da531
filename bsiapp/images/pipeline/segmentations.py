"""The user's segmentations and lesions: which serve each visit, and whether they are of that head, and lie on it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from bsiapp.bids.session import Session
from bsiapp.bids.sidecars import stem_parts
from bsiapp.common.errors import InputError
from bsiapp.common.labels import COMPARTMENTS, GROUPS
from bsiapp.common.settings import Settings
from bsiapp.common.volume import Volume, bounding_box
from bsiapp.record.model import Observation

from ..anatomy.freesurfer import NOT_IN_DKT
from ..anatomy.orientation import brain_pyramid
from ..anatomy.region import misplacement
from ..imaging.filters import shrink
from ..imaging.resample import resample
from ..imaging.smoothing import smooth
from ..intensity.classes import CSF, STANDARD
from ..reading.label_images import label_table
from ..reading.lesions import read_lesions
from ..reading.segmentations import Contents, UserMask, read_contents, run_of
from ..reading.segmenters import OWN_FILES, Segmentation, segmentations_for
from ..registration.common_space import same_head_pose
from ..registration.pyramid import COARSE
from ..series.scan import Scan

_SAME_HEAD = 0.4  # labels correlate with their own head's folds by about 0.85, and with its mirror image's by 0.2
_FARTHEST_MM = 1.5

_MOST = 0.4  # of the intracranial space


def read_user_masks(
    participant: str, scans: Mapping[Session, Sequence[Scan]], settings: Settings, say: Callable[[str], None]
) -> tuple[dict[Session, dict[str, UserMask]], dict[str, Any]]:
    """Each visit's masks, in the world of its scans; and a record of whose they are."""
    folder, names, every_label = Path(settings.segmentations or ""), settings.region_names, settings.every_label
    found = segmentations_for(folder, participant, [visit.session for visit in scans])
    if not any(found.values()):
        raise InputError(
            f"{folder} has no segmentation of {participant}. Give a tool's output folder, whose subjects are named as "
            f"{participant}_ses-Y; or add {participant}/ses-Y/anat/*_dseg.nii.gz in the raw scan's space."
        )
    read, given, used = cache(lambda each: read_contents(each, names, every_label)), {}, dict[Segmentation, None]()
    for visit, runs in scans.items():
        merged, sources = Contents(), _needed(found[visit.session], visit, read, names, every_label)
        for source in sources:
            for name, mask in _on_the_scans(source, read(source), visit, runs).items():
                merged.add(name, mask)
        if not sources:
            say(f"{visit.session} has no segmentation, so it takes the other visits'")
        elif (missing := _missing(names, merged.masks)) or not (merged.masks or names):
            raise InputError(
                f"{', '.join(str(path) for each in sources for path in each.files)}: no label for "
                f"{', '.join(missing) or 'any region'}. Add it, name it in a dseg.tsv, or leave it out with --regions."
            )
        given[visit], used = merged.masks, used | dict.fromkeys(sources)
    files = sorted({mask.path for masks in given.values() for mask in masks.values()})
    for path in (path for each in used if each.tool == OWN_FILES for path in each.files if path in files):
        if stem_parts(path)[-1] == "dseg" and not label_table(path):
            say(f"{path.name} has no dseg.tsv, so its numbers are taken to be FreeSurfer's")
    lacking = [name for name in names if name in COMPARTMENTS and not any(name in masks for masks in given.values())]
    record = {
        "Tools": sorted({each.tool for each in used}),
        "Files": [path.relative_to(folder).as_posix() for path in files],
    }
    return given, record | {"FromAtlas": lacking}


def _needed(
    sources: Sequence[Segmentation],
    visit: Session,
    read: Callable[[Segmentation], Contents],
    names: Sequence[str],
    every_label: bool,
) -> list[Segmentation]:
    """The visit's own before the participant's, until all that was asked for is found."""
    needed, found = list[Segmentation](), set[str]()
    for source in sorted(sources, key=lambda each: each.session != visit.session):
        if needed and not every_label and found >= {*names}:
            break
        if not needed or source.session == visit.session or read(source).painted:
            needed.append(source)
            found |= {name for name, mask in read(source).masks.items() if not mask.loose}
    return needed


def _missing(names: Sequence[str], masks: Mapping[str, UserMask]) -> list[str]:
    """The atlas stands in for lobes and tissues, and the DKT protocol has three parcels less."""
    excused = [*COMPARTMENTS, *(NOT_IN_DKT if masks.keys() & {*GROUPS["cortex"]} else ())]
    return [name for name in names if name not in masks and name not in excused]


def _on_the_scans(
    source: Segmentation, contents: Contents, visit: Session, runs: Sequence[Scan]
) -> dict[str, UserMask]:
    """Labels of the whole brain are checked by their folds. Those in a template's space are moved onto the scan."""
    own = source.session == visit.session
    masks = {name: replace(mask, run=run_of(mask.path, visit) * own) for name, mask in contents.masks.items()}
    if not own and not contents.painted:
        raise InputError(
            f"{source.files[0]} belongs to no visit that is measured, and doesn't label the whole brain, so it can't "
            f"be placed. Put it in the folder of the session in whose scan's space it is."
        )
    for path, painted in contents.painted.items():
        run = run_of(path, visit) * own
        pose = _pose_on(runs[run], painted, path, visit, must_lie_on_it=own and not source.template)
        if source.template or not own:
            return {
                name: replace(mask, probability=_moved(mask.probability, pose), run=run, registered=True)
                for name, mask in masks.items()
            }
    return masks


def _moved(volume: Volume, pose: np.ndarray) -> Volume:
    return Volume(volume.data, pose @ volume.affine)


def _pose_on(scan: Scan, painted: Volume, path: Path, visit: Session, must_lie_on_it: bool) -> np.ndarray:
    """The rigid transform (4, 4) from the `painted` labels' world to the scan's."""
    pose, likeness = labels_on_scan(painted, scan)
    if likeness < _SAME_HEAD:
        raise InputError(
            f"{path} is not of the head in {visit.session}, or is warped or mirrored: their folds correlate by only "
            f"{likeness:.2f}. Check whose it is, and give the labels that were made from this participant's scan."
        )
    points = scan.coarse.mask_points()
    distance = float(np.sqrt(np.mean(np.sum((apply_affine(pose, points) - points) ** 2, axis=1))))
    if must_lie_on_it and distance > _FARTHEST_MM:
        raise InputError(
            f"{path} is in another space than the scan of {visit.session}: it lies {distance:.1f} mm off. Save it with "
            "the raw scan's header; or move it out of that session's name and folder, and it will be registered."
        )
    return pose


def labels_on_scan(painted: Volume, scan: Scan) -> tuple[np.ndarray, float]:
    """The rigid pose of `painted` labels on a `scan`, and the correlation of their folds there."""
    labels = shrink(painted.crop(bounding_box(painted.data > STANDARD[CSF], 16)), 1.5)
    # The zone that is compared lies so far under the surface, so the mask must bridge the sulci.
    mask = labels.with_data(smooth(labels.data > STANDARD[CSF] + 0.05, 3) > 0.3)
    # Labels are drawn on the scan as it is stored, with any gradient's distortion.
    image, inside = (replace(each, distortion=None) for each in (scan.image, scan.mask))
    return same_head_pose(brain_pyramid(labels, mask, COARSE), brain_pyramid(image, inside, COARSE))


def with_lesions(
    folder: Path, participant: str, scans: Mapping[Session, Sequence[Scan]]
) -> tuple[dict[Session, list[Scan]], list[Observation]]:
    """The `scans` with the lesions that `folder` has for them, and a finding if it has none."""
    marked = {visit: list(runs) for visit, runs in scans.items()}
    for visit, runs in marked.items():
        for mask in read_lesions(folder, participant, visit):
            scan = runs[mask.run]
            original = replace(mask.probability, distortion=scan.image.distortion)
            placed = resample(original, scan.image.grid)
            reason = misplacement(original, placed, scan.mask.data)
            if reason or placed.data.sum() > _MOST * np.count_nonzero(scan.mask.data):
                raise InputError(
                    f"{mask.path} is no mask of its scan's lesions: {reason or 'it covers much of the brain'}. "
                    "Save the lesions alone, with the raw scan's header."
                )
            lesions = (placed.data >= 0.5) | (scan.lesions is not None and scan.lesions)
            runs[mask.run] = replace(scan, lesions=lesions).kept()
    if any(scan.lesions is not None for runs in marked.values() for scan in runs):
        return marked, []
    return marked, [Observation("no-lesion-mask", "warn")]
