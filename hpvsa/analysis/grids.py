"""One-way and two-way grids: how far each output swings, and where the winner changes."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from hpvsa.analysis.draws import Draws, in_chunks, read
from hpvsa.analysis.estimates import Variables
from hpvsa.analysis.outputs import DIMS, Outputs
from hpvsa.analysis.question import Question
from hpvsa.analysis.subsets import require_blocks
from hpvsa.arrays import Floats, Ints
from hpvsa.economics.codes import FAILED, TIED
from hpvsa.sensitivity.thresholds import acer_thresholds, net_benefit_thresholds

_WINNER = {"long_name": "position of the winner in strategy; -1 for a failed point, -2 for a tie"}


def _points(question: Question, results: xr.Dataset) -> int:
    points = question.study["design"]["points"]
    rows = points * (points if question.method == "two_way" else len(question.parameters))
    require_blocks(results, question.method, rows)
    return points


def _winners(question: Question, chunks: Iterable[Draws]) -> Ints:
    """By rule and row."""
    parts = []
    for draws in chunks:
        winners = np.full((len(question.rules), len(draws)), FAILED, np.int8)
        for row, rule in zip(winners, question.rules, strict=True):
            first = question.ranking(rule, draws[draws.valid]).first()
            row[draws.valid] = np.where(first.max(axis=1) == 1, first.argmax(axis=1), TIED)
        parts.append(winners)
    return np.hstack(parts)


def one_way(outputs: Outputs, results: xr.Dataset) -> Variables:
    question = outputs.question
    points = _points(question, results)
    axes, curves, winners, thresholds = [], [], [], []
    for column, name in enumerate(question.parameters):
        rows = slice(column * points, (column + 1) * points)
        line = read(results, rows, question.sign, question.extras)
        axes.append(line.inputs[:, column])
        values = np.full((points, len(outputs.names) * len(question.strategies)), np.nan)
        values[line.valid] = outputs.values(line[line.valid])
        curves.append(outputs.shaped(values.T))
        winners.append(_winners(question, [line]))
        thresholds += [(name, *found) for found in _thresholds(question, line, axes[-1])]
    variables: Variables = {
        "output": outputs.names,
        "one_way_value": (("parameter", "point"), np.array(axes)),
        "one_way": ((*DIMS, "parameter", "point"), np.stack(curves, axis=2)),
    }
    if question.rules:
        variables["rule"] = question.rules
        variables["one_way_winner"] = (
            ("rule", "parameter", "point"),
            np.stack(winners, 1),
            _WINNER,
        )
    fields = ("parameter", "rule", "value", "from", "to", "across_gap")
    for field, values_ in zip(fields, zip(*thresholds, strict=True), strict=False):
        variables[f"threshold_{field}"] = ("threshold", list(values_))
    return variables


def _thresholds(
    question: Question, line: Draws, axis: Floats
) -> list[tuple[str, float, str, str, bool]]:
    cost = np.where(line.valid[:, None], line.cost, np.nan)
    names, wtp, found = question.strategies, question.settings.wtp or 0.0, []
    for rule in question.rules if line.valid.sum() > 1 else ():
        changes = (
            acer_thresholds(axis, cost, line.effect, question.comparator or 0, line.tolerance)
            if rule == "acer"
            else net_benefit_thresholds(axis, cost, line.effect, wtp, line.tolerance)
        )
        found += [(rule, t.value, names[t.before], names[t.after], t.across_gap) for t in changes]
    return found


def two_way(question: Question, results: xr.Dataset) -> Variables:
    points = _points(question, results)
    inputs = results.variables["inputs"].transpose("draw", ...)
    variables: Variables = {
        "first_value": inputs[::points, 0].values,
        "second_value": inputs[:points, 1].values,
    }
    if question.rules:
        winners = _winners(question, in_chunks(results, question.sign))
        shares = [(winners == s).mean(axis=1) for s in range(len(question.strategies))]
        dims = ("rule", "first_value", "second_value")
        variables["rule"] = question.rules
        variables["two_way_winner"] = (dims, winners.reshape(-1, points, points), _WINNER)
        variables["two_way_share"] = (("rule", "strategy"), np.transpose(shares))
    return variables
