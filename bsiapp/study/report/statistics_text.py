"""The methods text of the group level. It tells only of what gave a result."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from bsiapp.common import papers
from bsiapp.common.labels import region_words
from bsiapp.common.methods import has_intervals
from bsiapp.version import __version__

from ..stats.linearity import BENT, LEVEL
from ..stats.power import Trial
from ..stats.sensitivity import PRIMARY
from ..tables.exclusions import Listed
from .group_answer import Answer
from .group_maps import GroupMap
from .prose import Sentence, in_a_list

_BIAS_TESTS = {
    "inverse-consistency": "inverse consistency",
    "back-to-back": "the change between rescans",
    "intercept": "the intercept of the line through the follow-up visits",
    "intercept-backward": "the intercept looking back from the last visit",
}


@dataclass(frozen=True, eq=False)
class GroupAnalysis:
    """What the group level did: its `answer`, from the `usable` rows of change, and the choices behind it."""

    answer: Answer
    usable: pd.DataFrame
    external_methods: Sequence[str]
    listed: Sequence[Listed]
    include_failed: bool
    rebaseline: str | None
    covariates: Sequence[str]
    trial: Trial
    maps: Sequence[GroupMap]
    blind: bool
    matching: str

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        return self.answer.tables


def statistics_text(analysis: GroupAnalysis) -> list[Sentence]:
    parts = (_who, _rates, _contrasts, _by_visit, _further, _sizes, _checks, _maps)
    return [sentence for part in parts for sentence in part(analysis)]


def _who(analysis: GroupAnalysis) -> Iterator[Sentence]:
    say, changes = partial(Sentence, "who"), analysis.tables["change"]
    if analysis.external_methods:
        yield say(f"The measurements of {in_a_list(analysis.external_methods)} were made outside bsiapp")
    counts = analysis.usable.groupby("group", observed=True)["participant_id"].nunique()
    groups = f" ({', '.join(f'{group} {count}' for group, count in counts.items())})" * (len(counts) > 1)
    yield say(
        f"The statistics were computed with bsiapp {__version__}, from {counts.sum()} of the "
        f"{changes['participant_id'].nunique()} participants with results{groups}"
    )
    if (changes["qc"] == "fail").any():
        fate = "kept where they had a value" if analysis.include_failed else "left out"
        yield say(f"Measurements that failed automatic quality control were {fate}")
    if ratings := Counter(each.rating for each in analysis.listed if each.is_rating):
        visits = {*analysis.tables["visits"][["participant_id", "session_id"]].itertuples(index=False, name=None)}
        visits |= {(each.participant, each.session) for each in analysis.listed if each.is_rating}
        yield say(
            f"Ratings by eye, on bsiapp's review page, covered {ratings.total()} of {len(visits)} visits: "
            f"{ratings['accept']} accepted, {ratings['unsure']} doubtful but kept, and {ratings['reject']} rejected "
            "and left out"
        )
    if others := sum(not each.is_rating and each.excludes for each in analysis.listed):
        yield say(f"The investigators listed participants, visits or scans to be left out, {others} in all")
    if analysis.blind:
        yield say("The analysis was blind: all participants were pooled, and no groups were compared")
    if analysis.rebaseline:
        start = f"Change was counted from the session {analysis.rebaseline}"
        yield say(f"{start}; earlier visits, and participants who lacked that session, were left out")


def _rates(analysis: GroupAnalysis) -> Iterator[Sentence]:
    say, rates = partial(Sentence, "model"), analysis.tables["rates"]
    if len(rates):
        yield say(
            "Each participant's yearly rate was the slope of an unweighted line through their visits, as a percentage "
            "of the line's first volume, and a group's mean rate was the mean of those"
        )
    if planned := rates.loc[rates["times"] == "planned", "participant_id"].nunique():
        yield say(f"For {planned} of the participants, the times of the visits were the planned ones")
    if short := rates.loc[rates["note"] == "short follow-up", "participant_id"].nunique():
        yield say(f"The means omit those followed for under a fifth of their group's median, {short} in all")
    if rates.empty and len(leading := analysis.tables["sessionchange"].query("leads")):
        span = "from {session_from} to {session_to}".format(**leading.iloc[0])
        yield say(f"The visits had no times, so the outcome was the percent change {span}, which is not yearly")


def _contrasts(analysis: GroupAnalysis) -> Iterator[Sentence]:
    say, tables = partial(Sentence, "model"), analysis.tables
    contrasts, scanners = tables["contrasts"].dropna(subset="difference"), tables["scanners"]
    if len(contrasts):
        method, region = analysis.answer.primary
        yield say(f"The primary outcome was the change of the {region_words(region)}, by {method}")
        compared = f"Each group was compared with {contrasts['reference'].iloc[0]}"
        if tables["rates"].empty:
            regression = "least squares, with a cluster-robust standard error"
            yield say(f"{compared} by " + (regression if analysis.covariates else "Welch's t test"))
        else:
            yield from map(say, _mixed_model(compared, filter(has_intervals, contrasts["method"].unique())))
            yield say(
                "The 95% intervals and two-sided p values of the differences came from the bias-reduced cluster-robust "
                "standard error (CR2), with Satterthwaite's degrees of freedom",
                (papers.BELL_2002,),
            )
        if analysis.covariates:
            yield say(f"The differences were adjusted for {in_a_list(analysis.covariates)}")
        if contrasts["region"].nunique() > 1:
            yield say("The p values of the secondary outcomes were adjusted for their number", (papers.HOLM_1979,))
            yield say("The false discovery rate was computed over each method's regions", (papers.BENJAMINI_1995,))
    if scanners["offset_percent"].notna().any():
        yield say("Each scanner that participants switched to had an offset, taken to be the same in all groups")
    if scanners["offset_percent"].isna().any():
        yield say("The offset of a new scanner could not be estimated, so the rates include it")


def _mixed_model(compared: str, weighted: Iterable[str]) -> Iterator[str]:
    yield (
        f"{compared} in a linear mixed model of 100 times the log of volume, with a fixed intercept and a random slope "
        "for each participant, and a fixed slope for each group"
    )
    yield "Each group had its own variance of slopes and of residuals, fitted by restricted maximum likelihood"
    for method in weighted:
        yield f"For the {method} measure, each visit's known error variance was added to its residual variance"


def _by_visit(analysis: GroupAnalysis) -> Iterator[Sentence]:
    say, tables = partial(Sentence, "visits"), analysis.tables
    rows = analysis.answer.of_primary(tables["visitcontrasts"]).dropna(subset="p")
    outcome, terms = "the change in 100 times the log of volume", in_a_list(["group", "baseline", *analysis.covariates])
    errors = "cluster-robust errors (CR2), with Satterthwaite's degrees of freedom"
    if rows["session_id"].nunique() > 1:
        model = f"a mixed model for repeated measures of {outcome}, with an effect at each visit of {terms}"
        yield say(f"The difference at each visit came from {model}")
        covariance = "unstructured, and fitted by restricted maximum likelihood"
        covariance = "given equal correlations, for want of participants" if rows["note"].any() else covariance
        yield say(f"Its covariance was {covariance}, with a factor for each group")
        yield say(f"It had {errors}", (papers.BELL_2002, papers.KACKAR_1984))
    elif len(rows):
        model = f"an analysis of covariance of {outcome}, on {terms}"
        yield say(f"The difference at follow-up also came from {model}, with {errors}", (papers.BELL_2002,))
    if len(rows):
        yield say(analysis.matching)
    if len(bends := analysis.answer.of_primary(tables["linearity"])):
        yield say(
            "Linearity was tested by letting each group's slope change at each visit in turn, with Bonferroni's "
            f"correction, at a level of {LEVEL:g}; a change of under a fifth was taken as linear"
        )
        for visit in bends.loc[bends["verdict"] == BENT, "session_id"].unique():
            yield say(f"It was rejected for the primary outcome, whose slopes are given before and after {visit}")


def _further(analysis: GroupAnalysis) -> Iterator[Sentence]:
    say, tables = partial(Sentence, "further"), analysis.tables
    if len(
        others := [name for name in tables["sensitivity"].dropna(subset="p")["analysis"].unique() if name != PRIMARY]
    ):
        yield say(f"The primary analysis was repeated as follows: {'; '.join(others)}")
    if len(related := tables["associations"].dropna(subset="p")):
        kinds = {"baseline": "at baseline", "change": "as each participant's own rate of change"}
        names = (f"{column} {kinds[kind]}" for column, kind in related[["column", "kind"]].drop_duplicates().to_numpy())
        yield say(f"Associations were tested one at a time, as the effect on the rate of {in_a_list(names)}")
    if len(tables["sites"]):
        yield say(
            "Each site was compared with the others in its rates, their scatter and its noise, by tests of normal "
            "scores, and in its failures by Fisher's exact test, with Bonferroni's correction"
        )


def _sizes(analysis: GroupAnalysis) -> Iterator[Sentence]:
    say, trial, sizes = partial(Sentence, "sizes"), analysis.trial, analysis.tables["samplesize"]
    planned, alike = (table["n_per_arm"].notna().any() for table in (analysis.tables["design"], sizes))
    if planned or alike:
        yield say(
            f"Sample sizes are for a {100 * trial.reduction:g}% reduction of the change, with {100 * trial.power:g}% "
            f"power at a two-sided level of {trial.alpha:g}, allowing for Student's t"
        )
    if sizes.loc[sizes["reference"] != "none", "n_per_arm"].notna().any():
        yield say("They are given both for a group's whole change, and for its excess over the reference group's")
    if planned:
        yield say(
            f"The planned trial had visits at {in_a_list(f'{years:g}' for years in trial.visits)} years, a dropout of "
            f"{100 * trial.dropout:g}% a year and an allocation of {trial.allocation:g}:1, and was sized from the "
            "mixed model's variances"
        )
    if alike:
        like = "A trial with this study's own visits was sized from the mean and standard deviation of the change"
        yield say(like, (papers.YUSHKEVICH_2010, papers.PRADOS_2015))
    if sizes["ci_low"].notna().any():
        yield say("The interval of that size was the wider of a bootstrap's (BCa) and that of normal theory")


def _checks(analysis: GroupAnalysis) -> Iterator[Sentence]:
    say, tables = partial(Sentence, "checks"), analysis.tables
    if tests := list(tables["bias"].query("verdict != 'not tested' and n > 1")["test"].unique()):
        named = in_a_list(_BIAS_TESTS.get(test, test) for test in tests)
        yield say(f"The measures were tested for bias by {named}", (papers.LEUNG_2012,))
    if tables["reliability"]["aspc"].notna().any():
        yield say(
            "Reliability between rescans was given as the absolute symmetrised percent change and the intraclass "
            "correlation",
            (papers.REUTER_2012,),
        )
    if tables["validation"]["rank"].notna().any():
        yield say(
            "Methods were ranked by their false change between rescans, over the share that they read of a known one"
        )


def _maps(analysis: GroupAnalysis) -> Iterator[Sentence]:
    say = partial(Sentence, "maps")
    if analysis.maps:
        yield say(
            "Maps of yearly volume change were warped to the MNI152NLin2009aSym template, smoothed with a standard "
            "deviation of 2 mm, and averaged in each group",
            (papers.FONOV_2011,),
        )
    if any(each.reference for each in analysis.maps):
        yield say(
            "Groups were compared at each voxel by Welch's t, and the family-wise error was controlled by the largest "
            "t in 1,000 random flips of the residuals' signs"
        )
        if adjusted := [*analysis.covariates, *["changes of scanner"] * (not analysis.tables["scanners"].empty)]:
            yield say(f"That comparison was adjusted for {in_a_list(adjusted)}")
