import numpy as np
import pytest

import hpvsa
from tests.toys import analysed, benefit_study, uniform

BOTH = {"a": uniform(-1, 1), "b": uniform(-1, 1)}


def test_the_parameter_that_decides_is_worth_the_whole_evpi():
    found = analysed(benefit_study(lambda p: p["a"], BOTH)).sel(wtp=1)
    assert found.evpi == pytest.approx(0.25, abs=1e-3)
    assert found.evppi.values == pytest.approx([0.25, 0], abs=2e-3)


def test_a_product_is_worth_something_only_when_both_factors_are_learnt():
    study = benefit_study(lambda p: p["a"] * p["b"], BOTH | {"idle": uniform(0, 1)})
    found = analysed(study, groups={"both": ["a", "b"]}).sel(wtp=1)
    assert found.evppi.values == pytest.approx([0, 0, 0], abs=5e-3)
    assert found.group_evppi.item() == pytest.approx(0.125, abs=3e-3)


def test_values_keep_their_order_and_the_best_size_has_the_highest_net_gain():
    found = analysed({"extends": "value_of_research", "design": {"draws": 2048}})
    study = found.sel(research="turnover_survey")
    assert (study.evsi >= 0).all()
    assert (study.evsi <= found.evppi.sel(parameter="exit_rate_female")).all()
    assert (found.evppi <= found.evpi).all()
    np.testing.assert_allclose(study.enbs, 10_000 * study.evsi - 1000 - 5 * study.sample_size)
    assert study.best_sample_size.sel(wtp=20) == study.enbs.sel(wtp=20).idxmax() > 0


def test_dampacks_example_gets_dampacks_answers(peers):
    tables = {"costs": "cost", "effects": "effect", "parameters": "parameters"}
    results = hpvsa.read_table(**{k: peers / f"cancer_{name}.csv" for k, name in tables.items()})
    found = hpvsa.analyse(results, wtp_range={"high": 100_000})
    found = found.sel(strategy=["Radio", "Surg", "Chemo"], wtp=[50_000, 100_000])
    assert found.mean_cost.values == pytest.approx([16128.878, 25110.215, 30900.798], abs=5e-4)
    assert found.mean_effect.values == pytest.approx([10.68492, 10.881203, 11.068687], abs=5e-7)
    assert found.dominance_of_means.values.tolist() == [0, 2, 0]
    assert found.icer_of_means[2] == pytest.approx(38491.91, abs=5e-3)
    expected = np.array([[0.2752, 0.3687, 0.3561], [0.1817, 0.3619, 0.4564]])
    assert found.acceptability.values == pytest.approx(expected, abs=5e-5)
    assert found.evpi.values == pytest.approx([14954.055, 22683.947], abs=5e-4)
    assert found.best_strategy[0] == "Chemo"


def test_vois_example_gets_vois_answers(peers):
    risks = ["p_side_effects_t1", "p_side_effects_t2"]
    found = hpvsa.analyse(
        hpvsa.read_table(peers / "chemotherapy.csv"),
        wtp_range={"high": 50_000},
        groups={"risks": risks},
        research={"trial": {"parameter": risks[1], "data": "binomial", "sizes": [100, 1000]}},
    ).sel(strategy="novel", wtp=[20_000, 30_000])
    assert found.icer_of_means == pytest.approx(19744.25, abs=5e-3)
    assert found.acceptability.values == pytest.approx([0.4923, 0.7463], abs=5e-5)
    assert found.evpi.values == pytest.approx([368.605, 206.469], abs=5e-4)
    names = ["logor_side_effects", *risks, "u_home_care", "p_died", "rate_longterm", "c_death"]
    expected = [331.9, 26.8, 262.1, 100.6, 55.0, 37.7, 0]
    assert found.evppi[0].sel(parameter=names).values == pytest.approx(expected, abs=15)
    assert found.group_evppi[0].item() == pytest.approx(333.5, abs=15)
    assert found.evsi[0, 0].values == pytest.approx([222, 257], abs=15)


@pytest.mark.parametrize("draws", [64, 1024])
def test_no_idle_parameter_stands_clear_of_its_error_in_a_dead_heat(draws):
    study = benefit_study(lambda p: p["a"], {name: uniform(-1, 1) for name in "abcdefghij"})
    study["analysis"]["wtp_range"] = {"high": 1, "points": 2}
    for seed in range(10, 20):
        found = hpvsa.analyse(hpvsa.run(study, draws=draws, seed=seed)).sel(wtp=1)
        assert (found.evppi > 2 * found.evppi_se).values.tolist() == [True] + [False] * 9
