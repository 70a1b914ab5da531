"""Whose visit each row of another tool's table is."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from bsiapp.bids.tables import column_key, label_matcher
from bsiapp.common.errors import InputError

from .measure_columns import FREESURFER, Columns
from .session_labels import prefixed

_BIDS_VISIT = r"(?P<who>sub-[^_]+)_(?P<when>ses-[^_./]+).*"
_LONGITUDINAL = r"(?P<when>.+)\.long\.(?P<who>[^/]+)/?"  # FreeSurfer's name for a visit on its base


def identities(table: pd.DataFrame, columns: Columns, known: Collection[str]) -> pd.DataFrame:
    """`participant_id`, as among the `known` if it is one of them; and `session_id`, if the table has one."""
    column, session = str(columns["participant_id"]), columns["session_id"]
    labels, match = table[column].dropna().unique(), label_matcher("sub", known)
    parts = [
        re.fullmatch(_BIDS_VISIT, each := Path(label).name) or re.fullmatch(_LONGITUDINAL, each) for label in labels
    ]
    who, when = table[column], table[session] if session else None
    if all(parts):
        who, named = (who.map({a: b[key] for a, b in zip(labels, parts, strict=True) if b}) for key in ("who", "when"))
        when = named if when is None else when
    found = {"participant_id": who.map({each: match(each) or prefixed("sub", each) for each in who.dropna().unique()})}
    if when is not None:
        found["session_id"] = when.map({each: prefixed("ses", each) for each in when.dropna().unique()})
    return pd.DataFrame(found)


def freesurfer_header(header: Collection[str]) -> str:
    """The name that FreeSurfer gives its tables' first column, if it is there."""
    return next((name for name in header if re.fullmatch(FREESURFER, column_key(name))), "")


def check_templates(path: Path, labels: pd.Series, people: pd.Series) -> None:
    """FreeSurfer's volumes of one person can be compared only if they were made from one template."""
    if not labels.str.contains(".long.", regex=False).any():
        return
    rows = pd.DataFrame({"who": people, "label": labels}).dropna().drop_duplicates()
    bases = rows["label"].str.extract(r"\.long\.([^/]+)")[0].fillna("none (the cross-sectional stream)")
    if mixed := {who: own for who, own in bases.groupby(rows["who"]).unique().items() if len(own) > 1}:
        who, own = next(iter(mixed.items()))
        others = f" So has it of {len(mixed) - 1} more participants." * (len(mixed) > 1)
        raise InputError(
            f"{path} has rows of {who} from several FreeSurfer templates (bases): {', '.join(own)}.{others} Volumes "
            "from two templates can't be compared. Keep the rows of one, made from all of that person's visits."
        )
