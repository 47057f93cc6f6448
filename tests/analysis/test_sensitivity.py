import numpy as np
import pytest
from SALib.analyze import morris, sobol

import hpvsa
from hpvsa.sensitivity.flags import Flag
from tests.toys import analysed, benefit_study, uniform

CIRCLE = {name: uniform(-np.pi, np.pi) for name in "abc"}
PROBLEM = {"num_vars": 3, "names": list(CIRCLE), "bounds": [[-np.pi, np.pi]] * 3}
TREATED = {"output": "effect", "strategy": "treat"}


def ishigami(p):
    return np.sin(p["a"]) * (1 + 0.1 * p["c"] ** 4) + 7 * np.sin(p["b"]) ** 2


def test_a_saltelli_study_gives_salibs_indices_and_means_from_independent_rows():
    results = hpvsa.run(benefit_study(ishigami, CIRCLE, method="saltelli", second_order=True))
    found, y = hpvsa.analyse(results).sel(TREATED), results.effect.values[:, 1]
    theirs = sobol.analyze(PROBLEM, y, num_resamples=2, seed=1)
    np.testing.assert_allclose(found.sobol_first, theirs["S1"], atol=1e-10)
    np.testing.assert_allclose(found.sobol_total, theirs["ST"], atol=1e-10)
    assert found.sobol_second[0, 2] == pytest.approx(theirs["S2"][0, 2], abs=1e-10)
    assert (abs(found.sobol_total - [0.5576, 0.4424, 0.2437]) < 3 * found.sobol_total_se).all()
    assert found.draws_used == 2 * 4096
    assert found.mean_effect == pytest.approx(y.reshape(-1, 8)[:, [0, -1]].mean())


def test_groups_get_indices_of_their_own():
    study = benefit_study(ishigami, CIRCLE, method="saltelli", groups={"ac": ["a", "c"]})
    found = analysed(study).sel(TREATED)
    assert found.sobol_group_first.sel(factor="ac") == pytest.approx(0.5576, abs=0.03)
    assert found.parameter.values.tolist() == list(CIRCLE)


def test_a_morris_study_gives_salibs_measures():
    results = hpvsa.run(benefit_study(ishigami, CIRCLE, method="morris", draws=64))
    found = hpvsa.analyse(results).sel(TREATED)
    theirs = morris.analyze(PROBLEM, results.inputs.values, results.effect.values[:, 1], seed=1)
    np.testing.assert_allclose(found.morris_mu_star, theirs["mu_star"], atol=1e-10)
    np.testing.assert_allclose(found.morris_sigma, theirs["sigma"], atol=1e-10)
    assert found.draws_used == 0


def test_a_failed_draw_takes_its_whole_block_out_and_is_counted():
    def failing(p):
        return np.where(p["a"] > 3.13, np.nan, ishigami(p))

    with pytest.warns(UserWarning, match="failed strategy"):
        results = hpvsa.run(benefit_study(failing, CIRCLE, method="saltelli"))
    found = hpvsa.analyse(results).sel(TREATED)
    sound = results.valid.values.reshape(4096, -1).all(axis=1)
    assert found.blocks_left_out == (~sound).sum() > 0
    y = results.effect.values[:, 1].reshape(4096, -1)[sound].ravel()
    theirs = sobol.analyze(PROBLEM, y, calc_second_order=False, num_resamples=2, seed=1)
    np.testing.assert_allclose(found.sobol_total, theirs["ST"], atol=1e-10)


def test_constant_outputs_get_no_indices_and_few_draws_are_flagged():
    found = analysed(benefit_study(ishigami, CIRCLE, method="saltelli", draws=32))
    assert (found.sobol_flag.sel(output="cost") == Flag.NO_VARIANCE).all()
    assert found.sobol_total.sel(output="cost").isnull().all()
    assert found.sobol_flag.sel(TREATED) == Flag.UNCONVERGED
    assert found.sobol_draws_needed.sel(TREATED) > 32


def test_any_sample_shows_the_drivers_the_noise_floor_and_where_a_strategy_wins():
    cube = {name: uniform(0, 1) for name in "abc"}
    found = analysed(benefit_study(lambda p: np.minimum(0.4 - p["a"], p["b"] - 0.3), cube))
    measures = found.sel(TREATED)
    assert np.sign(measures.prcc[:2]).values.tolist() == [-1, 1]
    for name in ("prcc", "first_order", "pawn"):
        assert (abs(measures[name]) > measures[f"{name}_dummy"]).values.tolist() == [1, 1, 0]
    region = found.isel(region=found.region_strategy == "treat").isel(region=0)
    assert (region.region_high[0], region.region_low[1]) == (0.4, 0.3)
    assert (region.region_precision, region.region_coverage) == (1, 1)


def test_one_stored_grid_gives_thresholds_for_any_wtp():
    def model(p):
        return {"cost": {"wait": 0, "treat": p["price"]}, "effect": {"wait": 0, "treat": p["gain"]}}

    parameters = {"price": uniform(0, 20), "gain": uniform(0, 2)}
    results = hpvsa.run(
        {"model": {"function": model}, "parameters": parameters, "design": {"method": "one_way"}}
    )
    for wtp in (7.77, 13):
        found = hpvsa.analyse(results, wtp=wtp)
        assert found.threshold_parameter.values.tolist() == ["gain", "price"]
        assert found.threshold_value.values == pytest.approx([10 / wtp, wtp])
        assert found.threshold_to.values.tolist() == ["treat", "wait"]


def test_the_papers_winner_really_changes_at_each_threshold_found():
    found = analysed("tornado")
    found = found.isel(threshold=found.threshold_rule == "acer")
    assert set(found.threshold_parameter.values) == set(found.parameter.values)
    for index in range(found.sizes["threshold"]):
        flip = found.isel(threshold=index)
        name = flip.threshold_parameter.item()
        step = 1e-3 * np.ptp(found.one_way_value.sel(parameter=name).values)
        sides = hpvsa.evaluate({name: flip.threshold_value.item() + np.array([-step, step])})
        winners = sides.acer_rank.idxmin("strategy").values.tolist()
        assert winners == [flip.threshold_from, flip.threshold_to], name


def test_a_two_way_map_holds_the_winner_at_each_pair_of_values():
    square = {"a": uniform(0, 1), "b": uniform(0, 2)}
    found = analysed(
        benefit_study(lambda p: p["a"] - p["b"] + 0.01, square, method="two_way", points=11)
    )
    assert (found.two_way_winner == (found.first_value + 0.01 > found.second_value)).all()
