"""Take the infected out of a starting population, and keep the totals that its slopes conserve.

In a draw with no births or exits the population keeps the size that it starts with, so its
infected cannot simply be left out.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from hpvsa.arrays import Bools, Floats, Ints
from hpvsa.formulas import graph
from hpvsa.formulas.derivatives import shared_sums
from hpvsa.formulas.graph import Node
from hpvsa.formulas.terms import probed, signed_terms
from hpvsa.simulators.ode.linear_algebra import tabular
from hpvsa.simulators.ode.linear_algebra.tabular import Inputs
from hpvsa.simulators.ode.system import System

_ROUNDING, _NOISE = 1e-12, 1e-8


def cured(system: System, start: Floats, inputs: Inputs) -> Floats:
    """Give `start` (n, S) with its infected shared in proportion among the other states.

    If those are all empty, they go to the ones that are filling. Where people only move within a
    group of states, its total is kept. What any other group conserves is found from samples of its
    slopes, at a cost in the cube of its size.
    """
    infected, found = np.isin(list(system.slopes), system.infected), np.empty(start.shape)
    for slopes, alike in _without_shut_flows(system, inputs, len(start)):
        group, only_moves = _groups(slopes, list(system.slopes))
        closed, others = (_by_size(group, chosen) for chosen in (only_moves, ~only_moves))
        points = 2 * max(others, default=0)
        for rows in tabular.batches(alike, (1 + points) * start.shape[1]):
            samples = _sampled_slopes(system, start[rows], tabular.inputs_of(inputs, rows), points)
            for groups, shared_out in ((closed, _with_total_kept), (others, _with_sums_kept)):
                for members in groups.values():
                    own = start[rows][:, members], infected[members], samples[:, members]
                    found[rows[:, None, None], members] = shared_out(*own)
    return found


def _without_shut_flows(
    system: System, inputs: Inputs, rows: int
) -> Iterator[tuple[list[Node], Ints]]:
    """Yield each set of like rows with its slopes, less the flows that its inputs shut.

    They may do so by a factor of 0, as in `travel * (1 - lockdown) * S`, or by a condition.
    """
    slopes = list(system.slopes.values())
    fixed = graph.ordered(graph.fixed_parts(slopes, system.slopes))
    parts = {f"part {i}": x for i, x in enumerate(fixed) if x.arguments or x.name}
    values = dict(zip(parts, graph.evaluated(list(parts.values()), inputs), strict=True))
    conditions = {x.arguments[0] for x in graph.ordered(slopes) if x.operation == "if"}
    as_true = dict.fromkeys(conditions.intersection(parts.values()), graph.ONE)
    for zeros, alike in tabular.by_zeros(values, rows):
        yield graph.replaced(slopes, as_true | {parts[name]: graph.ZERO for name in zeros}), alike


def _groups(slopes: Sequence[Node], states: Sequence[str]) -> tuple[Ints, Bools]:
    """Group the states whose slopes have terms that could cancel.

    A term that moves people joins its states. Other terms join all of theirs, since births may
    balance deaths, unless they are all losses. Gives each state's group, and whether every term in
    that group moves people from one state to others.
    """
    whole = set(shared_sums([[slope] for slope in slopes], states))
    terms = [signed_terms(slope, whole) for slope in slopes]
    net, sources = Counter[Node](), Counter[Node]()
    for own in terms:
        net.update(own)
        sources.update(term for term, times in own.items() if times < 0)
    places = {term: place for place, term in enumerate(net, len(states))}
    unbalanced = [term for term, times in net.items() if times and term is not graph.ZERO]
    if not (probed([term * net[term] for term in unbalanced]) <= 0).all():
        places |= dict.fromkeys(unbalanced, places[unbalanced[0]])
    links = [(i, places[x]) for i, own in enumerate(terms) for x in own if x is not graph.ZERO]
    ends = np.array(links, np.int32).reshape(-1, 2).T
    matrix = csr_array((np.ones(len(links)), tuple(ends)), (len(states) + len(net),) * 2)
    group = connected_components(matrix, directed=False)[1]
    not_moves = [places[x] for x in net if x is not graph.ZERO and (net[x] or sources[x] > 1)]
    return group[: len(states)], ~np.isin(group[: len(states)], group[not_moves])


def _by_size(group: Ints, chosen: Bools) -> dict[int, Ints]:
    """Give the chosen states as arrays (groups, size), by the size of their groups."""
    order = np.flatnonzero(chosen)[np.argsort(group[chosen], kind="stable")]
    sizes = np.bincount(group)[group[order]]
    return {size: order[sizes == size].reshape(-1, size) for size in np.unique(sizes).tolist()}


def _sampled_slopes(system: System, start: Floats, inputs: Inputs, count: int) -> Floats:
    """Give the slopes (n, S, 1 + count) at the start, and then at arbitrary points."""
    points = np.random.default_rng(0).uniform(0.1, 0.9, (start.shape[1], count, 1))
    points = np.concatenate([start.T[:, None], points * np.abs(start).max(axis=1)], axis=1)
    values = {**inputs, **dict(zip(system.slopes, points, strict=True))}
    slopes = graph.evaluated(list(system.slopes.values()), values)
    return np.array([np.broadcast_to(x, points.shape[1:]) for x in slopes]).transpose(2, 0, 1)


def _with_total_kept(start: Floats, infected: Bools, samples: Floats) -> Floats:
    """Cure groups of one size. Their states are the last axis, or in `samples` the last but one."""
    healthy, filling = (np.where(infected, 0, x) for x in (start, np.maximum(samples[..., 0], 0)))
    filling[~np.isfinite(filling)] = 0
    weights = np.where(healthy.any(axis=-1, keepdims=True), healthy, filling)
    missing, weight = (x.sum(axis=-1, keepdims=True) for x in (start - healthy, weights))
    return healthy + missing * weights / np.where(weight == 0, 1, weight)


def _with_sums_kept(start: Floats, infected: Bools, samples: Floats) -> Floats:
    """Cure groups as `_with_total_kept` does, but keep whatever sums their slopes conserve."""
    conserved = _conserved(samples[..., 1:].mT)
    states = np.where(infected, 0, start)
    for weights in (states, np.where(infected, 0, np.maximum(samples[..., 0], 0))):
        shares = np.where(np.isfinite(weights), weights, 0)[..., None] * conserved
        missing = conserved @ (start - states)[..., None]
        states = states + (shares @ np.linalg.pinv(conserved @ shares, _NOISE) @ missing)[..., 0]
    return states


def _conserved(samples: Floats) -> Floats:
    """The projection (..., S, S) on the sums that no slopes (..., points, S) would change."""
    usable = np.expand_dims(np.isfinite(samples).all(axis=(-2, -1)), -1)
    _, strengths, directions = np.linalg.svd(np.where(usable[..., None], samples, 0), False)
    sums = directions * ((strengths <= _ROUNDING * strengths[..., :1]) & usable)[..., None]
    projection = sums.mT @ sums
    return np.where(np.abs(projection) > _NOISE, projection, 0)
