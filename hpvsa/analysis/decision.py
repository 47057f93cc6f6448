"""Which strategy is best and how sure that is: every estimate that uses all the draws."""

import math
from collections.abc import Iterable

import numpy as np

from hpvsa.analysis.draws import Draws
from hpvsa.analysis.estimates import Means, Sums, Variables, estimate, flags
from hpvsa.analysis.question import Question
from hpvsa.arrays import Floats, Ints
from hpvsa.economics.frontier import Dominance, frontier
from hpvsa.economics.net_benefit import curve_sums, pairwise_sums
from hpvsa.economics.ranking import ROUNDING, Ranking, acer, place_sums
from hpvsa.study.designs import REPLICATES

_CURVES = ("acceptability", "expected_loss", "pairwise_acceptability")


def wtp_grid(question: Question, means: Means, tolerance: float) -> Floats:
    """The range asked for, or one that shows every change of strategy; and the headline value."""
    span, wtp = question.settings.wtp_range, question.settings.wtp
    high = span.high
    if high is None:
        high = _round_up(2 * max(_wtp_scale(question, means, tolerance), wtp or 0, span.low) or 1)
    grid = np.array([float(f"{k:.12g}") for k in np.linspace(span.low, high, span.points)])
    if wtp is None:
        return np.unique(grid)
    return np.union1d(grid[~np.isclose(grid, wtp, rtol=1e-9, atol=0)], [wtp])


def _wtp_scale(question: Question, means: Means, tolerance: float) -> float:
    """The largest ICER of the means or, with none, a typical gap in cost over one in effect."""
    identity = np.eye(len(question.strategies))
    cost, effect = means.contrast(identity, 0)[0], means.contrast(0, identity)[0]
    icers = frontier(cost[None], effect[None], np.array([tolerance])).icer
    if not np.isnan(icers).all():
        return float(np.nanmax(icers))
    centred = identity - identity.mean(axis=0)
    sizes = [
        np.sqrt((mean**2 + means.draws * np.nan_to_num(se) ** 2).sum())
        for mean, se in (means.contrast(centred, 0), means.contrast(0, centred))
    ]
    noise = max(tolerance, ROUNDING * np.abs(effect).max())
    return float(sizes[0] / sizes[1]) if sizes[1] > noise else 0.0


def _round_up(value: float) -> float:
    unit = 10.0 ** math.floor(math.log10(value))
    return next(step * unit for step in (1, 2, 2.5, 4, 5, 8, 10) if step * unit >= value * 0.999999)


def chunk_sums(question: Question, draws: Draws, wtp: Floats, reference: int) -> dict[str, Sums]:
    """The sums behind every probability and expected loss, for one chunk of usable draws."""
    labels = (draws.replicate, REPLICATES)
    curves = curve_sums(draws.cost, draws.effect, wtp, draws.yields, *labels)
    efficient = (
        frontier(draws.cost, draws.effect, draws.tolerance).dominance == Dominance.ON_FRONTIER
    )
    sums = {
        "acceptability": Sums(curves.wins, curves.win_squares),
        "expected_loss": Sums(curves.losses, curves.loss_squares),
        "pairwise_acceptability": Sums(
            *pairwise_sums(draws.cost, draws.effect, wtp, reference, *labels)
        ),
        "frontier_probability": Sums.of(efficient, draws.replicate),
    }
    for rule in question.rules:
        ranking = question.ranking(rule, draws)
        sums[f"{rule}_rank_probability"] = Sums(*place_sums(ranking, *labels))
        if question.groups:
            within = question.group_ranking(rule, draws)
            sums[f"{rule}_group_rank_probability"] = Sums(*place_sums(within, *labels))
        if question.pairs:
            wins = [_beats(question, rule, ranking, draws, *pair) for pair in question.pairs]
            sums[f"pair_{rule}_probability"] = Sums.of(np.column_stack(wins), draws.replicate)
    return sums


def _beats(
    question: Question, rule: str, ranking: Ranking, draws: Draws, one: int, other: int
) -> Floats:
    if rule == "acer" and question.comparator in (one, other):
        return np.full(len(draws), np.nan)  # The comparator has no ACER to compare.
    return ranking.beats(one, other)


def probabilities(question: Question, sums: dict[str, Sums], counts: Ints) -> Variables:
    variables: Variables = {"place": np.arange(1, len(question.strategies) + 1)}
    for name, each in sums.items():
        value, se = each.mean(counts, question.replicated)
        if name in _CURVES:
            variables |= estimate(name, ("wtp", "strategy"), value.T, se.T)
        else:
            dims = ("pair",) if name.startswith("pair_") else ("strategy", "place")[: value.ndim]
            variables |= estimate(name, dims, value, se)
    best = variables["expected_loss"][1].argmin(axis=1)
    variables["best_strategy"] = ("wtp", np.array(question.strategies)[best])
    for name, curve in (("evpi", "expected_loss"), ("acceptability_frontier", "acceptability")):
        of_best = (variables[key][1][np.arange(len(best)), best] for key in (curve, f"{curve}_se"))
        variables |= estimate(name, "wtp", *of_best)
    return variables


def first_place_error(question: Question, chunks: Iterable[Draws]) -> float:
    """The largest standard error of a first-place probability, by either rule."""
    counts, sums = np.zeros(REPLICATES, np.int64), Sums(np.zeros(1), np.zeros(1))
    for draws in (chunk.usable() for chunk in chunks):
        counts += np.bincount(draws.replicate, minlength=REPLICATES)
        firsts = [question.ranking(rule, draws).first() for rule in question.rules]
        sums += Sums.of(np.hstack(firsts), draws.replicate)
    return float(sums.mean(counts, question.replicated)[1].max()) if counts.any() else math.nan


def of_means(
    question: Question, means: Means, tolerance: float, wtp: Floats, reference: int
) -> Variables:
    """Means, increments and ratios of means. Ratios within draws are never averaged."""
    identity = np.eye(len(question.strategies))
    against = identity - identity[reference]
    cost, effect = means.contrast(identity, 0)[0][None], means.contrast(0, identity)[0][None]
    edge = frontier(cost, effect, np.array([tolerance]))
    previous = edge.previous[0]
    step = identity - identity[previous]
    icer, icer_se = means.ratio(step, step, previous >= 0)
    variables = {
        **estimate("mean_cost", "strategy", *means.contrast(identity, 0)),
        **estimate("mean_effect", "strategy", *means.contrast(0, question.sign * identity)),
        **estimate("incremental_cost", "strategy", *means.contrast(against, 0)),
        **estimate("incremental_effect", "strategy", *means.contrast(0, against)),
        **estimate(
            "incremental_net_benefit",
            ("wtp", "strategy"),
            *means.contrast(-against, wtp[:, None, None] * against),
        ),
        **estimate("icer_of_means", "strategy", icer, icer_se),
        "dominance_of_means": ("strategy", edge.dominance[0], flags(Dominance)),
    }
    if question.comparator is not None:
        gains = ~np.isnan(acer(cost, effect, question.comparator, np.array([tolerance]))[0])
        variables |= estimate("acer_of_means", "strategy", *means.ratio(identity, against, gains))
    # The best strategy changes at each ICER along the frontier; of collinear ones the last wins.
    path = sorted(np.flatnonzero(previous >= 0), key=lambda s: (cost[0, s], -s))
    path = [
        s
        for s, t in zip(path, [*path[1:], None], strict=False)
        if t is None or not np.isclose(icer[s], icer[t], 1e-9, 0)
    ]
    if path:
        names = np.array(question.strategies)
        cheapest = np.flatnonzero((edge.dominance[0] == Dominance.ON_FRONTIER) & (previous < 0))[0]
        variables |= estimate("switch_wtp", "switch", icer[path], icer_se[path])
        variables["switch_from"] = ("switch", names[[cheapest, *path[:-1]]])
        variables["switch_to"] = ("switch", names[path])
    return variables


def head_to_head(question: Question, means: Means, tolerance: float) -> Variables:
    """The first of each pair less the second."""
    if not question.pairs:
        return {}
    first, second = np.array(question.pairs).T
    identity, names = np.eye(len(question.strategies)), np.array(question.strategies)
    step = identity[first] - identity[second]
    gain = means.contrast(0, step)
    noise = np.maximum(tolerance, ROUNDING * np.abs(means.contrast(0, identity[first])[0]))
    variables = {
        "pair_first": ("pair", names[first]),
        "pair_second": ("pair", names[second]),
        **estimate("pair_cost", "pair", *means.contrast(step, 0)),
        **estimate("pair_effect", "pair", *gain),
        **estimate("pair_icer", "pair", *means.ratio(step, step, np.abs(gain[0]) > noise)),
    }
    if (wtp := question.settings.wtp) is not None:
        variables |= estimate("pair_net_benefit", "pair", *means.contrast(-step, wtp * step))
    return variables
