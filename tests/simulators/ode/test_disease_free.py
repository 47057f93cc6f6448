"""The reproduction number is taken where the population settles under the strategy."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hpvsa
from hpvsa.formulas.graph import apply, symbol
from hpvsa.status import Status
from tests.simulators.ode.epidemics import equations, from_flows, recalibrate, reproduction_number

LEVELS = np.array([0, 1e-7, 0.01, 0.3, 0.9])
BY_SHARE, BY_NUMBER = "3*S*I/(S + I + V)", "3*S*I/100"


def epidemic(infection, S, V, leaving="(1 + m)*I", **others):
    """A model of 100 susceptibles, whose only control is `u`."""
    slopes = {"S": f"{S} - {infection}", "I": f"{infection} - {leaving}", "V": V, **others}
    system = equations({"I": infection}, disease_free={"S": 100}, **slopes)
    return replace(system, controls=frozenset("u"))


def numbers(system, **inputs):
    return reproduction_number(system, np.ones(len(system.slopes)), {"m": 0.0} | inputs)


def by_strategy(results, name="reproduction_number"):
    return results[name].isel(draw=0).to_series().to_dict()


def test_vaccinating_newborns_lowers_the_number(data):
    found = by_strategy(hpvsa.evaluate(study=data / "faults" / "r0_newborns.toml"))
    assert found == pytest.approx({"none": 260 / 52.02, "vaccinate": 26 / 52.02}, rel=1e-10)


def test_vaccination_balances_waning_and_can_meet_a_target(data):
    results = hpvsa.evaluate(study=data / "faults" / "r0_waning.toml")
    assert by_strategy(results) == pytest.approx({"none": 3, "vaccinate": 0.5, "fair": 0.9})
    assert 0.1 * by_strategy(results, "scale")["fair"] == pytest.approx(0.02 * (3 / 0.9 - 1))


def test_a_clinic_with_no_capacity_treats_nobody(data):
    found = by_strategy(hpvsa.evaluate(study=data / "faults" / "r0_tie.toml"))
    assert found == pytest.approx({"none": 3, "clinic": 1})


def test_elasticities_are_those_of_the_settled_number(data):
    model = {"parameters": {"w": 0.02}, "flows": {"waning": {"per_head": "w"}}}
    results = hpvsa.run({"extends": data / "faults" / "r0_waning.toml", "model": model})
    found = results.elasticity.sel(
        elasticity_output="reproduction_number", elasticity_parameter="w"
    )
    assert_allclose(found.sel(strategy=["none", "vaccinate", "fair"]), [0, 5 / 6, 0], atol=1e-6)


@pytest.mark.parametrize("infection", [BY_SHARE, BY_NUMBER])
@pytest.mark.parametrize("mortality", [0, 0.02])
def test_running_counts_and_mortality_leave_the_balance_of_vaccination(infection, mortality):
    counts = {"doses": "u*S", "dead": "m*(S + I + V)", "years": "S + I + V"}
    system = epidemic(infection, "w*V - (u + m)*S", "u*S - (w + m)*V", **counts)
    expected = 3 / (1 + mortality) * 0.05 / (0.05 + LEVELS)
    assert_allclose(numbers(system, u=LEVELS, w=0.05, m=mortality), expected, rtol=1e-9)


@pytest.mark.parametrize("births", [0.01, 0.02, 0.05])
def test_the_shares_settle_whether_the_population_shrinks_or_grows(births):
    born = "b*(S + I + V)"
    system = epidemic(BY_SHARE, f"{born}*(1 - u) + w*V - m*S", f"{born}*u - (w + m)*V")
    expected = 3 / 1.02 * (1 - births * LEVELS / (births + 0.1))
    assert_allclose(numbers(system, u=LEVELS, b=births, m=0.02, w=0.1), expected, rtol=1e-9)


def test_the_shares_settle_under_a_fixed_inflow_too():
    system = epidemic(BY_SHARE, "5*(1 - u) + w*V", "5*u - w*V")
    assert_allclose(numbers(system, u=LEVELS, w=0), 3 * (1 - LEVELS), rtol=1e-9)
    assert_allclose(numbers(system, u=LEVELS, w=0.1), 3, rtol=1e-9)


def test_there_is_no_number_where_it_would_grow_with_the_population():
    system = epidemic(BY_NUMBER, "b*S - m*S", "0")
    assert_allclose(numbers(system, b=np.array([0.02, 0.05]), m=0.02), [3 / 1.02, np.nan])


def test_births_and_deaths_override_the_given_size():
    system = epidemic(BY_NUMBER, "5*(1 - u) - m*S", "5*u - m*V")
    assert_allclose(numbers(system, u=LEVELS, m=0.02), 7.5 / 1.02 * (1 - LEVELS), rtol=1e-10)


@pytest.mark.parametrize("rate", ["u", "v"], ids=["control", "parameter"])
@pytest.mark.parametrize("mortality", [0, 0.02])
def test_lifelong_vaccination_is_not_mistaken_for_mortality(rate, mortality):
    system = epidemic(BY_NUMBER, f"-({rate} + m)*S", f"{rate}*S - m*V")
    found = numbers(system, m=mortality, **{rate: LEVELS[[0, 2, 4]]})
    assert_allclose(found, [3 / (1 + mortality), 0, 0], rtol=1e-10)


def flow(source, target, rate):
    return {"from": source, "per_head": rate} | ({"to": target} if target else {})


def number_of_sir(flows, **parameters):
    """The number of 100 susceptibles with no births, each infected at 0.03 for each case."""
    flows = {
        "infection": flow("S", "I", "0.03 * I") | {"new_infection": True},
        "recovery": flow("I", "R", 0.5),
        **flows,
    }
    targets = {own["to"]: 0 for own in flows.values() if "to" in own}
    model = {
        "horizon": 1,
        "infected": ["I"],
        "disease_free": {"S": 100},
        "states": targets | {"S": 99, "I": 1},
        "parameters": parameters,
        "flows": flows,
        "outcomes": {"cases": "infection"},
    }
    return hpvsa.evaluate(study={"model": model})["reproduction_number"].item()


DEATHS = {
    "out of the model": {"death": flow("*", None, 0.02)},
    "into a state": {"death": flow("*", "Dead", 0.02)},
    "one by one": {f"death_{state}": flow(state, "Dead", 0.02) for state in "SIR"},
    "then burial": {"death": flow("*", "Dead", 0.02), "burial": flow("Dead", None, 2)},
}


@pytest.mark.parametrize("deaths", DEATHS)
def test_mortality_typed_as_a_number_leaves_the_population_at_its_size(deaths):
    assert number_of_sir(DEATHS[deaths]) == pytest.approx(3 / 0.52)


def test_separate_deaths_that_share_a_parameter_are_mortality():
    deaths = {"death": flow("S", "Dead", "m"), "fatality": flow("I", "Dead", "m + 0.1")}
    assert number_of_sir(deaths, m=0.02) == pytest.approx(3 / 0.62)


@pytest.mark.filterwarnings("ignore:.*everybody leaves the susceptible")
@pytest.mark.parametrize(("rate", "deaths"), list(product([1, 0.5, 0.02], [*DEATHS, "none"])))
def test_lifelong_vaccination_ends_spread_whether_its_rate_is_typed_or_named(rate, deaths):
    flows = DEATHS.get(deaths, {})
    typed = number_of_sir(flows | {"vaccination": flow("S", "R", rate)})
    named = number_of_sir(flows | {"vaccination": flow("S", "R", "v")}, v=rate)
    assert typed == named == 0
    assert not np.signbit([typed, named]).any()


@pytest.mark.parametrize(
    ("flows", "named"),
    [
        (
            {"death": flow("S", "Dead", 0.02), "fatality": flow("I", "Dead", 0.02)},
            "death.*fatality",
        ),
        ({"death": flow("S", "Dead", 0.02), "fatality": flow("I", "Dead", 0.1)}, "death.*fatality"),
        (DEATHS["one by one"] | {"death_I": flow("I", "Dead", 0.1)}, "death_S.*death_I"),
    ],
)
def test_typed_rates_that_could_be_death_or_protection_are_refused(flows, named):
    with pytest.raises(hpvsa.InputError, match=named):
        number_of_sir(flows)


def test_deaths_that_spare_the_infected_are_refused_and_not_taken_for_protection():
    with pytest.raises(hpvsa.InputError, match=r"flows\.death.*Dead"):
        number_of_sir({"death": flow("S", "Dead", "m"), "fatality": flow("I", None, 0.1)}, m=0.02)


def test_deaths_with_no_parameter_in_common_are_refused_and_not_taken_for_protection():
    deaths = {"death": flow("S", "Dead", "mu_S"), "fatality": flow("I", "Dead", "mu_I")}
    with pytest.raises(hpvsa.InputError, match=r"death.*fatality"):
        number_of_sir(deaths, mu_S=0.02, mu_I=0.1)


@pytest.mark.filterwarnings("ignore:.*everybody leaves the susceptible")
@pytest.mark.parametrize("rate", [1, 0.02, "v"])
def test_waning_or_a_place_among_the_living_makes_a_flow_protection(rate):
    vaccination = {"vaccination": flow("S", "Z", rate), "recovery": flow("I", "Z", 0.5)}
    given = {"v": 0.02} if rate == "v" else {}
    with pytest.raises(hpvsa.InputError, match=r"vaccination.*recovery"):
        number_of_sir(vaccination, **given)
    assert number_of_sir(vaccination | {"waning": flow("Z", "S", "w")}, w=0, **given) == 0
    by_share = flow("S", "I", "3 * I / (S + I + Z)") | {"new_infection": True}
    assert number_of_sir(vaccination | {"infection": by_share}, **given) == 0


def test_an_equation_of_deaths_needs_a_parameter_to_tell_them_from_protection():
    def number(rate, fatality, **parameters):
        model = {
            "horizon": 1,
            "infected": ["I"],
            "disease_free": {"S": 100},
            "states": {"S": 99, "I": 1, "Dead": 0},
            "parameters": parameters,
            "equations": {
                "S": f"-0.03 * S * I - {rate} * S",
                "I": f"0.03 * S * I - ({fatality}) * I",
                "Dead": f"{rate} * S + ({fatality}) * I",
            },
            "new_infections": {"I": "0.03 * S * I"},
            "outcomes": {"ill": "I"},
        }
        return hpvsa.evaluate(study={"model": model})["reproduction_number"].item()

    assert number("m", "m + 0.1", m=0.02) == pytest.approx(3 / 0.12)
    with pytest.raises(hpvsa.InputError, match=r"equations\.Dead"):
        number(0.02, 0.12)
    with pytest.raises(hpvsa.InputError, match=r"equations\.Dead"):
        number("mu_S", "mu_I", mu_S=0.02, mu_I=0.12)


def test_the_typed_mortality_of_the_vaccinated_is_no_vaccination():
    system = epidemic(BY_NUMBER, "-(u + 0.02)*S", "u*S - 0.02*V", leaving="(I + 0.02*I)")
    assert_allclose(numbers(system, u=np.array([0, 0.3])), [3 / 1.02, 0])


def test_the_warning_of_a_number_of_0_gives_the_number_before_vaccination():
    with pytest.warns(UserWarning, match=r"\b5\.77\b"):
        number_of_sir(DEATHS["into a state"] | {"vaccination": flow("S", "R", 1)})


def test_an_equation_may_vaccinate_at_a_typed_rate():
    system = epidemic(BY_NUMBER, "-(0.3 + m)*S", "0.3*S - m*V")
    assert numbers(system, m=0.02) == 0


def test_a_limited_supply_of_doses_settles_too():
    system = epidemic(BY_SHARE, "w*V - min(u, S)", "min(u, S) - w*V")
    doses = np.array([0, 1, 4, 50])
    expected = 3 * np.maximum(1 - doses / 5, 0.05 / 1.05)
    assert_allclose(numbers(system, u=doses, w=0.05), expected, rtol=1e-10)


def test_a_campaign_that_follows_the_seasons_has_no_number():
    system = epidemic(BY_SHARE, "V - u*(1 + sin(t))*S", "u*(1 + sin(t))*S - V")
    assert_allclose(numbers(system, u=np.array([0, 0.1])), [3, np.nan])


def test_a_target_is_met_by_the_coverage_of_the_textbooks():
    born = "b*(S + I + V)"
    system = epidemic(BY_SHARE, f"{born}*(1 - u) - m*S", f"{born}*u - m*V")
    m = np.linspace(0.01, 0.03, 21)
    levels, _, status = recalibrate(system, np.ones(3), {"u": 0.5, "b": 0.02, "m": m}, {"u": 1}, 1)
    assert (status == Status.OK).all()
    assert_allclose(levels["u"], 1 - (1 + m) / 3, rtol=1e-9)


@pytest.mark.parametrize(
    "treated",
    [
        "min(u, 2*I)",
        "min(2*I, u)",
        "-max(-u, -2*I)",
        "2*I - max(2*I - u, 0)",
        "2*I - max(0, 2*I - u)",
        "min(min(u, 5*I), 2*I)",
        "min(2, u/I)*I",
        "2*u*I/(u + I)",
    ],
)
def test_a_tie_takes_the_slope_towards_infection(treated):
    system = epidemic(BY_NUMBER, "0", "0", leaving=f"I - ({treated})")
    assert_allclose(numbers(system, u=np.array([0, 0.1])), [3, 1], rtol=1e-12)


@pytest.mark.parametrize("infectious", ["max(I, 0)", "max(0, I)", "min(I, S)", "max(I/2, I)"])
def test_a_guard_on_the_infected_changes_nothing(infectious):
    assert_allclose(numbers(epidemic(f"3*S*{infectious}/100", "0", "0")), 3)


def test_a_capacity_shared_between_stages_treats_each_at_the_full_rate():
    share = "min(u, 2*(E + I))/(E + I)"
    system = equations({"E": "9*I"}, ["E", "I"], E=f"9*I - E - {share}*E", I=f"E - I - {share}*I")
    assert_allclose(numbers(system, u=np.array([0, 5])), [9, 1], rtol=1e-12)


def test_there_is_no_number_where_a_tie_depends_on_the_mix_of_stages():
    system = equations({"E": "3*I"}, ["E", "I"], E="3*I - E", I="E - I - min(E, 2*I)")
    assert np.isnan(numbers(system)).all()


@pytest.mark.parametrize(
    "travelling",
    [lambda x: (1 - symbol("u")) * x, lambda x: apply("if", apply("less", 0.5, symbol("u")), 0, x)],
    ids=["factor", "condition"],
)
def test_closed_towns_keep_their_own_sizes_while_travel_is_shut(travelling):
    flows = []
    for town, other, rate in (("a", "b", 3), ("b", "a", 1)):
        s, i = symbol(f"S{town}"), symbol(f"I{town}")
        flows += [(s.name, i.name, rate * s * i), (i.name, s.name, i)]
        flows.append((s.name, f"S{other}", travelling(s)))
    system = from_flows(["Sa", "Ia", "Sb", "Ib"], ["Ia", "Ib"], flows)
    found = reproduction_number(system, [0.7, 0.3, 2, 0], {"u": np.array([1.0, 0])})
    assert_allclose(found, [3, 4.5], rtol=1e-10)


def test_the_infected_are_shared_in_proportion_though_recoveries_and_deaths_keep_a_ratio():
    s, i = symbol("S"), symbol("I")
    flows = [("S", "I", 2 * s * i), ("I", "R", 0.9 * i), ("I", "D", 0.1 * i)]
    system = from_flows(list("SIRD"), ["I"], [*flows, (None, "S", symbol("m") * (1 - s))])
    found = reproduction_number(system, [0.5, 0.1, 0.4, 0], {"m": 0.0})
    assert_allclose(found, 2 * 0.5 / 0.9, rtol=1e-12)
