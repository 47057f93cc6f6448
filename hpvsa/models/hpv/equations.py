"""The model's equations, written once, in the paper's symbols.

Every function takes and returns plain numbers or tuples of them, so that it compiles into a loop
over many solves without stopping that loop from being vectorised.
"""

from hpvsa.arrays import Floats
from hpvsa.compiled import inline

State = tuple[float, float, float, float, float]
"""U, If, Vf, Im, Vm."""
Controls = tuple[float, float, float, float, float]
"""w1, w2, u1, u2, α."""
Rates = tuple[float, float, float, float, float, float, float, float, float, float]
"""ε, θ, βm, βf, β̃f, γf, γm, p, μf, μm."""
Prices = tuple[float, float, float, float, float]
"""A1, A2, A3, B1, B2."""


@inline
def unpack(draw: Floats) -> tuple[Rates, Prices, State]:
    """Split one row of parameters, in the declared order, into rates, prices and a first state."""
    d = draw
    rates = (1 - d[0], 1 / d[1], d[2], d[3], d[4], 1 / d[5], 1 / d[6], d[7], d[8], d[9])
    return rates, (d[10], d[11], d[12], d[13], d[14]), (d[15], d[16], 0.0, d[17], 0.0)


@inline
def derivatives(state: State, controls: Controls, rates: Rates) -> State:
    U, If, Vf, Im, Vm = state
    w1, w2, u1, u2, α = controls
    ε, θ, βm, βf, βa, γf, γm, p, μf, μm = rates
    Sf = 1 - U - If - Vf
    Sm = 1 - Im - Vm
    m = βm * Im
    λ = βf * U + βa * If
    infections = (Sf + ε * Vf) * m
    return (
        (1 - p) * infections - (γf + α + μf) * U,
        p * infections + α * U - (γf + μf) * If,
        w1 * μf + u1 * Sf - (ε * m + (μf + θ)) * Vf,
        λ * (Sm + ε * Vm) - (γm + μm) * Im,
        w2 * μm + u2 * Sm - (ε * λ + (μm + θ)) * Vm,
    )


@inline
def illness_cost(state: State, prices: Prices) -> float:
    """The yearly cost of infection, which C and J share."""
    return prices[3] * state[0] + prices[4] * state[1]


@inline
def programme_cost(state: State, controls: Controls, rates: Rates, prices: Prices) -> float:
    """The yearly cost of vaccinating and screening: the rest of C's integrand."""
    U, If, Vf, Im, Vm = state
    w1, w2, u1, u2, α = controls
    A1, A2, A3, _, _ = prices
    μf, μm = rates[8], rates[9]
    Sf = 1 - U - If - Vf
    Sm = 1 - Im - Vm
    return A1 * (w1 * μf + w2 * μm) + A2 * (u1 * Sf + u2 * Sm) + A3 * α * (U + Sf)


@inline
def effort(controls: Controls, prices: Prices) -> float:
    """The quadratic penalty on the controls: the rest of J's integrand."""
    w1, w2, u1, u2, α = controls
    A1, A2, A3, _, _ = prices
    return 0.5 * (A1 * (w1 * w1 + w2 * w2) + A2 * (u1 * u1 + u2 * u2) + A3 * α * α)
