"""Which runs of each visit are measured. A bad run beside a good one is left out, and a visit keeps at least one."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from bsiapp.bids.sidecars import image_type
from bsiapp.record.model import Observation

from .identity import Identity, identify
from .runs import Run

_WHOLE = 0.96  # of the largest intracranial mask of the visit
_COARSER = 1.5  # than its finest voxels
# What the scanner did to the image, the most welcome first; and what makes it a copy of less use.
_PROCESSING = ("DIS3D", "DIS2D", "NORM")
_COPIES = ("DERIVED", "FILTERED", "FIL", "MPR")

Fault = tuple[str, dict[str, Any]] | None  # a finding's code and values


class Choice:
    """Narrows each session's `runs`. `findings` says what was left out, and what is wrong with the rest."""

    def __init__(self, runs: Mapping[str, Sequence[Run]]) -> None:
        self.runs = {session: list(own) for session, own in runs.items()}
        self.findings: list[Observation] = []
        for fault in (_coarse, _partial, _stripped):
            self._leave_out(fault)
        self._settle_skulls()
        self._settle_agent()
        for code in ("slices", "saturation", "contrast-agent", "motion"):
            self._leave_out(partial(_found, code))
        every = [run for own in self.runs.values() for run in own]
        self.identities: dict[Run, Identity] = dict(zip(every, identify([run.scan for run in every]), strict=True))
        self._leave_out(self._stranger)
        self._settle_processing()
        self.findings += [each for session, own in self.runs.items() for run in own for each in run.findings(session)]

    def _leave_out(self, fault: Callable[[Run, Sequence[Run]], Fault]) -> None:
        for session, runs in self.runs.items():
            faults = [fault(run, runs) for run in runs] if len(runs) > 1 else [None]
            if not all(faults):
                self.findings += [left_out(session, *each) for each in faults if each]
                self.runs[session] = [run for run, each in zip(runs, faults, strict=True) if not each]

    def _stranger(self, run: Run, _: Sequence[Run]) -> Fault:
        return None if self.identities[run].matches else _bad(run, "stranger")

    def _settle_skulls(self) -> None:
        """A stripped visit would cost the others their scale and their rim, so it fails.

        Only if that leaves no pair, and the stripped visits make one, are all compared as if stripped.
        """
        stripped = {session: runs[0] for session, runs in self.runs.items() if runs[0].scan.stripped}
        whole = len(self.runs) - len(stripped)
        if whole >= min(len(stripped), 2):
            self.findings += [
                Observation("stripped", "fail", {"form": "alone", "scan": run.path.name}, (session,))
                for session, run in stripped.items()
            ]

    def _settle_agent(self) -> None:
        """Plain scans are compared if two visits have one, and else enhanced scans. The two kinds never are."""
        plain, enhanced = (
            sum(any(bool(run.agent) == wanted for run in runs) for runs in self.runs.values())
            for wanted in (False, True)
        )
        with_agent = plain < 2 <= enhanced

        def odd(run: Run, _: Sequence[Run] = ()) -> Fault:
            if bool(run.agent) == with_agent:
                return None
            return "contrast-agent", {"form": "lacking", "scan": run.path.name} | run.agent

        self._leave_out(odd)
        for session, runs in self.runs.items():
            self.findings += [Observation(each[0], "fail", each[1], (session,)) for each in map(odd, runs) if each]
        if with_agent:
            self.findings.append(Observation("contrast-agent", "warn", {"form": "all"}))

    def _settle_processing(self) -> None:
        """Of copies that the scanner processed differently, keep the kind that most visits have."""
        kinds = [{_processing(run) for run in runs} for runs in self.runs.values()]

        def rank(run: Run) -> tuple[int, ...]:
            kind = _processing(run)
            words = [*(word in kind for word in _PROCESSING), *(word not in kind for word in _COPIES)]
            return sum(kind in each for each in kinds), *words

        def other(run: Run, runs: Sequence[Run]) -> Fault:
            described = [each for each in runs if image_type(each.sidecar)]
            if run not in described or rank(run) == max(map(rank, described)):
                return None
            return "other-kind", {"form": "processed", "scan": run.path.name}

        self._leave_out(other)


def left_out(session: str, code: str, values: dict[str, Any]) -> Observation:
    return Observation(code, "note", values | {"left_out": True}, (session,))


def _bad(run: Run, form: str, **values: float) -> Fault:
    return "bad-run", {"form": form, "scan": run.path.name, **values}


def _processing(run: Run) -> frozenset[str]:
    return image_type(run.sidecar) & {*_PROCESSING, *_COPIES}


def _coarse(run: Run, runs: Sequence[Run]) -> Fault:
    own, *others = (each.scan.image.grid.spacing.max() for each in (run, *runs))
    return _bad(run, "coarse", mm=float(own)) if own > _COARSER * min(others) else None


def _partial(run: Run, runs: Sequence[Run]) -> Fault:
    own, *others = map(_shown_ml, (run, *runs))
    share = own / max(others)
    return _bad(run, "partial", share=float(share)) if share < _WHOLE else None


def _shown_ml(run: Run) -> float:
    scan = run.scan
    return np.count_nonzero(scan.mask.data & (scan.image.data != 0)) * scan.mask.grid.voxel_ml


def _stripped(run: Run, _: Sequence[Run]) -> Fault:
    return _bad(run, "stripped") if run.scan.stripped else None


def _found(code: str, run: Run, _: Sequence[Run]) -> Fault:
    return next(((code, each.values) for each in run.findings("") if each.code == code), None)
