"""The ledger: every participant's record, held against the dataset as it is now."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

from ..bids.paths import sha256
from ..bids.session import Session
from ..bids.sharing import shareable
from ..bids.tables import label_matcher
from ..common.errors import InputError, UsageError, some
from ..common.settings import Settings
from ..record.copies import Place, copy_findings, marks_of
from ..record.model import Inputs, Observation, Record
from ..record.standing import NO_SCAN, OUTPUT_DIR, Standing
from ..record.store import PRIVATE, Shelf, stored_participants
from ..study.tables.session_labels import label_date, natural_key
from .finding import Dataset
from .inputs import differences, extras_of, located, sources_of


def _checksum(path: Path) -> str | None:
    """None for a file that can't be read, such as a link whose content was dropped."""
    try:
        return sha256(path)
    except OSError:
        return None


class Ledger:
    """Scans are known by their bytes, so neither moving nor copying a folder changes anything here."""

    def __init__(self, dataset: Dataset, output: Path) -> None:
        self.dataset, self.output, self._root = dataset, output, dataset.root
        self.checksum = cache(_checksum)
        self._unmeasured: dict[str, list[Session]] = {}

    @cached_property
    def has_scans(self) -> bool:
        """A dataset of tables alone says nothing of who is in the study, or of their scans."""
        return any(self.dataset.files(folder.name) for folder in self._root.glob("sub-*/"))

    def inputs(self, participant: str, sessions: Sequence[Session], settings: Settings) -> Inputs:
        """What measuring these `sessions` now would rest on."""
        extras = extras_of(participant, sessions, settings, self.checksum)
        return Inputs(
            sources_of(self._root, sessions, self.checksum), list(self.dataset.sessions), self.dataset.filters, extras
        )

    def standing(self, participant: str) -> Standing:
        """Without its copies, which depend on the others."""
        shelf = Shelf(self.output, participant)
        if not (stored := shelf.read()):
            return Standing("failed", failure) if (failure := shelf.failure()) else self._without_record(participant)
        if self.has_scans and not self.dataset.files(participant):
            return Standing("withdrawn", "the dataset no longer has its scans", stored)
        if not self.has_scans and participant not in (self.dataset.given.roster or [participant]):
            return Standing("withdrawn", "the table of scans no longer lists it", stored)
        causes, unread = self._compared(stored.record) if self.has_scans else ([], [])
        if causes or stored.outdated:
            failure = shelf.failure()
            reason = "; ".join([*(causes or ["its last run didn't finish"]), *filter(None, [failure])])
            return Standing("failed" if failure else "stale", reason, stored)
        checked = self.has_scans and any(stored.record.inputs.scans.values())
        return Standing("current", "", stored, checked, unread=unread)

    def _without_record(self, participant: str) -> Standing:
        with suppress(InputError, OSError):
            self._unmeasured[participant] = self.dataset.chosen(participant, self.dataset.scans(participant))
            if not self._unmeasured[participant] and self.has_scans:
                return Standing("new", NO_SCAN)
        return Standing("new")

    def _compared(self, record: Record) -> tuple[list[str], list[str]]:
        """How the dataset differs from the record, under the record's own selection; and the scans that can't be read.

        A visit that has been excluded since is no difference, because the group level leaves it out itself.
        """
        name, old = record.participant, record.inputs
        present = {
            session: [path for each in own if (path := self._root / each.path).exists() or path.is_symlink()]
            for session, own in old.scans.items()
        }
        unread = [path.name for own in present.values() for path in own if not self.checksum(path)]
        try:
            self._unmeasured[name] = wanted = self.dataset.chosen(name, self.dataset.scans(name, like=old))
        except (InputError, OSError) as error:
            if old.filters is not None and not unread:
                return [shareable(str(error)).rstrip(".")], unread
            wanted = []
        for each in wanted:
            # Without the filter, or the scans' headers, the choice within a session may come out otherwise.
            if not present.get(each.session) or (old.filters is not None and not unread):
                present[each.session] = sorted({*present.get(each.session, ()), *each.scans})
        sessions = [Session(session, tuple(own)) for session, own in present.items() if own]
        extras = None
        if old.extras and (settings := located(record.settings, self._root)):
            with suppress(InputError, UsageError):
                extras = extras_of(name, sessions, settings, self.checksum)
        return differences(old, Inputs(sources_of(self._root, sessions, self.checksum), extras=extras)), unread

    def names(self) -> list[str]:
        """Everyone in the dataset or in the output."""
        folders = (path.name for path in self._root.glob("sub-*/"))
        return sorted({*stored_participants(self.output), *folders, *self.dataset.given.roster}, key=natural_key)

    def standings(self, labels: Sequence[str] = (), threads: int = 1) -> tuple[dict[str, Standing], list[str]]:
        """Of those with these `labels`, or of all; and what must be said before the output is shared."""
        names = self.names()
        chosen = {*map(label_matcher("sub", names), labels)} if labels else {*names}
        wanted = [name for name in names if name in chosen]
        with ThreadPoolExecutor(threads) as pool:  # most of it is reading and hashing, which threads can share
            found = dict(zip(wanted, pool.map(self.standing, wanted), strict=True))
        copies, notes = self.survey(found)
        return {name: replace(each, copies=copies.get(name, ())) for name, each in found.items()}, notes

    def survey(self, known: dict[str, Standing] | None = None) -> tuple[dict[str, list[Observation]], list[str]]:
        """Of all records, `known` or not: the scans that are filed twice, and the notes on sharing."""
        marks, private, dated = list[tuple[str, Place]](), list[str](), list[str]()
        for name in sorted(stored_participants(self.output), key=natural_key):
            with suppress(InputError):  # another's damaged record is reported when it is asked for
                if stored := known[name].stored if known and name in known else Shelf(self.output, name).read():
                    marks += marks_of(stored.record)
                    private += [name] * stored.private
                    dated += [name] * any(label_date(session) for session in stored.record.runs)
        if marks and known:
            marks += self._marks_of_unmeasured(name for name, each in known.items() if each.status != "current")
        private += [path.parts[-3] for path in self.output.glob(f"sub-*/{PRIVATE}")]
        return copy_findings(marks, self._counts), list(_sharing_notes(dict.fromkeys(private), dated))

    def _marks_of_unmeasured(self, names: Iterable[str]) -> Iterator[tuple[str, Place]]:
        """Their voxels are unknown as yet, but a copy of a file shows."""
        for name in names:
            for session, scan in (
                (each.session, scan) for each in self._unmeasured.get(name, ()) for scan in each.scans
            ):
                if checksum := self.checksum(scan):
                    yield checksum, Place(name, session, scan.relative_to(self._root).as_posix(), checksum)

    def _counts(self, place: Place) -> bool:
        """A copy that was removed, replaced or excluded no longer fails the other."""
        path = self._root / place.path
        there = not self.has_scans or (self.checksum(path) or (path.is_symlink() and place.sha256)) == place.sha256
        return there and not self.dataset.excludes(place.participant, place.session, path)


def _sharing_notes(private: Collection[str], dated: Collection[str]) -> Iterator[str]:
    if private:
        leftovers = " ".join(f"{OUTPUT_DIR}/{each}" for each in (f"sub-*/{PRIVATE}", "logs/*.log", "logs/*.out"))
        yield (
            f"Not safe to share: an earlier release wrote files of {some(private)}, which can hold faces, absolute "
            "paths, scanners' serial numbers and dates. To clean the output, run both levels with this release and "
            f"the options that you used before, and then: rm -rf {leftovers}"
        )
    if dated:
        yield (
            f"Not safe to share: the sessions of {some(dated)} are labelled by their dates, and so are their results. "
            "Give the sessions other labels, and measure them into a new folder."
        )
