"""Pontryagin's conditions: the adjoint equations, and the controls that they call for.

The adjoints are in current value, so discounting changes their equations and not the controls'.
"""

from hpvsa.compiled import inline
from hpvsa.models.hpv.equations import Controls, Prices, Rates, State

Adjoint = tuple[float, float, float, float, float]
"""ψ1 to ψ5: what one more unit of U, If, Vf, Im or Vm would add to J."""


@inline
def adjoint_derivatives(
    adjoint: Adjoint, state: State, controls: Controls, rates: Rates, prices: Prices, δ: float
) -> Adjoint:
    """ψ' = δψ − ∂H/∂x, where δ = ln(1 + r) for a yearly discount rate r."""
    ψ1, ψ2, ψ3, ψ4, ψ5 = adjoint
    U, If, Vf, Im, Vm = state
    _, _, u1, u2, α = controls
    ε, θ, βm, βf, βa, γf, γm, p, μf, μm = rates
    _, _, _, B1, B2 = prices
    m = βm * Im
    λ = βf * U + βa * If
    Sf = 1 - U - If - Vf
    Sm = 1 - Im - Vm
    new_case = (1 - p) * ψ1 + p * ψ2
    one_fewer_susceptible = m * new_case + u1 * ψ3
    exposure_of_males = (Sm + ε * Vm) * ψ4 - ε * Vm * ψ5
    exposure_of_females = (Sf + ε * Vf) * new_case - ε * Vf * ψ3
    return (
        (γf + μf + δ) * ψ1 - B1 + α * (ψ1 - ψ2) - βf * exposure_of_males + one_fewer_susceptible,
        (γf + μf + δ) * ψ2 - B2 - βa * exposure_of_males + one_fewer_susceptible,
        (μf + θ + δ + u1 + ε * m) * ψ3 + (1 - ε) * m * new_case,
        (γm + μm + δ + λ) * ψ4 + u2 * ψ5 - βm * exposure_of_females,
        (μm + θ + δ + u2 + ε * λ) * ψ5 + (1 - ε) * λ * ψ4,
    )


@inline
def marginal_gains(adjoint: Adjoint, state: State, rates: Rates) -> Controls:
    """What a unit of each control saves. Over its cost weight, this is the control's formula."""
    ψ1, ψ2, ψ3, _, ψ5 = adjoint
    U, If, Vf, Im, Vm = state
    μf, μm = rates[8], rates[9]
    Sf = 1 - U - If - Vf
    Sm = 1 - Im - Vm
    return -μf * ψ3, -μm * ψ5, -Sf * ψ3, -Sm * ψ5, (ψ1 - ψ2) * U
