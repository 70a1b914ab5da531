"""What the headers and sidecars say against comparing two visits."""

import math
from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

from bsiapp.bids.kinds import scan_family
from bsiapp.bids.nifti import read_header
from bsiapp.bids.protocol import COMPARED_FIELDS, MACHINE_FIELDS, read_protocol, with_numbered_scanners
from bsiapp.bids.session import Session
from bsiapp.bids.sidecars import image_type
from bsiapp.common.errors import InputError
from bsiapp.record.findings import Finding

from ..reading.gradients import corrected_dimensions
from .identity import Identity

# Another magnet or sequence distorts the brain in ways that its skull doesn't show, and no interval holds.
_GRAVE = {
    "Manufacturer",
    "ManufacturersModelName",
    "MagneticFieldStrength",
    "PulseSequenceType",
    "ScanningSequence",
    "gradient correction",
    "kind of scan",
}
_GRADIENT_WORDS = {"ND", "DIS2D", "DIS3D"}
_TOLERANCE = 0.03
_THICK_MM = 2.0
_DOUBTFUL = 0.7


def protocol_findings(
    bids_dir: Path | None, visits: Sequence[Session], unwarped: Collection[Path] = ()
) -> Iterator[Finding]:
    protocols: dict[Path, dict[str, Any]] = {}
    for visit in visits:
        here = (visit.session,)
        for scan in visit.scans:
            header = read_header(scan)
            if header.remark:
                yield Finding("header", "warn" if header.doubtful else "note", f"{scan.name}: {header.remark}", here)
            if max(header.spacing) > _THICK_MM:
                reason = f"Voxels of {max(header.spacing):.1f} mm are too coarse for reliable change."
                yield Finding("coarse-voxels", "warn", reason, here)
            protocols[scan] = {"voxel size": sorted(round(mm, 2) for mm in header.spacing)}
            if scan.name.startswith("sub-"):  # outside BIDS, a name says nothing of the protocol
                protocols[scan]["kind of scan"] = scan_family(scan)
            try:
                protocols[scan] |= _protocol(read_protocol(bids_dir, scan), scan in unwarped)
            except InputError as error:
                yield Finding("sidecar", "warn", f"The protocol could not be checked: {error}", here)
        if visit.choice:
            yield Finding("other-kind", "note", visit.choice, here)
    protocols = with_numbered_scanners(protocols)
    for first, second in combinations(visits, 2):
        changes = dict(each for a in first.scans for b in second.scans for each in _changes(protocols[a], protocols[b]))
        if changes:
            reason, mild = f"The protocol differs: {'; '.join(changes)}.", _GRAVE.isdisjoint(changes.values())
            yield Finding("protocol", "warn", reason, (first.session, second.session), held=mild)


def _protocol(sidecar: dict[str, Any], unwarped: bool) -> dict[str, Any]:
    protocol, words = {name: sidecar[name] for name in COMPARED_FIELDS if name in sidecar}, image_type(sidecar)
    if unwarped or words & _GRADIENT_WORDS or "NonlinearGradientCorrection" in sidecar:
        dimensions = 3 if unwarped else corrected_dimensions(sidecar)
        protocol["gradient correction"] = f"{dimensions}D" if dimensions else "none"
    return protocol | ({"normalised intensity": "NORM" in words} if words else {})


def _changes(first: dict[str, Any], second: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Each difference in words, and its field."""
    return (
        (f"{name} " * (name not in MACHINE_FIELDS) + f"{first[name]} and {second[name]}", name)
        for name in first
        if name in second and not _same(first[name], second[name])
    )


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_same, first, second))
    if isinstance(first, int | float) and isinstance(second, int | float):
        return math.isclose(first, second, rel_tol=_TOLERANCE)
    return str(first).strip().casefold() == str(second).strip().casefold()


def identity_findings(visits: Sequence[Session], identities: Sequence[Identity]) -> Iterator[Finding]:
    """`identities` has an entry for each scan of each visit in turn."""
    scans = [(visit.session, scan) for visit in visits for scan in visit.scans]
    for (session, scan), identity in zip(scans, identities, strict=True):
        likeness = f"(correlation {identity.correlation:.2f})"
        if identity.mirrored:
            yield Finding(
                "mirrored",
                "fail",
                f"{scan.name} and another scan are mirror images: one is flipped left to right.",
                (session,),
            )
        elif not identity.matches:
            yield Finding(
                "other-person",
                "fail",
                f"{scan.name} doesn't match the other scans {likeness}. Is it another person's?",
                (session,),
            )
        elif identity.correlation < _DOUBTFUL:
            yield Finding("poor-match", "warn", f"{scan.name} matches the other scans poorly {likeness}.", (session,))
