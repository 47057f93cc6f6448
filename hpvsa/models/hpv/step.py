"""One step of a Taylor method with error control, for each of several solves side by side."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

from hpvsa.models.hpv.equations import derivatives
from hpvsa.models.hpv.lanes import Lanes, Mask, Table
from hpvsa.models.hpv.series import taylor_coefficients

ORDER = 12

# The rows of the table that holds the solves in progress, a column each.
RATES = 0
CONTROLS = RATES + 10
STATE = CONTROLS + 5
INTEGRALS = STATE + 5  # Of each state, discounted as costs are.
BURDEN = INTEGRALS + 5
COST_FACTOR = BURDEN + 1  # The discount factors now.
EFFECT_FACTOR = COST_FACTOR + 1
REMAINING = EFFECT_FACTOR + 1  # Years until the next stop.
CREDIT = REMAINING + 1  # Steps that the solve may still take; negative once it has given up.
LOWEST = CREDIT + 1  # The lowest positive Im + λ so far.
TREND = LOWEST + 1  # The slope of U + If.
COST_RATE = TREND + 1  # Continuous discount rates. From here on, rows are the same in all lanes.
EFFECT_RATE = COST_RATE + 1
LONGEST_STEP = EFFECT_RATE + 1
STEPS_A_YEAR = LONGEST_STEP + 1  # The credit that a year of progress earns.
TOLERANCE = STEPS_A_YEAR + 1
DRIFT_TOLERANCE = TOLERANCE + 1
ROWS = DRIFT_TOLERANCE + 1

_INFECTED = (0, 1, 3)

# An infection is followed to a relative tolerance down to about _FAINT, and held at _FLOOR, clear
# of the subnormal numbers on which some processors are a hundred times slower.
_FAINT = 1e-260
_FLOOR = 1e-270
LEAST_TRUSTED = 1e-250

# The largest h·λ for a mode that decays at rate λ. The plain series would allow only 5.8.
_STABLE = 10.0


def advance(table: Table) -> Mask:
    """Step each lane, and tell which have reached their stop, settled or given up."""
    rates: Any = [table[RATES + i] for i in range(10)]
    controls: Any = [table[CONTROLS + i] for i in range(5)]
    series = taylor_coefficients(
        lambda state: derivatives.py_func(state, controls, rates),  # type: ignore[attr-defined]
        [table[STATE + i] for i in range(5)],
        ORDER,
    )
    settled = _has_settled(table, series)
    step, fastest_rate = _step_size(table, series, _rounding_noise(series, controls, rates))
    step = settled.choose(0.0, step)
    tail = _tail_factor((step * fastest_rate).at_most(_STABLE))
    for c in series:
        c[ORDER] *= tail
    powers = [step]
    while len(powers) <= ORDER:
        powers.append(powers[len(powers) // 2] * powers[(len(powers) - 1) // 2])

    state = [c[0] + _dot(c[1:], powers) for c in series]
    for i in _INFECTED:
        state[i] = (abs(state[i]) > 0).choose(state[i].at_least(_FLOOR), 0.0)
    for i, value in enumerate(state):
        table[STATE + i] = value
    table[TREND] = series[0][1] + series[1][1]

    weights, growth = _discounted_moments(powers, table[COST_RATE])
    table[COST_FACTOR] /= growth
    for i, c in enumerate(series):
        table[INTEGRALS + i] += table[COST_FACTOR] * _dot(c, weights)
    weights, growth = _discounted_moments(powers, table[EFFECT_RATE])
    table[EFFECT_FACTOR] /= growth
    infected = [U + If for U, If in zip(series[0], series[1], strict=True)]
    table[BURDEN] += table[EFFECT_FACTOR] * _dot(infected, weights)

    # Every chain of transmission passes through males. If Im and the force of infection on males
    # come back from below what floats can follow, the time of their return is unknown.
    chain = state[3] + rates[3] * state[0] + rates[4] * state[1]
    table[LOWEST] = (chain > 0).choose(chain.at_most(table[LOWEST]), table[LOWEST])
    lost = (table[LOWEST] < 1e-5 * LEAST_TRUSTED) & (chain > LEAST_TRUSTED)
    finite = abs(state[2] + state[4]) < 10.0  # A NaN or an overflow soon spreads to these.
    credit = table[CREDIT] + step * table[STEPS_A_YEAR] - 1
    table[CREDIT] = (finite & ~lost).choose(credit, -1.0)
    table[REMAINING] -= step
    return settled | (table[REMAINING] <= 0) | (table[CREDIT] < 0)


def _rounding_noise(series: list[list[Lanes]], controls: Any, rates: Any) -> dict[int, Lanes]:
    """For each infected state, a size below which relative accuracy would only chase rounding.

    Sf and Sm are differences from 1. When nobody is left susceptible they are ±1e-16, and the new
    infections that they give are noise, in proportion to the force of infection.
    """
    U, If, _, Im, _ = (c[0] for c in series)
    _, _, βm, βf, βa, _, _, p, _, _ = rates
    λ = βf * U + βa * If
    m = βm * (Im + λ)
    inflows = {0: (1 - p) * m, 1: (p + controls[4] * (1 - p)) * m, 3: λ}
    return {i: 1e-9 * inflow.at_most(U + If + Im) for i, inflow in inflows.items()}


def _step_size(
    table: Table, series: list[list[Lanes]], noise: dict[int, Lanes]
) -> tuple[Lanes, Lanes]:
    """The longest step at which the last terms are within the tolerance, and the fastest rate.

    Infections are judged relative to their own size, however small, since any of them may seed an
    epidemic. The vaccinated are judged relative to the population.
    """
    weights = {i: 1 / (series[i][0] + (noise[i] + _FAINT)) for i in _INFECTED}

    def size(k: int) -> Lanes:
        terms = [
            abs(c[k]) * weights[i] if i in weights else abs(c[k]) for i, c in enumerate(series)
        ]
        return reduce(Lanes.at_least, terms)

    last, previous = size(ORDER), size(ORDER - 1)
    accurate = (last / table[TOLERANCE]).rough_inverse_root(ORDER)
    # The ratio of the last two coefficients gives the fastest rate. Staying short of its limit
    # lets that mode die out, where it would otherwise ring at the size of the tolerance.
    fastest_rate = ORDER * last / previous
    stable = _STABLE / fastest_rate
    # The last term alone could vanish by chance.
    guard = (previous / (10 * table[TOLERANCE])).rough_inverse_root(ORDER - 1)
    limits = [stable, accurate, guard, table[LONGEST_STEP], table[REMAINING]]
    return reduce(Lanes.at_most, limits), fastest_rate


def _tail_factor(z: Lanes) -> Lanes:
    """All the terms of e^(−z) from ORDER on, over the first of them: Kummer's M(1, ORDER + 1, −z).

    Weighting the last term by this makes a step all but exact for the fastest decay, which lets
    it be longer. The change is less than that term, and so within the tolerance.
    """
    # Four levels of its continued fraction, from the innermost out.
    n = ORDER + 1
    fourth = 1 - z * (2 / ((n + 2) * (n + 3)))
    third = fourth + z * (n / ((n + 1) * (n + 2)))
    second = third - z * (1 / (n * (n + 1))) * fourth
    return second / (second + z * (1 / n) * third)


def _has_settled(table: Table, series: list[list[Lanes]]) -> Mask:
    """Whether holding the state still until the stop would leave every integral as good as exact.

    No infection may be growing, however small it is. One that is fading must be negligible
    beside what it has added up to already.
    """
    remaining, tolerance = table[REMAINING], table[DRIFT_TOLERANCE]
    U, If, Vf, Im, Vm = (c[0] for c in series)
    drift = [c[1] * remaining for c in series]
    tests = [
        abs(drift[2]) < tolerance * (1 - U - If - Vf),
        abs(drift[4]) < tolerance * (1 - Im - Vm),
        abs(drift[0] + drift[1]) < tolerance,
        abs(drift[0] + drift[1]) * remaining <= tolerance * table[BURDEN],
    ]
    for i in _INFECTED:
        tests.append(drift[i] <= tolerance * series[i][0])
        tests.append(abs(drift[i]) * remaining <= tolerance * table[INTEGRALS + i])
    return reduce(Mask.__and__, tests)


def _discounted_moments(powers: list[Lanes], rate: Lanes) -> tuple[list[Lanes], Lanes]:
    """∫ sᵏ·e^(rate·(h − s)) ds from 0 to h for each k, and e^(rate·h), given h, h², h³…

    Integration by parts gives each moment from the next higher one.
    """
    moments = [powers[ORDER] * (1 / (ORDER + 1))]
    for k in range(ORDER, 0, -1):
        moments.insert(0, (powers[k - 1] + rate * moments[0]) * (1 / k))
    return moments, 1 + rate * moments[0]


def _dot(coefficients: Sequence[Lanes], weights: Sequence[Lanes]) -> Lanes:
    """Σ coefficient·weight, from the highest order down, which is from small terms to large."""
    terms = [c * w for c, w in zip(coefficients, weights, strict=False)]
    return reduce(Lanes.__add__, reversed(terms))
