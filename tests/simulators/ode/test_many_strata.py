"""The reproduction number of large models, which is found without their eigenvalues."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import eigvalsh_tridiagonal
from scipy.optimize import brentq

import hpvsa
from benchmarks import family_peers, family_studies
from benchmarks import stratified_epidemics as epidemics
from hpvsa.simulators.ode.linear_algebra.elimination import Elimination
from hpvsa.simulators.ode.reproduction.conservation import cured
from hpvsa.simulators.ode.reproduction.effective import effective_number
from hpvsa.simulators.ode.reproduction.mistakes import obstacles
from hpvsa.simulators.ode.reproduction.next_generation import NextGeneration, next_generation
from hpvsa.simulators.ode.reproduction.perron import PerronRoot
from hpvsa.status import Status
from hpvsa.study.loading import load_plan
from tests.simulators.ode.epidemics import equations, recalibrate, reproduction_number

STRATA = 24
INPUTS = {"beta": np.array([2, 0.3, 0, 7]), "gamma": np.array([1, 0.01, 1, 50])}


def system_of(model):
    return load_plan({"model": model}).model({}).definition.simulator.system


def numbers(system, inputs):
    return reproduction_number(system, np.ones(len(system.slopes)), inputs)


@pytest.fixture
def no_eigenvalues(monkeypatch):
    monkeypatch.delattr(NextGeneration, "_matrix")


@pytest.mark.parametrize("family", epidemics.EPIDEMICS)
def test_the_number_is_that_of_matrices_built_by_hand(family, request):
    if family is not epidemics.stages:  # Its matrix has one entry.
        request.getfixturevalue("no_eigenvalues")
    epidemic = family(STRATA)
    system = system_of(epidemic.model)
    found = numbers(system, INPUTS)
    assert_allclose(found, list(map(epidemic.number, *INPUTS.values())), rtol=1e-10)
    assert_array_equal(numbers(system, {name: x[1] for name, x in INPUTS.items()}), found[1])
    if family is not epidemics.contact_matrix:
        assert len(next_generation(system).entries.roots) < 9 * STRATA


@pytest.mark.parametrize("waning", [0, 1e-7])
def test_lifelong_or_lasting_protection_settles_in_a_large_closed_population(waning):
    model = epidemics.vaccinated(STRATA).model
    model["flows"]["leaving_R"]["per_head"] = "waning"
    model["parameters"]["waning"] = 0.5
    susceptible = waning / (waning + 0.1 * epidemics.activity(STRATA))
    expected = 2 * susceptible @ epidemics.in_proportion(STRATA).diagonal()
    found = numbers(system_of(model), {"beta": 2.0, "gamma": 1.0, "waning": waning})
    assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.usefixtures("no_eigenvalues")
@pytest.mark.parametrize("older", ["I[group + 1]", "I[group - 1]"])
def test_ages_that_do_not_mix_in_one_draw_have_the_number_of_one_age(older):
    flows = {"ageing": epidemics.flow("I", older, 10)}
    model = epidemics.declared(120, "(I + mixing * sum(c * I))", flows=flows)
    model["parameters"]["mixing"] = 0.1
    inputs = {"beta": 2.0, "gamma": 1.0, "mixing": np.array([0.1, 0])}
    assert numbers(system_of(model), inputs)[1] == pytest.approx(2 / 11, rel=1e-12)


def test_a_stiff_model_too_large_for_the_implicit_method_is_told_so(monkeypatch):
    monkeypatch.setattr("hpvsa.simulators.ode.stepping.sparse_lu.MOST_ENTRIES", 1000)
    model = epidemics.latent_with_births(50).model
    model["flows"]["leaving_E"]["per_head"] = 1e7
    with pytest.warns(UserWarning) as warned:
        hpvsa.run({"model": model})
    assert any("implicit method" in str(warning.message) for warning in warned)


@pytest.mark.parametrize("moving", [0, 0.1])
def test_with_no_births_or_exits_the_infected_are_shared_among_those_they_live_with(moving):
    model = epidemics.latent_with_births(STRATA).model
    model["parameters"] |= {"mu": 0.02, "moving": 0.1}
    model["flows"]["births"]["total"], model["flows"]["death"]["per_head"] = "mu * c", "mu"
    for name, source, target in (("there", "g0", "g1"), ("back", "g1", "g0")):
        model["flows"][name] = epidemics.flow(f"S[{source}]", f"S[{target}]", "moving")
    system = system_of(model)
    start = np.random.default_rng(0).random((4, STRATA))
    sizes, c = start.sum(axis=0), epidemics.activity(STRATA)
    if moving:
        sizes[:2] = sizes[:2].mean()
    inputs = {"beta": 2.0, "gamma": 1.0, "mu": 0.0, "moving": moving}
    found = reproduction_number(system, start.ravel(), inputs)
    assert_allclose(found, 2 * (c * c) @ sizes / (c @ sizes), rtol=1e-9)


def test_a_closed_population_that_moves_among_all_strata_is_cured_with_no_dense_matrix(monkeypatch):
    monkeypatch.delattr(np.linalg, "svd")
    model = family_studies.patches(STRATA)
    start = np.random.default_rng(0).random((1, 4, STRATA))
    system = replace(system_of(model), infected=tuple(system_of(model).slopes)[STRATA:-STRATA])
    expected = start * np.reshape([1, 0, 0, 1], (4, 1)) * start.sum() / start[:, [0, 3]].sum()
    found = cured(system, start.reshape(1, -1), model["parameters"] | {"distancing": 0.0})
    assert_allclose(found, expected.reshape(1, -1), rtol=1e-14)


@pytest.mark.usefixtures("no_eigenvalues")
def test_a_matrix_of_contacts_with_prevalences_has_its_number_at_first_and_later():
    model = family_studies.study("mixing", STRATA, "r0")["model"]
    system, rates = system_of(model), model["parameters"] | {"distancing": 0.0}
    first = family_peers.mixing(rates, STRATA).reproduction_number()
    assert_allclose(numbers(system, rates), first, rtol=1e-10)
    states = np.random.default_rng(0).random((4, STRATA))
    contacts = family_studies.contacts(STRATA)
    then = states[0, :, None] * contacts / states.sum(axis=0)
    share = abs(np.linalg.eigvals(then)).max() / abs(np.linalg.eigvals(contacts)).max()
    values = rates | dict(zip(system.slopes, states.ravel(), strict=True))
    assert_allclose(effective_number(system).at(values, 1), first * share, rtol=1e-10)


def radius(F, V):
    size = len(F)
    in_F = [tuple(at) for at in np.argwhere(F)]
    in_V = sorted((tuple(at) for at in np.argwhere(V)), key=lambda at: at[0] != at[1])
    elimination = Elimination(size, in_V)
    new, transitions = (np.array([[x[at]] for at in own]) for x, own in ((F, in_F), (V, in_V)))
    root = PerronRoot(in_F, in_V, elimination)
    return root.radius(new, transitions, elimination.factors(transitions))[0]


def test_hard_matrices_have_their_known_radii():
    same, up, down = (np.eye(300, k=k) for k in (0, 1, -1))
    rates, wave = epidemics.activity(300), 2 * np.cos(np.pi / 301)
    cases = {
        "a tiny gap": (same + 0.1 * (up + down), 1 + 0.1 * wave),
        "a drift": (same + 0.5 * up + 0.005 * down, 1 + 0.05 * wave),
        "one eigenvector": (same + down, 1),
        "a long period": (np.roll(np.diag(rates), 1, 0), np.exp(np.log(rates).mean())),
        "tiny and apart": (1e-200 * np.diag(rates), 1e-200 * rates.max()),
    }
    for name, (F, expected) in cases.items():
        assert_allclose(radius(F, same), expected, rtol=1e-12, err_msg=name)


def test_ageing_among_neighbours_has_the_radius_that_dense_eigenvalues_lose():
    same, up, down = (np.eye(300, k=k) for k in (0, 1, -1))
    rates = epidemics.activity(300)

    def growth(number):
        """Of F/number − V, which is similar to a symmetric matrix."""
        beside = np.full(299, np.sqrt((2 + 0.1 / number) * 0.1 / number))
        return eigvalsh_tridiagonal(rates / number - 3, beside)[-1]

    found = radius(np.diag(rates) + 0.1 * (up + down), 3 * same - 2 * down)
    assert found == pytest.approx(brentq(growth, 0.1, 2, xtol=1e-14), rel=1e-12)


def test_random_sparse_matrices_have_the_radius_of_their_eigenvalues():
    rng = np.random.default_rng(0)
    for _ in range(20):
        F, moves = (rng.random((2, 20, 20)) < 0.08) * 10 ** rng.uniform(-3, 3, (2, 20, 20))
        V = np.diag(moves.sum(axis=0) + rng.uniform(0.1, 1, 20)) - moves
        expected = np.abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max()
        assert radius(F, V) == pytest.approx(expected, rel=1e-9)


def mixing(force, leaving="g*{I}"):
    """Twelve groups, with `{I}` for a group's infected and `{all}` for their sum."""
    names = [f"I{k}" for k in range(12)]
    fields = {name: {"I": name, "all": f"({'+'.join(names)})"} for name in names}
    new = {name: force.format(**fields[name]) for name in names}
    slopes = {name: f"{new[name]} - {leaving.format(**fields[name])}" for name in names}
    return equations(new, **slopes)


@pytest.mark.parametrize(
    ("force", "leaving", "expected"),
    [
        ("b*{all}", "g*{I}", [12, 0, np.inf]),
        ("1 - exp(-b*{all})", "g*{I}", [12, 0, np.inf]),
        ("min(1, b*{all})", "g*{I}", [12, 0, np.inf]),
        ("min(g + 1, b*{all} + {I})", "g*{I}", [12.5, 0.5, np.inf]),
        ("b*max({all}, 0)", "g*{I}", [12, 0, np.inf]),
        ("max(b*{all} - 4*{I}, 0)", "g*{I}", [np.nan, 0, np.nan]),
        ("b*{all}", "(g + min(2, 5/{all}))*{I}", [6, 0, 12]),
        ("b*{all}", "(g*{I} + {I} - {all}/12)", [12, 0, np.inf]),
        ("b*({all} - 13*{I})", "(g + 1)*{I}", [26 / 3, 0, 26]),
    ],
)
def test_unusual_rates_of_a_shared_sum(force, leaving, expected):
    inputs = {"b": np.array([2, 0, 2]), "g": np.array([2, 2, 0])}
    assert_allclose(numbers(mixing(force, leaving), inputs), expected, rtol=1e-9)


@pytest.mark.usefixtures("no_eigenvalues")
def test_the_number_is_smooth_enough_to_recalibrate_and_differentiate():
    epidemic = epidemics.assortative(STRATA)
    system, r0 = system_of(epidemic.model), epidemic.number(2, 1)
    inputs = {"beta": 2.0, "gamma": np.array([0.1, 1])}
    levels, _, status = recalibrate(system, np.ones(2 * STRATA), inputs, {"gamma": 50}, 0.9)
    assert (status == Status.OK).all()
    assert_allclose(levels["gamma"], r0 / 0.9, rtol=1e-12)
    up, down = numbers(system, {"beta": 2.0, "gamma": np.exp([1e-6, -1e-6])})
    assert np.log(up / down) / 2e-6 == pytest.approx(-1, abs=1e-6)


@pytest.mark.usefixtures("no_eigenvalues")
def test_the_number_over_time_counts_the_infected_among_the_people():
    number = effective_number(system_of(epidemics.assortative(STRATA).model))
    susceptible, infected = np.random.default_rng(0).random((2, STRATA))
    susceptible[3] = 0
    values = {"beta": 2.0, "gamma": 1.0}
    for state, sizes in {"S": susceptible, "I": infected}.items():
        values |= {f"{state}[g{k}]": size for k, size in enumerate(sizes)}
    c, people = epidemics.activity(STRATA), susceptible + infected
    contacts = 0.7 * np.diag(c / people) + 0.3 * np.outer(c, c) / (c @ people)
    expected = 2 * np.abs(np.linalg.eigvals(susceptible[:, None] * contacts)).max()
    assert number.at(values, 1)[0] == pytest.approx(expected, rel=1e-12)
    assert number.work < 9 * STRATA


def test_births_shared_among_strata_do_not_settle_the_size_unless_some_are_fixed():
    def found(births):
        names = range(12)
        everybody = "+".join(f"S{k} + I{k}" for k in names)
        new = {f"I{k}": f"b*S{k}*I{k}" for k in names}
        slopes = {name: f"{rate} - m*{name}" for name, rate in new.items()}
        slopes |= {f"S{k}": f"{births}*({everybody}) - m*S{k} - {new[f'I{k}']}" for k in names}
        return obstacles(equations(new, **slopes))

    assert found("1 + a") == []
    for births in ("m/12", "a"):
        assert [mistake.place for mistake in found(births)] == [("disease_free",)]
