"""The table of visits: each participant's sessions in order, with their times."""

from collections.abc import Mapping, Sequence

from bsiapp.bids.session import Session
from bsiapp.common.errors import InputError, UnreadTimesError
from bsiapp.record.model import Stored

from .study_tables import StudyTables
from .times.timetable import GIVEN, Timetable, Timing, is_planned
from .visit import Time, Visit, contradiction, in_order


class Schedule:
    """From a study's `tables`, and the `order` that the user gave its sessions."""

    def __init__(self, tables: StudyTables, order: Sequence[str] = ()) -> None:
        self.tables, self._order, self._timetable = tables, order, Timetable(tables)

    def visits(
        self,
        participant: str,
        sessions: Sequence[Session],
        stored: Stored | None = None,
        whole: bool = True,
        measured: bool = False,
    ) -> list[Visit]:
        """From the first to the last.

        A `whole` dataset has the participant's scans, and so is taken to have all that is known of their times. In any
        other, the times that the `stored` results had may be the best. `measured` visits are those of `--measures`.
        """
        named = {each.session: each for each in sessions}
        scans = {name: each.scans for name, each in named.items()}
        timing = self._timetable.of(participant, scans, measured) if len(scans) > 1 or measured else Timing()
        saved = [each for each in (stored.visits if stored else ()) if each.session in named]
        earlier = {
            v.session: Time(v.days, v.source, is_planned(v.source)) for v in saved if v.source and v.days is not None
        }
        times, remarks, order = timing.times, timing.remarks, self._order
        if self._still_hold(earlier, timing, whole):
            times, remarks = earlier, ()
        elif timing.refusal and whole:
            raise UnreadTimesError(f"{timing.refusal} Or list {participant} in --visits, with its times or without.")
        if pair := contradiction(times, order):
            if not times[pair[0]].nominal:
                raise InputError(
                    f"--session-order puts {pair[0]} before {pair[1]}, but {times[pair[0]].source} puts it after. "
                    "Mend one of the two."
                )
            times = {}
        if not (order or times or earlier or any(each.guessed for each in saved)):
            order = [each.session for each in saved]
        # A child stays one until a table says otherwise.
        age = timing.age_years or (stored.growing_age if stored and not (whole and self.tables.given) else None)
        machines = self.tables.scanners(participant, list(scans))
        return [
            Visit(
                name,
                scans[name],
                times.get(name),
                guessed,
                age,
                remarks,
                (*machines[name].items(),),
                choice=named[name].choice,
            )
            for name, guessed in in_order(scans, times, order).items()
        ]

    def _still_hold(self, earlier: Mapping[str, Time], timing: Timing, whole: bool) -> bool:
        """Times from `--visits` hold until another is given. Tables alone replace times only by better ones."""
        old, new = list(earlier.values()), list(timing.times.values())
        if len(old) < 2 or any(map(_is_given, new)):
            return False
        if any(map(_is_given, old)) and not self.tables.given:
            return True
        if whole or timing.doubted:
            return False
        return not new or (not old[0].nominal and (new[0].nominal or len(new) < len(old)))


def _is_given(time: Time) -> bool:
    return GIVEN in time.source and not time.nominal
