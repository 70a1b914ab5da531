"""What the headers and sidecars say against comparing two visits."""

import math
from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

from bsiapp.bids.nifti import read_header
from bsiapp.bids.protocol import COMPARED_FIELDS, meaning, read_protocol, scan_family, with_numbered_scanners
from bsiapp.bids.session import Session
from bsiapp.bids.sharing import shareable
from bsiapp.bids.sidecars import image_type
from bsiapp.common.errors import InputError
from bsiapp.record.model import Observation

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
) -> Iterator[Observation]:
    protocols: dict[Path, dict[str, Any]] = {}
    for visit in visits:
        here = (visit.session,)
        for scan in visit.scans:
            header = read_header(scan)
            if header.remark:
                values = {"scan": scan.name, "remark": header.remark}
                yield Observation("header", "warn" if header.doubtful else "note", values, here)
            if max(header.spacing) > _THICK_MM:
                yield Observation("coarse-voxels", "warn", {"mm": max(header.spacing)}, here)
            protocols[scan] = {"voxel size": sorted(round(mm, 2) for mm in header.spacing)}
            if scan.name.startswith("sub-"):  # outside BIDS, a name says nothing of the protocol
                protocols[scan]["kind of scan"] = scan_family(scan)
            try:
                protocols[scan] |= _protocol(read_protocol(bids_dir, scan), scan in unwarped)
            except InputError as error:
                yield Observation("sidecar", "warn", {"cause": shareable(str(error))}, here)
        if visit.choice:
            yield Observation("other-kind", "note", {"choice": visit.choice}, here)
    protocols = with_numbered_scanners(protocols)
    for first, second in combinations(visits, 2):
        pairs = [(protocols[a], protocols[b]) for a in first.scans for b in second.scans]
        if changes := [
            [name, a[name], b[name]] for a, b in pairs for name in a if name in b and not _same(name, a[name], b[name])
        ]:
            mild = _GRAVE.isdisjoint(name for name, _, _ in changes)
            yield Observation("protocol", "warn", {"changes": changes}, (first.session, second.session), held=mild)


def _protocol(sidecar: dict[str, Any], unwarped: bool) -> dict[str, Any]:
    protocol, words = {name: sidecar[name] for name in COMPARED_FIELDS if name in sidecar}, image_type(sidecar)
    if unwarped or words & _GRADIENT_WORDS or "NonlinearGradientCorrection" in sidecar:
        dimensions = 3 if unwarped else corrected_dimensions(sidecar)
        protocol["gradient correction"] = f"{dimensions}D" if dimensions else "none"
    return protocol | ({"normalised intensity": "NORM" in words} if words else {})


def _same(field: str, first: Any, second: Any) -> bool:
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(_same(field, *pair) for pair in zip(first, second, strict=True))
    numeric = isinstance(first, int | float) and isinstance(second, int | float)
    return meaning(field, first) == meaning(field, second) or (
        numeric and math.isclose(first, second, rel_tol=_TOLERANCE)
    )


def identity_findings(visits: Sequence[Session], identities: Sequence[Identity]) -> Iterator[Observation]:
    """`identities` has an entry for each scan of each visit in turn."""
    scans = [(visit.session, scan) for visit in visits for scan in visit.scans]
    for (session, scan), identity in zip(scans, identities, strict=True):
        values = {"scan": scan.name, "correlation": float(identity.correlation)}
        if identity.mirrored:
            yield Observation("mirrored", "fail", values, (session,))
        elif not identity.matches:
            yield Observation("other-person", "fail", values, (session,))
        elif identity.correlation < _DOUBTFUL:
            yield Observation("poor-match", "warn", values, (session,))
