import pandas as pd
import pytest

from bsiapp.study.report.group_answer import Answer


@pytest.mark.parametrize(
    ("usual", "difference", "words"),
    [
        (0.04, -3.7, "lost 3.70% a year more"),
        (-2.0, 0.6, "lost 0.60% a year less"),
        (-0.1, 4.0, "gained 4.00% a year more"),
        (6.0, -2.0, "gained 2.00% a year less"),
    ],
)
def test_the_verb_is_that_of_the_group_which_changes(usual, difference, words):
    key = {"method": ["robust"], "region": "ventricles"}
    interval = {"difference": difference, "ci_low": difference - 0.2, "ci_high": difference + 0.2, "p": 0.01}
    tables = {
        "change": pd.DataFrame(key),
        "meanrates": pd.DataFrame(key | {"group": "control", "mean": usual}),
        "contrasts": pd.DataFrame(key | {"group": "patient", "reference": "control"} | interval),
        "associations": pd.DataFrame(columns=[*key, "p"]),
    }
    tables |= dict.fromkeys(["influence", "linearity"], tables["contrasts"][:0])
    tables["contrasts"] = Answer(tables).with_outcomes(tables["contrasts"])
    assert f"patient {words} than control" in next(Answer(tables).sentences())
