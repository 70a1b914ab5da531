"""The analyses that a trial's protocol names, beside the contrast of yearly rates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..report.group_answer import Answer
from ..stats.associations import Association, Predictors, associations, associations_table
from ..stats.cohort import Statistics
from ..stats.contrasts import GroupModel, Models, group_models, log_lines
from ..stats.linearity import linearity_table
from ..stats.rates import trajectories, undated_visits
from ..stats.repeated import visit_contrasts
from ..stats.rows import MEASURE, longitudinal, main_scheme
from ..stats.scanners import with_scanners
from ..stats.sensitivity import Sensitivity
from ..stats.sessions import PAIR, as_one_year
from ..stats.sites import sites_table
from ..stats.windows import BASELINE, Windows, visit_windows
from ..tables.session_labels import DAYS_PER_YEAR
from ..tables.visit import Visit
from .attributes import Attributes
from .gather import Study

_SCAN = ["participant_id", "session_id"]


def study_windows(visits: Mapping[str, Sequence[Visit]]) -> Windows:
    """Each participant's `visits` start at their baseline."""
    rows = [
        (name, each.session, (each.time.days - own[0].time.days) / DAYS_PER_YEAR if each.time and own[0].time else None)
        for name, own in visits.items()
        for each in own
    ]
    return visit_windows(pd.DataFrame(rows, columns=[*_SCAN, "years"]).astype({"years": float}))


@dataclass(frozen=True, eq=False)
class TrialAnalysis:
    """Of the `usable` rows of a `study`, which gave these `statistics` with these `moves` between scanners."""

    study: Study
    usable: pd.DataFrame
    statistics: Statistics
    answer: Answer
    attributes: Attributes
    windows: Windows
    moves: pd.DataFrame
    predictors: Predictors

    @cached_property
    def visits(self) -> pd.DataFrame:
        """Every usable visit, with or without a time, and the scheduled `visit` that it stands for."""
        dated = self.statistics.visits
        if len(undated := undated_visits(self.usable, dated)):
            dated = pd.concat([dated, with_scanners(undated.drop(columns="scanner", errors="ignore"), self.moves)])
        dated = dated.reset_index(drop=True)
        return dated.assign(visit=dated[_SCAN].astype(str).merge(self.windows.scans, "left")["visit"])

    def _courses(self, changes: pd.DataFrame) -> pd.DataFrame:
        """In a study without times, the two sessions that lead count as a year apart."""
        if len(self.answer.by_session):
            return as_one_year(changes.merge(self.answer.by_session[PAIR][:1]))
        return with_scanners(trajectories(changes), self.moves)

    @cached_property
    def _rated(self) -> tuple[Models, pd.DataFrame]:
        """Each measure's model, and the participants' lines."""
        if self.answer.by_session.empty:
            return self.statistics.models, self.statistics.lines
        visits = self._courses(self.usable)
        logs = log_lines(visits)
        return group_models(visits, logs, self.attributes.adjusted), logs.assign(
            annual_percent=logs["slope"], first_ml=1
        )

    @cached_property
    def analysed(self) -> list[str]:
        """Those in the primary analysis."""
        model = self._rated[0].get(self.answer.primary)
        return model.lines["participant_id"].astype(str).tolist() if model else []

    @cached_property
    def attended(self) -> pd.DataFrame:
        """The `visits` of the primary outcome."""
        return self.answer.of_primary(self.visits)

    @cached_property
    def associations(self) -> list[Association]:
        return list(associations(self._rated[0], self.predictors))

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        (models, lines), about, primary = self._rated, self.attributes, self.answer.primary
        by_visit = visit_contrasts(self.visits, self.windows, about.adjusted, about.control)
        own = self.answer.of_primary(self.usable)
        unwarned = GroupModel.of(self._courses(own[own["qc"] != "warn"]), about.adjusted)
        sensitivity = Sensitivity(models, primary, unwarned, self.windows, self.attended, about.enrolled, by_visit)
        verdicts = self._verdicts() if len(about.sites) else pd.DataFrame(columns=MEASURE)
        return {
            "visitcontrasts": by_visit,
            "linearity": linearity_table(self.statistics.models, self.windows, about.control),
            "sensitivity": sensitivity.table(about.control),
            "associations": associations_table(self.associations),
            "sites": sites_table(verdicts, lines, models, about.sites, about.covariates, primary),
        }

    def _verdicts(self) -> pd.DataFrame:
        """Whether each participant has rows that `failed` or `warned`. One whose run failed has failed in all."""
        rows = longitudinal(main_scheme(self.study.changes))
        verdicts = rows.assign(failed=rows["qc"] == "fail", warned=rows["qc"] == "warn")
        verdicts = (
            verdicts.groupby(["participant_id", *MEASURE], observed=True)[["failed", "warned"]].any().reset_index()
        )
        judged = {*verdicts["participant_id"].unique()}
        lost = [name for name, each in self.study.standings.items() if each.status == "failed" and name not in judged]
        more = pd.DataFrame({"participant_id": lost, "failed": True, "warned": False})
        return pd.concat([verdicts, more.merge(verdicts[MEASURE].drop_duplicates(), "cross")]) if lost else verdicts

    def notes(self) -> Iterator[str]:
        for site, rows in self.tables["sites"].query("qc == 'warn'").groupby("site"):
            row = self.answer.ordered(rows).iloc[0]
            yield f"The site {site} stands out in {row['region']} by {row['method']}: {row['note']}. See sites.tsv."

    @property
    def matching(self) -> str:
        """How the primary outcome's scans were matched to the visits, in words."""
        by_label, later = self.windows.by_label, self.attended[self.attended["visit"] != BASELINE]
        if self.windows.years.isna().all():
            return "Scans were matched to visits by their sessions' labels"
        schedule = "the usual times of the sessions' labels" if by_label else "the commonest times"
        left = later["visit"].isna()
        counts = {"counted for none": left.sum()}
        counts["counted for another than their label's"] = by_label * np.sum(
            ~left & (later["visit"] != later["session_id"].astype(str))
        )
        others = "".join(f"; {count} {words}" for words, count in counts.items() if count)
        return f"The visits were at {schedule}, and each scan counted for the nearest{others}"
