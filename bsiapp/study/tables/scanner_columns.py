"""Which columns of a table tell of the scanner."""

import re

from .session_labels import label_words
from .sheet import Sheet
from .times.columns import SessionKey, without_sessions

# The name of a column of scanners has one of the first words, and none but those and the second.
_SCANNER = "scanner|(mag(netic)?)?fi?e?ld(streng(th)?)?|tesla|magnet|manufacturers?|vendor|model|station|machine|serial"
_SCANNER += "|site|cent(er|re)"
_BESIDE = "mri?|scan|imaging|magnetic|strength|device|name|id|no|number|type|label|code|make|new|upgraded?"
_BESIDE += "|t|in|b|version|[0-9]+"
_NAMES_A_SCANNER = (
    r"(?i)\d(\.\d+)? ?t(esla)?|(siemens|philips|ge\b|(magnetom.)?(prisma|skyra|trio|avanto)|signa\b|achieva|ingenia).*"
)


def scanner_columns(sheet: Sheet, sessions: tuple[str, ...]) -> dict[str, tuple[str, tuple[SessionKey, ...]]]:
    """By their names or their values: each one's name, and any of the `sessions` in it."""
    found = {}
    for key in sheet.names.keys() - {sheet.participant_key, sheet.session_key}:
        words, own = without_sessions(label_words(sheet.names[key]), sessions)
        telling = [word for word in words if not re.fullmatch(_BESIDE, word)]
        named = bool(telling) and all(re.fullmatch(f"{_SCANNER}|({_SCANNER})({_BESIDE})", word) for word in telling)
        texts = {*sheet.cells[key]} - {""}
        tesla = texts & {"1.5", "1,5"} and texts <= {"1.5", "1,5", "3", "3.0", "3,0"}
        if named or tesla or (texts and all(re.fullmatch(_NAMES_A_SCANNER, text) for text in texts)):
            found[key] = "_".join(words), own
    return dict(sorted(found.items()))
