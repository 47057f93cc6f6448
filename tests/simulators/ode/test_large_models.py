import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import fixed_point
from scipy.special import lambertw

from benchmarks import family_peers, family_studies
from hpvsa.formulas.derivatives import jacobian
from hpvsa.formulas.graph import evaluated, symbol, total
from hpvsa.simulators.courses import Course
from hpvsa.simulators.ode import solver
from hpvsa.simulators.ode.equilibria import dense_mixing, steady
from hpvsa.simulators.ode.equilibria.linearisation import Linearisation
from hpvsa.simulators.ode.equilibria.vector_field import VectorField
from hpvsa.simulators.ode.linear_algebra.krylov import conjugate_residuals
from hpvsa.simulators.ode.system import System, never_filled
from hpvsa.status import Status
from hpvsa.study.loading import load_plan
from tests.simulators.ode.epidemics import equations, equilibrium


def model_of(family, size):
    plan = load_plan(family_studies.study(family, size, "equilibrium"))
    return plan.model({}), plan.space.base


def in_groups(size):
    """An SIR model with births, in equal groups that mix at random."""
    s, i, r = ([symbol(f"{state}{k}") for k in range(size)] for state in "sir")
    m, force, slopes = symbol("m"), symbol("b") * total(i), {}
    for k in range(size):
        slopes[s[k].name] = m / size - (m + force) * s[k]
        slopes[i[k].name] = force * s[k] - (symbol("g") + m) * i[k]
        slopes[r[k].name] = symbol("g") * i[k] - m * r[k]
    return System(slopes)


def by_contacts(contacts):
    """An SIR model with births, less its R, in groups of size 1 that mix by a matrix."""
    s, i = ([symbol(f"{state}{k}") for k in range(len(contacts))] for state in "si")
    m, susceptible, ill = symbol("m"), {}, {}
    for k, row in enumerate(contacts):
        cases = symbol("b") * total(c * x for c, x in zip(row, i, strict=True)) * s[k]
        susceptible[s[k].name] = m - m * s[k] - cases
        ill[i[k].name] = cases - (symbol("g") + m) * i[k]
    return System(susceptible | ill)


def with_radius_one(matrix):
    return matrix / abs(np.linalg.eigvals(matrix)).max()


GROUPS = 12
PLAINLY = {"method": "iteration", "xtol": 1e-14}
CONTACTS = {
    "even": with_radius_one(np.random.default_rng(0).uniform(0.5, 1.5, (GROUPS, GROUPS))),
    "local": with_radius_one(np.exp(-np.square(np.subtract.outer(*[np.arange(GROUPS)] * 2)))),
}


@pytest.fixture
def iterated(monkeypatch):
    """Treat a few groups as many would be treated, with no full factors."""
    monkeypatch.setattr(dense_mixing, "_MOST_STRATA_FACTORISED", 8)
    monkeypatch.setattr("hpvsa.simulators.ode.equilibria.vector_field._MOST_USES_UNSHARED", 8)
    steady._search.cache_clear()
    yield
    steady._search.cache_clear()


@pytest.mark.parametrize("family", ["ages", "patches", "mixing"])
def test_a_spiralling_population_settles_where_scipy_does_with_no_eigenvalues(
    family, monkeypatch, iterated
):
    monkeypatch.delattr(np.linalg, "eigvals")
    model, base = model_of(family, 30)
    values = {name: value * np.array([1, 0.8, 1.2]) for name, value in base.items()}
    found = model.block(values).history.start
    peer = family_peers.FAMILIES[family](base, 30)
    setting = family_peers.Setting("LSODA", 1e-6, 1000)
    assert_allclose(found[0], family_peers.settled(peer, model.definition.horizon, setting), 1e-9)
    alone = model.block({name: column[2:] for name, column in values.items()}).history.start
    assert_array_equal(alone, found[2:])


@pytest.mark.parametrize("contacts", CONTACTS.values(), ids=CONTACTS)
def test_a_tiny_seed_becomes_endemic_by_contacts_just_if_its_number_exceeds_one(contacts, iterated):
    start, numbers = np.repeat([1.0, 0], GROUPS), np.array([0.5, 1.3, 8])
    start[GROUPS] = 1e-30
    states, status = equilibrium(by_contacts(contacts), start, {"b": numbers, "g": 0.9, "m": 0.1})
    assert_array_equal(status, Status.OK)
    for number, found in zip(numbers, states, strict=True):
        escaped = fixed_point(
            lambda s, r: 1 / (1 + r * contacts @ (1 - s)), np.zeros(GROUPS), [number], **PLAINLY
        )
        assert_allclose(found[:GROUPS], escaped, rtol=1e-10)


def test_an_epidemic_by_contacts_returns_from_troughs_that_a_loose_look_cannot_see(
    monkeypatch, iterated
):
    monkeypatch.setattr(steady, "_TOLERANCES", steady._TOLERANCES[:1])
    monkeypatch.setattr(steady, "_MOST_LEGS", 0)
    contacts = CONTACTS["even"] / CONTACTS["even"].sum(axis=1, keepdims=True)
    start, inputs = np.repeat([1, 1e-6], GROUPS), {"b": 3 * 5.01, "g": 5.0, "m": 0.01}
    assert_allclose(equilibrium(by_contacts(contacts), start, inputs)[0][0, :GROUPS], 1 / 3, 1e-10)


def test_a_closed_epidemic_by_contacts_has_its_final_size(iterated):
    contacts, start = CONTACTS["even"], np.repeat([0.99, 0.01], GROUPS)
    states, _ = equilibrium(by_contacts(contacts), start, {"b": 2.0, "g": 1.0, "m": 0.0})
    escaped = fixed_point(
        lambda s: 0.99 * np.exp(-2 * contacts @ (1 - s)), np.zeros(GROUPS), **PLAINLY
    )
    assert_allclose(states[0], np.append(escaped, np.zeros(GROUPS)), rtol=1e-10)


def test_a_closed_outbreak_that_barely_reaches_far_groups_needs_one_close_look(monkeypatch):
    monkeypatch.setattr(steady, "_MOST_STEPS", (1024, 1024))  # A further look would fail.
    contacts, start = CONTACTS["local"], np.repeat([1.0, 0], GROUPS)
    start[GROUPS] = 0.01
    states, _ = equilibrium(by_contacts(contacts), start, {"b": 0.5, "g": 1.0, "m": 0.0})
    escaped = fixed_point(
        lambda s: np.exp(-contacts @ (1 + start[GROUPS:] - s) / 2), np.zeros(GROUPS), **PLAINLY
    )
    assert_allclose(states[0, :GROUPS], escaped, rtol=1e-10)


@pytest.mark.parametrize("contacts", CONTACTS.values(), ids=CONTACTS)
def test_a_seed_that_dies_leaves_nobody_infected_in_any_group(contacts):
    start, numbers = np.repeat([1.0, 0], GROUPS), np.linspace(0.9, 0.9999, 64)
    start[GROUPS] = 1e-6
    states, _ = equilibrium(by_contacts(contacts), start, {"b": numbers, "g": 0.9, "m": 0.1})
    assert_array_equal(states[:, GROUPS:], 0)


def test_a_point_that_repels_only_through_dense_mixing_is_no_equilibrium(iterated):
    """Each state follows a weighted mean of all, but for a lag that makes strong feedback swing."""
    names = [[symbol(f"{kind}{k}") for k in range(GROUPS)] for kind in "xyz"]
    weights, slopes = CONTACTS["even"] / CONTACTS["even"].sum(axis=1, keepdims=True), {}
    for row, x, y, z in zip(weights, *names, strict=True):
        mean = total(weight * other for weight, other in zip(row, names[2], strict=True))
        made = 2 / (1 + mean ** symbol("n"))  # Goodwin's oscillator, which rests while n < 16.
        slopes |= {x.name: made - x, y.name: x - y, z.name: y - z}
        slopes[f"{x.name} used"] = made - symbol(f"{x.name} used")
    assert VectorField(slopes, mixing_apart=True).mixing
    start = np.linspace(0.99, 1.01, len(slopes))
    states, status = equilibrium(System(slopes), start, {"n": np.array([8, 24])})
    assert_array_equal(status, [Status.OK, Status.NO_EQUILIBRIUM])
    assert_allclose(states[0], 1, rtol=1e-10)


def test_an_iteration_gets_right_round_a_one_way_ring_whatever_rows_are_beside_it():
    def product(x):
        return x - 0.99 * np.roll(x, 1, axis=1)

    expected = np.random.default_rng(0).normal(size=(5, 200))
    found = conjugate_residuals(product, product(expected), 1e-12)
    assert_allclose(found, expected, atol=1e-8)
    assert_array_equal(conjugate_residuals(product, product(expected[3:4]), 1e-12), found[3:4])


def test_a_matrix_of_contacts_leaves_the_factors_in_proportion_to_the_strata():
    slopes = by_contacts(np.random.default_rng(0).random((130, 130))).slopes
    assert VectorField(slopes, mixing_apart=True).elimination.work < 10 * len(slopes)


def test_mixing_through_sums_leaves_the_factors_in_proportion_to_the_strata():
    slopes = (model_of("ages", size)[0].definition.simulator.system.slopes for size in (15, 60))
    few, many = (VectorField(own).elimination.work for own in slopes)
    assert many < 5 * few


@pytest.mark.parametrize(("family", "size"), [("ages", 12), ("mixing", 12)])
def test_a_bordered_jacobian_is_the_plain_one(family, size, iterated):
    model, base = model_of(family, size)
    slopes = model.definition.simulator.system.slopes
    bordered, inputs = VectorField(slopes, mixing_apart=True), {**base, "distancing": 0.1}
    assert bordered.elimination.border
    assert bool(bordered.mixing) == (family == "mixing")
    constants = bordered.constants.at(inputs, 1)
    states, right = np.random.default_rng(0).random((2, len(slopes), 1))
    plain = jacobian(list(slopes.values()), list(slopes))
    matrix = np.zeros((len(slopes),) * 2)
    point = inputs | dict(zip(slopes, states[:, 0], strict=True))
    matrix[*np.transpose(list(plain))] = evaluated(list(plain.values()), point)
    assert_allclose(bordered.dense(states, constants)[0], matrix, atol=1e-13)
    assert_allclose(bordered.own_rates(states, constants)[:, 0], matrix.diagonal())
    linear = Linearisation(bordered, states, constants, np.full((1, 1), 3.0), 1e-12)
    solution = linear.solve(right)
    assert_allclose(3 * solution - matrix @ solution, right)
    assert (linear.greatest_effect(right) >= abs(matrix) @ right - 1e-12).all()


def test_a_tiny_seed_in_one_of_many_groups_starts_an_epidemic_that_outlives_its_troughs():
    start = np.tile([1 / 40, 0, 0], 40)
    start[1] = 1e-100
    numbers = np.array([0.9, 1.5, 15])
    inputs = {"b": numbers * 26.1, "g": 26.0, "m": 0.1}
    states, status = equilibrium(in_groups(40), start, inputs)
    assert_array_equal(status, Status.OK)
    assert_allclose(states[:, ::3].sum(axis=1), np.minimum(1 / numbers, 1), rtol=1e-10)


def test_a_closed_epidemic_in_many_groups_has_its_final_size_after_one_close_look(monkeypatch):
    monkeypatch.setattr(steady, "_TOLERANCES", steady._TOLERANCES[:2])
    start = np.tile([1 / 40, 0, 0], 40)
    start[1] = 1e-100
    numbers = np.array([1.5, 4])
    states, _ = equilibrium(in_groups(40), start, {"b": numbers, "g": 1.0, "m": 0.0})
    escaped = -lambertw(-numbers * np.exp(-numbers)).real / numbers
    assert_allclose(states[:, ::3].sum(axis=1), escaped, rtol=1e-10)


def test_a_closed_epidemic_at_its_threshold_has_its_final_size_after_one_close_look(monkeypatch):
    monkeypatch.setattr(steady, "_TOLERANCES", steady._TOLERANCES[:2])
    monkeypatch.setattr(steady, "_MOST_STEPS", (1024, 64))
    numbers, seed = np.array([0.99, 1, 1.01]), 1e-5
    start = np.tile([1 - seed, seed, 0], 40) / 40
    states, _ = equilibrium(in_groups(40), start, {"b": numbers, "g": 1.0, "m": 0.0})
    escaped = -lambertw(-numbers * (1 - seed) * np.exp(-numbers)).real / numbers
    assert_allclose(states[:, ::3].sum(axis=1), escaped, rtol=1e-10)


def test_a_point_that_repels_only_through_the_sums_is_no_equilibrium():
    """Rosenzweig and MacArthur's predators and prey, mixed among patches, cycle once K passes 3."""
    prey, predators = ([symbol(f"{kind}{k}") for k in range(20)] for kind in "xy")
    x, y, slopes = total(prey) / 20, total(predators) / 20, {}
    for own in prey:
        slopes[own.name] = own * (1 - x / symbol("K") - y / (1 + x)) + x - own
    for own in predators:
        slopes[own.name] = own * (x / (1 + x) - 0.5) + y - own
    states, status = equilibrium(System(slopes), np.linspace(0.5, 1, 40), {"K": np.array([2, 4])})
    assert_array_equal(status, [Status.OK, Status.NO_EQUILIBRIUM])
    assert_allclose(states[0], 1, rtol=1e-10)


def test_a_state_fed_only_by_a_function_of_empty_ones_stays_empty():
    slopes = equations(a="-a", b="min(a, 2)**2 - b", c="exp(b) - c", d="sqrt(c) - d").slopes
    assert never_filled(System(slopes, start_empty=frozenset(slopes))) == {"a", "b"}


def test_a_long_record_is_made_a_few_solves_at_a_time_with_the_same_bits(monkeypatch):
    system, times = in_groups(40), np.linspace(0, 1, 5)
    inputs = {"b": np.linspace(20, 40, 20)[:, None], "g": np.full((1, 1), 26), "m": np.ones((1, 1))}
    given = system, np.full((20, 120), 0.01), Course(times[None, [0, -1]], inputs), [symbol("i3")]
    whole = solver.follow(*given, times)
    monkeypatch.setattr(solver, "_MOST_RECORDED", 1)
    for part, expected in zip(solver.follow(*given, times), whole, strict=True):
        assert_array_equal(part, expected)


def test_of_two_tiny_rival_seeds_the_one_ahead_wins_beside_fast_swings():
    rivals = equations(x="x*(1 - x - 2*y) / 1e4", y="y*(1 - y - 2*x) / 1e4")
    system = System({**in_groups(40).slopes, **rivals.slopes})
    start = [[*[0.9 / 40, 0.1 / 40, 0] * 40, *seeds] for seeds in ([1e-30, 1e-40], [1e-40, 1e-30])]
    states, _ = equilibrium(system, np.array(start), {"b": 3.0, "g": 1.0, "m": 0.1})
    assert_allclose(states[:, -2:], np.eye(2), rtol=1e-10)
