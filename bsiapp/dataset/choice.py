"""Which of a session's scans are measured: by `--bids-filter-file`, and then by their names, sidecars and headers."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..bids.nifti import Header, read_header
from ..bids.paths import read_json
from ..bids.protocol import named_agent, scan_family, scan_kind
from ..bids.sidecars import Sidecar, entities, image_type, readable_sidecars, stem_parts
from ..common.errors import InputError, UsageError
from ..images.reading.gradients import corrected_dimensions

SUFFIXES = ("T1w", "UNIT1")
_NO_CHOICE = ("extension",)

Sessions = Mapping[str, list[Path]]

_TIMING = ("RepetitionTime", "EchoTime", "InversionTime", "FlipAngle", "MagneticFieldStrength")
_COMBINED = r"(?i)rms|rss|mean|average|avg|combined|(?<![a-z])comb"
_NO_ANATOMY = r"(?i)scout|locali[sz]er|survey|setter|inv-?\d|slab|phase"
_NORMALISED = r"(?i)(?<!un)(?<!non)(?<!no)norm|pure|scic|clear"
_AS_SCANNED = rf"{_COMBINED}|{_NORMALISED[4:]}|orig|raw|dis[23]d|^nd$|(un|non?)norm|^$"
_COARSEST_MM, _NARROWEST_MM = 2.0, 120.0
# Why one kind of scan is preferred to another, in the order of `_rank`.
_REASONS = (
    "the other can't be read",
    "the other is a scout, a slab or too coarse",
    "more visits have its protocol",
    "more visits have a scan of its name",
    "it combines the echoes",
    "it is the first echo",
    "the scanner corrected more of its distortion",
    "the other was processed further",
    "the scanner normalised its intensity",
    "its voxels are nearer to 1 mm",
)


def read_filters(path: Path) -> dict[str, Any]:
    from bids.layout.models import Config

    filters = {key.lower(): value for key, value in read_json(path, UsageError).items()}.get("t1w")
    if not isinstance(filters, dict):
        raise UsageError(f'{path} has no filter for T1w scans. Write one such as {{"t1w": {{"run": 1}}}}.')
    if unknown := sorted(filters.keys() - Config.load("bids").entities.keys()):
        raise UsageError(f"{path}: {', '.join(unknown)} is no BIDS entity. Use full names, such as acquisition.")
    if not any(_allows(filters.get("suffix") or "*", suffix) for suffix in SUFFIXES):
        raise UsageError(f"{path} asks for the suffix {filters['suffix']}. Write T1w or UNIT1, or leave it out.")
    return {name: value for name, value in filters.items() if name not in _NO_CHOICE and (value or name != "suffix")}


def passes(filters: Mapping[str, Any], scan: Path) -> bool:
    """`scan` is a path from the dataset's top."""
    if not filters:
        return True
    from bids.layout import parse_file_entities

    found = parse_file_entities(f"/{scan.as_posix()}", config="bids")
    return all(_allows(wanted, found.get(name)) for name, wanted in filters.items())


def _allows(wanted: Any, value: Any) -> bool:
    """null asks for no value, "*" for any, and a list for one of its own. Run 1 is run 01."""
    if isinstance(wanted, list):
        return any(_allows(each, value) for each in wanted)
    if str(wanted) in ("None", "*") or value is None:
        return str(wanted) == ("None" if value is None else "*")
    numbered = isinstance(value, int) or isinstance(wanted, int)
    return str(wanted).lstrip("0") == str(value).lstrip("0") if numbered else str(wanted) == str(value)


@dataclass(frozen=True, eq=False)
class _Scan:
    root: Path
    path: Path

    @cached_property
    def sidecar(self) -> Sidecar:
        return readable_sidecars(self.root, self.path)

    @cached_property
    def header(self) -> Header | None:
        try:
            return read_header(self.path)
        except InputError:
            return None

    @cached_property
    def protocol(self) -> tuple[Any, ...]:
        """What repeats share. Times are rounded, since they jitter."""
        times = [self.sidecar.get(name) for name in _TIMING]
        voxels = sorted(round(mm, 1) for mm in self.header.spacing) if self.header else []
        rounded = [float(f"{each:.2g}") if isinstance(each, int | float) else None for each in times]
        return *rounded, *voxels, image_type(self.sidecar)

    def repeats(self, other: "_Scan") -> bool:
        """Runs of one name do; so do scans of one protocol, if their sidecars show it or their names only count."""
        if scan_kind(self.path) == scan_kind(other.path):
            return True
        names = [entities(each.path) | dict.fromkeys(("acq", "run", "ce")) for each in (self, other)]
        shown = None not in self.protocol[:2] and self.described == other.described
        counted = scan_family(self.path) == scan_family(other.path)
        same = self.protocol == other.protocol or (counted and not (self.header and other.header))
        return names[0] == names[1] and same and (counted or shown)

    @property
    def described(self) -> tuple[bool, ...]:
        return tuple(bool(re.search(words, scan_kind(self.path))) for words in (_COMBINED, _NO_ANATOMY, _NORMALISED))


Kind = list[_Scan]


def choose_scans(root: Path, scans: Sessions) -> tuple[dict[str, list[Path]], dict[str, str]]:
    """Of each session's scans, those that may be averaged and compared with the others'; and why, where it chose."""
    suffixes = [
        {session: own for session, paths in scans.items() if (own := [p for p in paths if stem_parts(p)[-1] == suffix])}
        for suffix in ("T1w", "UNIT1")
    ]
    scans = max(suffixes, key=len)
    plain, enhanced = (
        {s: own for s, paths in scans.items() if (own := [p for p in paths if bool(named_agent(p, {})) == wanted])}
        for wanted in (False, True)
    )
    if len(plain) == len(scans):
        return _one_kind(root, plain)
    # Which of the two can be compared is settled once the images have been seen.
    (plain, said), (enhanced, more) = _one_kind(root, plain), _one_kind(root, enhanced)
    return {session: plain.get(session, []) + enhanced.get(session, []) for session in scans}, more | said


def _one_kind(root: Path, scans: Sessions) -> tuple[dict[str, list[Path]], dict[str, str]]:
    if len(scans) < 2 or all(len({*map(scan_kind, paths)}) == 1 for paths in scans.values()):
        return dict(scans), {}
    kinds = {session: _kinds([_Scan(root, path) for path in paths]) for session, paths in scans.items()}
    sharing = defaultdict(set)
    for session, scan in ((session, scan) for session, own in kinds.items() for kind in own for scan in kind):
        for mark in (scan.protocol, scan_family(scan.path)):
            sharing[mark].add(session)
    chosen, said = {}, dict[str, str]()
    for session, own in kinds.items():
        (rank, best), *others = sorted(((_rank(k, sharing), k) for k in own), key=lambda each: each[0], reverse=True)
        if tied := [kind for theirs, kind in others if theirs == rank]:
            raise InputError(
                f"{best[0].path.parent} holds T1w scans of several kinds ({_names(best, *tied)}), and nothing in their "
                "names, sidecars or headers makes one the better. Choose one with --bids-filter-file."
            )
        chosen[session] = [scan.path for scan in best]
        repeated = f"{_names(best)} have one protocol, and count as repeats." * ("," in _names(best))
        reasons = [(kind, next(n for n, own in enumerate(rank) if own != theirs[n])) for theirs, kind in others]
        passed = [
            f"{_names(best)} was chosen over {_names(*(kind for kind, own in reasons if own == n))}: {_REASONS[n]}."
            for n in sorted({n for _, n in reasons})
        ]
        said |= {session: " ".join(filter(None, [repeated, *passed]))} if repeated or passed else {}
    return chosen, said


def _kinds(scans: Sequence[_Scan]) -> list[Kind]:
    kinds: list[Kind] = []
    for scan in scans:
        if own := next((kind for kind in kinds if any(map(scan.repeats, kind))), None):
            own.append(scan)
        else:
            kinds.append([scan])
    return kinds


def _names(*kinds: Kind) -> str:
    return ", ".join(dict.fromkeys(scan_kind(scan.path) for kind in kinds for scan in kind))


def _rank(kind: Kind, sharing: Mapping[Any, set[str]]) -> tuple[float, ...]:
    """That of its best run; the higher, the better. `sharing` has the sessions with each protocol and name."""

    def of(scan: _Scan) -> tuple[float, ...]:
        named, words, (combined, no_anatomy, normalised) = entities(scan.path), image_type(scan.sidecar), scan.described
        mm = np.array(scan.header.spacing if scan.header else [1.0])
        extent = (mm * scan.header.shape).min() if scan.header else 0
        by_name = {"dis3d": 3, "dis2d": 2}.get(named.get("rec", "").lower(), 0)
        return (
            bool(scan.header),
            -sum([no_anatomy, mm.max() > _COARSEST_MM, extent < _NARROWEST_MM]),
            len(sharing[scan.protocol]),
            len(sharing[scan_family(scan.path)]),
            (combined or bool(words & {"RMS", "MEAN"})) and "echo" not in named,
            -int(named["echo"]) if named.get("echo", "").isdecimal() else 0,
            corrected_dimensions(scan.sidecar) or by_name,
            bool(re.search(_AS_SCANNED, named.get("rec", ""))) and not words & {"FILTERED", "FIL", "MPR"},
            normalised or "NORM" in words,
            -round(float(np.abs(np.log(mm)).sum()), 1),
        )

    return max(map(of, kind))
