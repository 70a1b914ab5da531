"""The primary result again, under other assumptions."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .basic import Row
from .contrasts import GroupModel, Models
from .rows import MEASURE
from .windows import Windows

PRIMARY, TIPPING = "primary analysis", "dropouts at the tipping point"
COLUMNS = ["analysis", *MEASURE, "group", "reference", "difference", "ci_low", "ci_high", "p", "n", "n_reference"]
COLUMNS += ["dropout_shift", "note"]


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Of the `primary` one of the `models`. `unwarned` is that model without the rows that have a warning.

    `attended` has the scheduled `visit` of each of its scans, and `enrolled` the group of everyone in the study.
    """

    models: Models
    primary: tuple[str, str]
    unwarned: GroupModel
    windows: Windows
    attended: pd.DataFrame
    enrolled: pd.Series
    by_visit: pd.DataFrame

    def table(self, reference: str | None) -> pd.DataFrame:
        model, about = self.models.get(self.primary), dict(zip(MEASURE, self.primary, strict=True))
        groups = model.groups if model and reference in model.groups else []
        rows = (about | row for group in groups if group != reference for row in self._rows(group, str(reference)))
        return pd.DataFrame(rows, columns=COLUMNS)

    def _rows(self, group: str, reference: str) -> Iterator[Row]:
        model, final = self.models[self.primary], self.windows.final
        whole, everyone = model.contrast(group, reference), {*model.lines["participant_id"]}
        yield whole | {"analysis": PRIMARY}

        def without(names: Collection[str]) -> Row:
            return (model.without(names) if everyone & {*names} else model).contrast(group, reference)

        completers = {*self.attended.loc[self.attended["visit"] == final, "participant_id"]}
        if final:
            yield without(everyone - completers) | {"analysis": "completers only"}
        yield self.unwarned.contrast(group, reference) | {"analysis": "without warnings"}
        yield without({*model.switched["participant_id"]}) | {"analysis": "without those who changed scanner"}
        for (method, region), other in self.models.items():
            if region == self.primary[1] and method != self.primary[0]:
                yield other.contrast(group, reference) | {"analysis": f"by {method}", "method": method}
        about = {"method": self.primary[0], "region": self.primary[1], "session_id": final, "group": group}
        for row in (
            self.by_visit.merge(pd.DataFrame([about])).dropna(subset="years").to_dict("records") if final else ()
        ):
            yearly = {name: row[name] / row["years"] for name in ("difference", "ci_low", "ci_high")}
            yield (
                {str(name): value for name, value in row.items()} | yearly | {"analysis": "at the final visit, a year"}
            )
        if final and np.isfinite(self.windows.years[final]) and pd.notna(whole.get("p")):
            yield self._tipped(whole, completers, self.windows.years[final]) | {"analysis": TIPPING}

    def _tipped(self, whole: Row, completers: set[str], years: float) -> Row:
        """The model lets those who left go on as before. If they changed by δ a year more, their group's rate moves by
        δ times the share of all its time that went unseen. δ is where the interval then reaches 0.
        """
        about = {name: whole[name] for name in ("group", "reference", "n", "n_reference")}
        if whole["p"] >= 0.05:
            return about | {"note": "there is no clear difference to undo"}
        names = self.enrolled.index[self.enrolled == whole["group"]]
        last = self.attended.astype({"participant_id": str}).groupby("participant_id")["years"].max()
        unseen = (1 - last.reindex(names).fillna(0) / years).clip(lower=0).mask(names.isin(completers), 0)
        if not unseen.any():
            return about | {"note": "nobody in this group dropped out"}
        shift = -min(whole["ci_low"], whole["ci_high"], key=abs)
        moved = {name: whole[name] + shift for name in ("difference", "ci_low", "ci_high")}
        note = f"{np.count_nonzero(unseen)} of {len(names)} lack the final visit"
        return about | moved | {"p": 0.05, "dropout_shift": shift / unseen.mean(), "note": note}
