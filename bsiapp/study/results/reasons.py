"""The record's findings, in words."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bsiapp.bids.protocol import MACHINE_FIELDS
from bsiapp.common.errors import some
from bsiapp.record.model import Observation

from .findings import Finding

_BRIGHT = "{ml:.1f} ml of it is far brighter than white matter."
_SHOWN = "Only what all visits show was measured: {surface_share:.0%} of its border is the brain's surface."
_SLICE = "{plane} slice near {axis} = {mm} mm"
# By code, and any form. Lists are joined by commas.
_REASONS = {
    "other-person": "{scan} doesn't match the other scans (correlation {correlation:.2f}). Is it another person's?",
    "mirrored": "{scan} and another scan are mirror images: one is flipped left to right.",
    "poor-match": "{scan} matches the other scans poorly (correlation {correlation:.2f}).",
    "orientation": "{cause}",
    "unreadable": "{cause}",
    "slices doubled": f"{{scan}} has one {_SLICE} twice.",
    "slices jump": f"The anatomy in {{scan}} jumps after the {_SLICE}: one is lost, or two are swapped.",
    "copy": "{scan} has the same voxels as {others}: one scan was filed twice.",
    "unexplained": "Its quality metrics are missing.",
    "bad-run": "{cause}",
    "bad-run stranger": "{scan} doesn't match the other scans.",
    "bad-run coarse": "{scan} has voxels of {mm:.1f} mm.",
    "bad-run partial": "{scan} shows only {share:.0%} of the brain.",
    "bad-run stripped": "{scan} is stripped.",
    "other-kind": "{choice}",
    "other-kind processed": "{scan} was processed differently, as its ImageType says.",
    "unwarped": "The scanner had corrected the distortion within the slices, as its sidecar or its maker implies.",
    "contrast-agent named": "{scan} had a contrast agent: {entry}.",
    "contrast-agent bright": f"{{scan}} had a contrast agent: {_BRIGHT}",
    "contrast-agent suspected": f"{{scan}} may have had a contrast agent: {_BRIGHT}",
    "contrast-agent lacking": "{scan} had no contrast agent, unlike the others.",
    "contrast-agent all": "The scans that were compared had a contrast agent, whose dose and timing move the brain's "
    "border.",
    "overflow": "{scan} stores its {voxels:,} brightest voxels as negative. They were restored.",
    "saturation": "{scan} has {share:.0%} of the brain clipped to one value.",
    "motion": "The head moved during {scan}: its spectrum has a step of {step:.2f}.",
    "focal-change": "{ml:.1f} ml differ between {between} in a way that atrophy doesn't. With a margin, "
    "{omitted_ml:.1f} ml were left out at all visits.",
    "lesions": "{ml:.1f} ml were filled at all visits: {at_visits}.",
    "no-lesion-mask": "No mask of lesions was found, so none was filled.",
    "header": "{scan}: {remark}",
    "header sideless": "Analyze files don't say which side is left. They were read in that format's radiological "
    "order, so left and right are exchanged if they were saved in another.",
    "sidecar": "The protocol could not be checked: {cause}",
    "coarse-voxels": "Voxels of {mm:.1f} mm are too coarse for reliable change.",
    "growth": "At this age the skull may grow, so a change of its size counts as growth. The scanner's drift then "
    "stays in the result, and the interval is wider for it.",
    "protocol": "The protocol differs: {changes}.",
    "scale": "The scanner's scale differs by {size:.1f}% in volume.",
    "scale rescaled": "{between} differ in scale by {size:.0f}% of volume, which no scanner does. One was resized, as "
    "to a template, or its header has the wrong voxel size.",
    "sharpness": "One scan is more blurred, by {size:.2f} mm²: another protocol, or movement.",
    "contrast": "The contrast differs by {size:.1f}% of white matter: another protocol.",
    "noise": "The noise differs by {size:.0f}%.",
    "mask": "The intracranial masks differ by {size:.0f}% in volume.",
    "mask rescaled": "After alignment the skulls of {between} still differ by {size:.0f}% in volume. One scan was "
    "resized, or its mask is wrong. Give the original, or leave it out.",
    "mismatch": "After registration the scans still differ by {size:.0f}% of white matter.",
    "stripped": f"Stripped of all but the brain: {{visits}}. With no skull, the scanner's scale is unknown. {_SHOWN}",
    "stripped alone": "{scan} is stripped of all but the brain, unlike the others.",
    "stripped lone": "The scan is stripped of all but the brain. The head's size then comes from the brain's outline, "
    "so compare its corrected volumes only with those of scans that were stripped alike.",
    "misled contrast": "This method takes a change of contrast for a change of volume.",
    "misled sharpness": "This method takes a change of sharpness for a change of volume.",
    "misled saturation": "In a clipped scan, this method can get a hippocampus wrong by 2%.",
    "misled motion": "This method takes movement for a loss of tissue.",
    "misled brain": "After this movement, the brain's change could be wrong by {half_width:.1f}%.",
    "missed-loss": "In stripped scans the published BSI misses most of the loss, and can miss all of it: its bias "
    "correction and its normalisation take the darker sulci for a fault of the scanner.",
    "no-skull": "A scan shows no skull, so scanner scaling could not be removed.",
    "cut": f"A scan cuts the brain. {_SHOWN}",
    "cut lone": "The scan cuts this region, so its volume is unknown.",
    "tissue-share": "Tissue fills {share:.0%} of the intracranial mask.",
    "atlas": "The atlas fits badly, with a correlation of {correlation:.2f}.",
    "absent": "Not found in every visit, and so not measured: {regions}.",
    "absent labels": "Smaller than a voxel, out of view or beyond the brain, and so not measured: {regions}.",
    "small-region": "Under {least_ml} ml, a region is too small: its change is mostly that of its neighbours.",
    "small-region thin": "In so thin a region, a change that its neighbours don't share reads low. The interval allows "
    "for it.",
    "narrow-interval": "The pallidum's border is too faint for its interval to hold: it did in only half of real "
    "rescans. It also reads its neighbours' loss as its own.",
    "folds": "The deformation folds in {cells} cells.",
    "topology": "A surface is not a topological sphere.",
    "recovery-test": "The recovery test failed: {cause}. The results stand.",
    "revised": "All visits were measured again{causes}.{moved} The earlier results are kept as {kept_as}{only_there}.",
}


def _changes(changes: Sequence[Sequence[Any]]) -> str:
    said = (f"{name} " * (name not in MACHINE_FIELDS) + f"{first} and {second}" for name, first, second in changes)
    return "; ".join(dict.fromkeys(said))


def _moved(moved: Mapping[str, Any] | None) -> str:
    words = " The change of {region} from {first} to {last} by {method} was {was:+.3f}%, and is now {now:+.3f}%."
    return words.format(**moved) if moved else ""


# The values that need more than a format.
_PHRASES: dict[str, Callable[[Any], str]] = {
    "changes": _changes,
    "moved": _moved,
    "between": " and ".join,
    "at_visits": lambda sizes: ", ".join(f"{ml:.1f} ml at {session}" for session, ml in sizes.items()),
    "causes": lambda causes: f" because {some(causes)}" if causes else "",
    "only_there": lambda names: f", and only they have {some(names)}" if names else "",
}


def worded(found: Observation) -> Finding:
    """One whose values are unknown brings its own `words`."""
    values = {
        name: _PHRASES[name](value) if name in _PHRASES else ", ".join(value) if isinstance(value, list) else value
        for name, value in found.values.items()
    }
    reason = values.get("words") or _REASONS[f"{found.code} {values.get('form', '')}".strip()].format(**values)
    reason += " That run was left out." * bool(values.get("left_out"))
    return Finding(found.code, found.level, reason, found.sessions, found.region, found.method, found.held)
