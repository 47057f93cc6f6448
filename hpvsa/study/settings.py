"""Check `[analysis]` against the strategies and parameters that it names."""

from collections.abc import Mapping, Sequence
from typing import Any

from hpvsa.errors import suggestion
from hpvsa.study.design_rules import check_groups, check_varying
from hpvsa.study.problems import Place, Problems
from hpvsa.study.schema import Analysis, Research, Section
from hpvsa.study.sources import Layer

Extremes = Mapping[str, Sequence[float]]
"""The least and greatest value of each parameter that varies."""


class _AnalysisAlone(Section):
    analysis: Analysis = Analysis()


def changed_settings(
    stored: Mapping[str, Any],
    changes: Sequence[Layer],
    labels: Mapping[str, str],
    varying: Extremes,
) -> Analysis:
    """The settings stored with some results, with `changes` applied."""
    problems = Problems([Layer("the stored study", {"analysis": dict(stored)}), *changes])
    for layer in changes:
        for section in sorted(layer.content.keys() - {"analysis"}):
            if section not in Analysis.model_fields:
                problems.add(
                    (section,), "only [analysis] keys apply here. Use hpvsa run for others."
                )
    problems.refuse()
    settings = problems.parse(_AnalysisAlone).analysis
    check_settings(settings, labels, varying, problems)
    problems.refuse()
    return settings


def check_settings(
    settings: Analysis, labels: Mapping[str, str] | None, varying: Extremes, problems: Problems
) -> None:
    """`labels` is None until a user's model has been called and has named its strategies."""
    span = settings.wtp_range
    if span.high is not None and span.low >= span.high:
        problems.add(
            ("analysis", "wtp_range"),
            f"low = {span.low:g} is not below high = {span.high:g}. Lower low, or raise high.",
        )
    if labels is not None and not problems.under("strategies"):
        if settings.comparator is not None:
            _check_strategy(("analysis", "comparator"), settings.comparator, labels, problems)
        for index, pair in enumerate(settings.pairs):
            for name in pair:
                _check_strategy(("analysis", "pairs", index), name, labels, problems)
            if pair[0] == pair[1]:
                problems.add(("analysis", "pairs", index), "name two different strategies.")
    check_groups(("analysis", "groups"), settings.groups, varying, problems)
    for name, research in settings.research.items():
        _check_research(("analysis", "research", name), research, varying, problems)


def _check_strategy(place: Place, name: str, labels: Mapping[str, str], problems: Problems) -> None:
    if name not in labels:
        ids = [key for key, label in labels.items() if label == name]
        fix = f'That is a label; write its id, "{ids[0]}".' if ids else suggestion(name, labels)
        problems.add(place, f'no strategy "{name}" is in this study. {fix}')


def _check_research(
    place: Place, research: Research, varying: Extremes, problems: Problems
) -> None:
    check_varying((*place, "parameter"), research.parameter, varying, problems)
    for key, owner in (("sd", "normal"), ("exposure", "poisson")):
        if getattr(research, key) is not None and research.data != owner:
            problems.add((*place, key), f"only {owner} data use this. Remove it.")
    if research.data == "normal" and research.sd is None and not problems.under(*place, "sd"):
        problems.add(place, "normal data need the sd of one observation. Add sd.")
    costed = research.fixed_cost or research.cost_per_participant
    if costed and research.population is None and not problems.under(*place, "population"):
        problems.add(place, "a study's cost is set against a population's gain. Add population.")
    low, high = varying.get(research.parameter, (0, 0))
    if (research.data != "normal" and low < 0) or (research.data == "binomial" and high > 1):
        kind = "a probability" if research.data == "binomial" else "a rate"
        problems.add(
            (*place, "data"),
            f"{research.data} data measure {kind}, but {research.parameter} runs from {low:.3g} to "
            f"{high:.3g}. Choose another kind of data.",
        )
