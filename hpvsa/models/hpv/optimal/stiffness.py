"""How fast a problem's quickest mode decays, which limits the steps of an explicit method."""

import math

from hpvsa.compiled import inline
from hpvsa.models.hpv.equations import Controls, Rates, State


@inline
def _faster_eigenvalue(female: float, male: float, coupling: float) -> float:
    return 0.5 * (female + male) + math.sqrt(0.25 * (female - male) ** 2 + coupling)


@inline
def fastest_rate(rates: Rates, bounds: Controls, initial: State) -> float:
    """Estimate the rate, per year, for any feasible policy: at the start, or at either equilibrium.

    An estimate that is too low costs time but not accuracy, since an unstable grid is refined.
    """
    _, θ, βm, βf, βa, γf, γm, p, μf, μm = rates
    _, _, u1, u2, α = bounds
    U, If, _, Im, _ = initial
    female, male = γf + μf, γm + μm
    # Screening can raise transmission, if aware females transmit more.
    unaware = (1 - p) * (female / (female + α) if βa > βf else 1.0)
    β = unaware * βf + (1 - unaware) * βa
    rate = _faster_eigenvalue(female, male, βm * β)
    excess = βm * β - female * male
    if excess > 0:
        force_on_females, force_on_males = excess / (β + male), excess / (βm + female)
        endemic = _faster_eigenvalue(
            female + force_on_females, male + force_on_males, female * male
        )
        rate = max(rate, endemic)
    at_first = max(female + βm * Im, male + βf * U + βa * If)
    return max(rate, at_first, female + α, u1 + μf + θ, u2 + μm + θ)
