"""influence.tsv: the participant or visit on which a headline rests, and where their values stand."""

import re
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd
from scipy import special

from bsiapp.common.errors import some

from ..report.group_answer import Answer
from ..stats.basic import Row
from ..stats.cohort import Statistics
from ..stats.influence import Without, contrasts_without, decisive, differences_without, means_without
from ..stats.rows import MEASURE, longitudinal, main_scheme
from ..stats.sessions import PAIR
from ..tables.sheet import Cell
from ..tables.visit import days_from_first
from .gather import Study

_RESULT = ["estimate", "ci_low", "ci_high", "p"]
COLUMNS = [*MEASURE, "group", "reference", "participant_id", "session_id", *_RESULT, *(f"{n}_without" for n in _RESULT)]


def influence_table(
    statistics: Statistics, answer: Answer, usable: pd.DataFrame, covariates: pd.DataFrame | None
) -> pd.DataFrame:
    """A row for each of the results that lead the report, if it has such a participant."""
    rows = []
    for whole in answer.leading.dropna(subset="p").to_dict("records"):
        if "se" not in whole:
            whole["se"] = (whole["ci_high"] - whole["estimate"]) / special.stdtrit(whole["n"] - 1, 0.975)
        if found := decisive(whole, _others(whole, answer, statistics, usable, covariates)):
            without = {f"{name}_without": found.result[name] for name in _RESULT}
            rows.append(whole | without | {"participant_id": found.participant, "session_id": found.session})
    return pd.DataFrame(rows, columns=COLUMNS)


def _others(
    whole: Row, answer: Answer, statistics: Statistics, usable: pd.DataFrame, covariates: pd.DataFrame | None
) -> Iterator[Without]:
    def own(table: pd.DataFrame) -> pd.DataFrame:
        of_measure = (table["method"] == whole["method"]) & (table["region"] == whole["region"])
        return table[of_measure & table["group"].isin([whole["group"], whole.get("reference")])]

    if answer.by_session.empty and "reference" in whole:
        return contrasts_without(
            statistics.models[whole["method"], whole["region"]], whole["group"], whole["reference"]
        )
    if answer.by_session.empty:
        rates = own(statistics.tables["rates"]).query("note != 'short follow-up'").astype({"participant_id": str})
        return means_without(
            rates.set_index("participant_id")["annual_percent"], whole["se"], own(statistics.trajectories)
        )
    rows = own(longitudinal(main_scheme(usable))).merge(answer.by_session[PAIR][:1]).astype({"participant_id": str})
    rows["percent"] = 100 * rows["change_ml"] / rows["volume_from_ml"]
    if "reference" not in whole:
        return means_without(rows.set_index("participant_id")["percent"], whole["se"], None)
    rows = rows if covariates is None else rows[rows["participant_id"].isin(covariates.dropna().index)]
    return differences_without(rows, whole["group"], covariates)


def values_behind(row: Row, study: Study, covariates: Sequence[Mapping[str, Cell]]) -> str:
    """Of a row of that table, in words: the values and times, and a participant's covariates, each with its place."""
    name, own = row["participant_id"], pd.DataFrame([{key: row[key] for key in ("participant_id", *MEASURE)}])
    changes, visits, unit = longitudinal(main_scheme(study.changes.merge(own))), study.visits[name], "ml"
    values = dict(zip(changes["session_to"], changes["volume_from_ml"] + changes["change_ml"], strict=True))
    values |= dict(zip(changes["session_from"], changes["volume_from_ml"], strict=True))
    lines = dict[str, str]()
    if (theirs := study.measures) and (sheet := study.tables.measured) and len(typed := theirs.volumes.merge(own)):
        lines = {each.session_id: f"{sheet.path.name}, line {each.line}" for each in typed.itertuples()}
        visits, unit = theirs.visits[name], theirs.units.get(row["region"], "ml").replace("unknown", "units")
    days, parts, whole = days_from_first(visits), [], pd.isna(row["session_id"])
    for visit in (each for each in visits if each.session in values and (whole or each.session == row["session_id"])):
        text, time = f"{values[visit.session]:.{6 if lines else 4}g} {unit}", visit.time
        places = "; ".join(dict.fromkeys(filter(None, [lines.get(visit.session), time.place if time else ""])))
        parts.append(text + f" on day {days[visit.session]:.0f}" * bool(time) + f" ({places})" * bool(places))
    cells = [each[name] for each in covariates if name in each and whole]
    said = ", ".join([some(parts), *(f"{cell.key} {cell.text} ({cell.place})" for cell in cells)])
    if len(files := {*re.findall(r"(?:\(|; )([^;()]+), line \d", said)}) == 1:  # it is then named only once
        before, file, after = said.partition(f"{files.pop()}, ")
        return before + file + after.replace(file, "")
    return said
