"""Each kind of finding, by its code: what it is called, what to do about it, and which picture shows it."""

from typing import Literal, NamedTuple


class Kind(NamedTuple):
    """The terminal is `told` of some even as a note, because less was measured than was given.

    One that is `of_study` depends on times or on other people, so no record holds it. One is `for_raters` only if
    disease can't cause it, as it does a mismatch or a poor fit of the atlas.
    """

    title: str
    remedy: str
    picture: Literal["scan", "pair", "shown", "outlines", "focal", "lesions"] | None = None
    told: bool = False
    of_study: bool = False
    for_raters: bool = False


_SAME_PROTOCOL = "Keep to one scanner and protocol, or leave the odd visit out with --exclude."
_FILING = "Check that the file is this participant's, and file it where it belongs."
_CONVERT = "Convert it from DICOM again, or mend its header."
_TIMES = "Check the times, and give the right ones with --visits. That costs no image work."
_LOOK = "Look for movement, a lesion or a wrong scan, and leave a faulty visit out with --exclude."

KINDS = {
    "other-person": Kind("A scan doesn't match the others", _FILING, "scan", for_raters=True),
    "mirrored": Kind("A scan is mirrored", _CONVERT, "scan", for_raters=True),
    "orientation": Kind("A scan's header has it the wrong way up", _CONVERT, told=True, for_raters=True),
    "slices": Kind(
        "Slices are lost, doubled or swapped",
        "Convert it again, from all its DICOM files.",
        "scan",
        True,
        for_raters=True,
    ),
    "poor-match": Kind("A scan matches the others poorly", _LOOK, "pair"),
    "copy": Kind(
        "One scan is filed twice",
        "Put the missing scan in its place, or leave the copy out with --exclude.",
        of_study=True,
    ),
    "revised": Kind("Earlier results were replaced", "If they were reported, report the change.", told=True),
    "unexplained": Kind("A verdict has lost its reason", "Run the participant level again."),
    "bad-run": Kind("A run was left out", "Check that it is the bad one. The visit rests on the others.", told=True),
    "other-kind": Kind("Scans were chosen among", "To use others, choose them with --bids-filter-file.", told=True),
    "unreadable": Kind("A visit can't be read", "Fetch, copy or convert its scan again, and rerun.", for_raters=True),
    "unwarped": Kind(
        "A scan was unwarped only through its slices",
        "If the scanner corrected nothing, or all, set NonlinearGradientCorrection in the sidecar.",
        told=True,
    ),
    "contrast-agent": Kind("A scan had a contrast agent", "Use the scan from before the injection.", "scan", True),
    "overflow": Kind("A scan's values wrapped round", "Convert it from DICOM again, for other tools' sake.", told=True),
    "saturation": Kind(
        "A scan is clipped", "Convert it from DICOM again, with all its bits.", "scan", True, for_raters=True
    ),
    "motion": Kind(
        "The head moved", "Use a repeat of the scan, or leave it out with --exclude.", "scan", True, for_raters=True
    ),
    "focal-change": Kind(
        "One place changed, and was left out",
        "Have it seen by a radiologist. For lesions, give --lesion-masks.",
        "focal",
    ),
    "lesions": Kind("Lesions were counted as tissue", "Check that their outlines fit.", "lesions"),
    "no-lesion-mask": Kind(
        "No mask of lesions was found",
        "Add sub-X/ses-Y/anat/*_label-lesion_mask.nii.gz in the raw scan's space; an empty one if there are none.",
    ),
    "header": Kind("A header is doubtful", "Convert the scan from DICOM again, if you can."),
    "sidecar": Kind("A sidecar can't be read", "Mend the JSON file."),
    "coarse-voxels": Kind(
        "The voxels are coarse", "Use scans of about 1 mm, if the visit has one.", "scan", for_raters=True
    ),
    "one-visit": Kind(
        "There is one visit", "Run again with a second scan, taken six months or more apart.", of_study=True
    ),
    "undated": Kind(
        "A visit has no date", "Give its time with --visits; --dry-run prints a table to fill in.", of_study=True
    ),
    "unknown-order": Kind(
        "The order of visits is unknown", "Give --session-order, or their times with --visits.", of_study=True
    ),
    "planned-time": Kind("A time is only planned", "Give the real one with --visits.", of_study=True),
    "time-order": Kind("Times contradict the labels", _TIMES, of_study=True),
    "time-conflict": Kind("Two sources of times disagree", _TIMES, of_study=True),
    "unused-times": Kind(
        "A source of times was not used",
        "Mend it, or give the times with --visits. --dry-run shows the cell.",
        told=True,
        of_study=True,
    ),
    "scanner": Kind("The scanner changed", _SAME_PROTOCOL, of_study=True),
    "growth": Kind("The skull may grow", "Keep to one scanner, whose drift is then the smallest part of the change."),
    "protocol": Kind("The protocol changed", _SAME_PROTOCOL),
    "sharpness": Kind("The sharpness differs", _SAME_PROTOCOL, "pair", for_raters=True),
    "contrast": Kind("The contrast differs", _SAME_PROTOCOL, "pair", for_raters=True),
    "noise": Kind("The noise differs", _SAME_PROTOCOL, "pair", for_raters=True),
    "mismatch": Kind("The scans differ after registration", _LOOK, "pair"),
    "scale": Kind(
        "The scanner's scale differs",
        "Use the scans as they came from the scanner, and check their voxel sizes.",
        "pair",
    ),
    "stripped": Kind(
        "A scan is stripped", "Use the scans as they came from the scanner, or only defaced.", "shown", for_raters=True
    ),
    "missed-loss": Kind(
        "A method misses most of the loss",
        "Use robust, or the scans with their skulls. --recovery-test measures how much is missed.",
        told=True,
    ),
    "misled": Kind(
        "A method is wrong for these scans",
        "Use robust where its row stands, or scans that are still and of one protocol.",
        "pair",
        told=True,
    ),
    "no-skull": Kind(
        "A scan shows no skull",
        "Use the scans as they came from the scanner, or only defaced.",
        "shown",
        for_raters=True,
    ),
    "cut": Kind(
        "A scan cuts the brain", "Compare what is cut only with brains that are cut alike.", "shown", for_raters=True
    ),
    "mask": Kind("The intracranial masks differ", _LOOK, "pair"),
    "tissue-share": Kind("Tissue fills an unusual share of the skull", "Check that the scan is T1-weighted.", "scan"),
    "atlas": Kind("The atlas fits badly", "Check the outlines, or give your own with --segmentations.", "outlines"),
    "absent": Kind("A region was not found", "Check that every scan covers it.", "outlines", told=True),
    "small-region": Kind(
        "A region is too small for its number",
        "Join it with its neighbours: labels that have one name in the dseg.tsv are one region.",
        told=True,
    ),
    "narrow-interval": Kind(
        "An interval may be too narrow", "Compare groups that were scanned alike, and don't read it for one person."
    ),
    "folds": Kind("A deformation folds", "Look for a lesion or an artefact in the map.", "pair"),
    "topology": Kind("A surface is not a sphere", "Check the surfaces before you use the thickness."),
    "recovery-test": Kind("The recovery test failed", "Read its cause in the participant's log.", told=True),
    "implausible": Kind(
        "A change is implausible",
        "Check the dates and the order of the visits, then the scans.",
        "pair",
        of_study=True,
    ),
    "disagreement": Kind(
        "The methods disagree", "Prefer robust, and look for a change of protocol.", "pair", of_study=True
    ),
}
