"""Records in the output folder: reading them, and replacing them so that no result is lost."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..bids.paths import read_json, write_atomically
from ..bids.replacement import Content, Replacement, locked
from ..bids.sharing import shareable
from ..common.errors import InputError, NewerFormatError
from ..common.methods import preference
from . import layout, migration
from .layout import ALONE, CHANGES, EARLIER, FIGURES, PROVENANCE, RECORD, SUMMARY, outdated, own_file
from .model import (
    FORMAT_VERSION,
    Comparison,
    Observation,
    Picture,
    Record,
    SavedVisit,
    Stored,
    Volumes,
    record_of,
    with_nulls,
)

PRIVATE = f"{EARLIER}/private"


def stored_participants(output: Path) -> list[str]:
    """Those that have results, whether or not they still hold."""
    marks = (RECORD, CHANGES, outdated(CHANGES))
    names = (folder.name for folder in output.glob("sub-*"))
    return [name for name in names if any((output / own_file(name, kind)).exists() for kind in marks)]


@dataclass(frozen=True)
class Shelf:
    """One participant's place in the `output`."""

    output: Path
    participant: str

    def path(self, kind: str) -> Path:
        return self.output / own_file(self.participant, kind)

    def read(self) -> Stored | None:
        """Reading changes no file, whichever release wrote it."""
        path = self.path(RECORD)
        files = path, self.path(PROVENANCE)  # a record grows with its visits times its regions
        saved, provenance = (read_json(p, InputError, any_size=True) if p.exists() else {} for p in files)
        written = saved.get("FormatVersion") or provenance.get("FormatVersion", 0)
        if written > FORMAT_VERSION:
            raise NewerFormatError(f"{path.parent} was written by a newer bsiapp. Upgrade this one.")
        if not path.exists():
            return migration.migrated(self.output, self.participant, provenance) if written < FORMAT_VERSION else None
        try:
            record = record_of(saved)
            visits = [
                SavedVisit(session, each["Days"], each["TimeSource"], each["OrderGuessed"])
                for session, each in provenance.get("Visits", {}).items()
            ]
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is damaged ({error!r}). Run the participant level for it again.") from error
        aside = self.path(outdated(CHANGES)).exists()
        return Stored(record, visits, provenance.get("GrowingAgeYears"), aside, shows=provenance.get("Shows", ""))

    def readable(self) -> Stored | None:
        """None also for damaged results, which measuring again mends."""
        try:
            return self.read()
        except NewerFormatError:
            raise
        except InputError:
            return None

    def pictures(self, record: Record) -> Sequence[tuple[Picture, Content]]:
        """Those that are still there."""
        if not record.pictures:
            return list(migration.pictures_in_report(self.output, record))
        return [(each, path.read_bytes) for each in record.pictures if (path := self.output / each.file).exists()]

    def is_whole(self, record: Record) -> bool:
        """Whether nothing is missing that only the scans can give. Deleting the change table asks for them too."""
        marked = self.path(CHANGES).exists() or self.path(outdated(CHANGES)).exists()
        return marked and all((self.output / name).exists() for name in record.files)

    def _provenance(self) -> dict[str, Any]:
        with suppress(InputError):  # there is none, or none that can be read
            return read_json(self.path(PROVENANCE), InputError)
        return {}

    def files(self) -> list[str]:
        """All that bsiapp wrote for the participant and hasn't set aside, with those that mark it as finished first."""
        name, listed = self.participant, self._provenance().get("Files", [])
        own = [each for each in listed if each.startswith((f"{name}/", f"{name}.")) and ".." not in Path(each).parts]
        marks = [own_file(name, kind) for kind in (CHANGES, RECORD, PROVENANCE)]
        return list(dict.fromkeys([*marks, *own]))

    @property
    def replacement(self) -> Replacement:
        return Replacement(self.output, f"{self.participant}/.partial")

    @contextmanager
    def claimed(self, say: Callable[[str], None]) -> Iterator[None]:
        """Hold the participant's files against other jobs, and finish what a killed one left."""
        log = self.output / layout.log_file(self.participant)
        with locked(log, lambda: say("waiting for another job that has this participant")):
            self.replacement.finish()
            yield

    def set_aside(self) -> None:
        """Keep tables that no longer hold, under names that no program takes for results."""
        for table in (CHANGES, SUMMARY):
            with suppress(OSError):
                self.path(table).replace(self.path(outdated(table)))

    def next_earlier(self) -> str:
        """The pattern of the names under which the present results would be kept. An older format's can't be shared."""
        private = self._provenance().get("FormatVersion") != FORMAT_VERSION
        names = (path.name for path in (self.output / self.participant / EARLIER).rglob("*"))
        number = 1 + max((int(each) for name in names for each in re.findall(r"\.(\d+)\.", name)), default=0)
        return f"{self.participant}/{PRIVATE if private else EARLIER}/*.{number}.*"

    def commit(self, new: Replacement, incoming: Sequence[str], staying: Collection[str], earlier: str | None) -> None:
        """Put the `incoming` files in place of all but those `staying`. With `earlier`, the old results move there."""
        marks = [own_file(self.participant, kind) for kind in (RECORD, CHANGES)]
        aside = [own_file(self.participant, outdated(table)) for table in (CHANGES, SUMMARY)]
        incoming = [*(name for name in incoming if name not in marks), *(name for name in marks if name in incoming)]
        leaving = [name for name in dict.fromkeys([*self.files(), *aside, *incoming]) if name not in staying]
        kept = {name: _kept_as(name, earlier) for name in leaving if earlier and _is_result(name, incoming)}
        for table in (own_file(self.participant, kind) for kind in (CHANGES, SUMMARY)) if earlier else ():
            if not (self.output / table).exists():  # it was set aside, and gets its name back
                kept[outdated(table)] = kept[table]
        new.commit({name: kept.get(name) for name in leaving}, incoming)
        self.note_failure(None)

    @property
    def _failure(self) -> Path:
        return self.output / layout.failure_file(self.participant)

    def note_failure(self, cause: str | None) -> None:
        with suppress(OSError):  # a full disk is reported by the write that matters
            if cause:
                write_atomically(self._failure, shareable(cause))
            else:
                self._failure.unlink()

    def failure(self) -> str:
        """Why the last attempt failed, if it did."""
        if self._failure.exists():
            return self._failure.read_text("utf-8", "replace")
        return "" if self.path(RECORD).exists() else migration.logged_failure(self.output, self.participant)


def _is_result(name: str, incoming: Collection[str]) -> bool:
    """Tables and the report are; and the maps that get no successor. Aligned scans and their pictures are not."""
    if name.count("/") <= 1:
        return True
    return name not in incoming and not re.search(rf"/{FIGURES}/|_T1w\.(nii\.gz|json)$", name)


def _kept_as(name: str, pattern: str) -> str:
    """The number goes before the extension, so that no search for results finds it."""
    folder, _, number = pattern.removesuffix(".*").rpartition("/*.")
    stem, extension = re.split(r"(?=(?:\.[a-z]+)+$)", Path(name).name, maxsplit=1)
    return f"{folder}/{stem}.{number}{extension}"


def reproduces(new: Record, old: Record) -> bool:
    """Whether nothing of the `old` one is lost by replacing it."""
    compared = {(each.kind, each.scheme, *each.sessions): each.volumes for each in new.comparisons}
    numbers = (own in compared.get((c.kind, c.scheme, *c.sessions), ()) for c in old.comparisons for own in c.volumes)
    volumes = (row in with_nulls(new.tables.get(ALONE, [])) for row in with_nulls(old.tables.get(ALONE, [])))
    return all([*numbers, *volumes]) and {*old.files} <= {*new.files} and bool(new.recovery) >= bool(old.recovery)


def with_revision(new: Record, old: Record, causes: Sequence[str], kept_as: str | None) -> Record:
    """With a note of why it was measured again, how far that moved the result, and where the `old` one is kept."""
    if not kept_as:  # nothing has moved, so what was said of the last revision still holds
        return replace(new, findings=[*new.findings, *(each for each in old.findings if each.code == "revised")])
    now, before = ([name for v in each.main.volumes for name in (v.method, v.region)] for each in (new, old))
    values: dict[str, Any] = {"causes": list(causes), "kept_as": kept_as, "moved": _moved(new.main, old.main)}
    values["only_there"] = list(dict.fromkeys(name for name in before if name not in now))
    return replace(new, findings=[*new.findings, Observation("revised", "note", values)])


def _moved(new: Comparison, old: Comparison) -> dict[str, Any] | None:
    """The leading number that both have."""
    sessions = [name for name in new.sessions if name in old.sessions]
    before = {(each.method, each.region): each for each in old.volumes}
    shared = [each for each in new.volumes if (each.method, each.region) in before]
    if len(sessions) < 2 or not shared:
        return None

    def percent(compared: Comparison, volumes: Volumes) -> float:
        pair = compared.sessions.index(sessions[0]), compared.sessions.index(sessions[-1])
        return 100 * volumes.gained(*pair) / volumes.before(*pair)

    lead = min(shared, key=lambda each: preference(each.method))
    about = {"method": lead.method, "region": lead.region, "first": sessions[0], "last": sessions[-1]}
    return about | {"was": percent(old, before[lead.method, lead.region]), "now": percent(new, lead)}
