"""Reusing, extending and refusing what a folder already holds."""

from pathlib import Path

import pytest

import hpvsa
from hpvsa.engine import output
from hpvsa.models.programs.model import CHECKED_DRAWS
from tests import toys
from tests.toys import assert_same_numbers, benefit_study, uniform

pytestmark = pytest.mark.usefixtures("undrawn")

PROBES = 2 + 4 * CHECKED_DRAWS
"""A run calls the model to learn its form, for the base case, and to check it and stored draws."""


def design(method, **more):
    return {"extends": "rank_stability", "design": {"method": method}, **more}


@pytest.mark.parametrize(
    "study",
    [*map(design, ["sobol", "random", "saltelli", "morris"]), "plausible"],
    ids=["sobol", "random", "saltelli", "morris", "conditions"],
)
def test_an_extended_run_equals_a_plain_one(tmp_path, study):
    hpvsa.run(study, draws=37, out=tmp_path)
    extended, plain = hpvsa.run(study, draws=150, out=tmp_path), hpvsa.run(study, draws=150)
    assert_same_numbers(extended, plain)
    assert extended.attrs == plain.attrs
    assert [path.name for path in tmp_path.iterdir()] == ["results.nc"]


def test_only_new_draws_are_computed_and_a_new_title_or_analysis_needs_none(toy, calls):
    hpvsa.run(toy, draws=100, out="out")
    calls()
    hpvsa.run(toy, draws=160, out="out")
    assert 60 <= len(calls()) <= 60 + PROBES
    again = hpvsa.run(
        {"extends": toy, "title": "New", "analysis": {"wtp": 7}}, draws=160, out="out"
    )
    assert len(calls()) <= PROBES
    assert '"wtp":7.0' in hpvsa.analyse(again).attrs["settings"]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"design": {"seed": 2}}, r"\[design\] changed"),
        ({"model": {"horizon": 50}}, r"\[model\] changed"),
        ({"parameters": {"cost_aware": 11}}, r"\[parameters\] changed"),
        ({"strategies": {"S4": {}}}, r"\[strategies\] changed"),
        ({"conditions": {"r0": {"low": 1}}}, r"\[conditions\] changed"),
        ({"design": {"draws": 8}}, "they have 16 draws, not 8"),
    ],
)
def test_different_results_are_replaced_only_with_overwrite(save, change, reason):
    parent = save('extends = "rank_stability"\n[design]\ndraws = 16', "parent.toml")
    before, changed = hpvsa.run(parent, out="out"), {"extends": parent, **change}
    with pytest.raises(hpvsa.InputError, match=f"{reason}.*overwrite=True"):
        hpvsa.run(changed, out="out")
    assert_same_numbers(hpvsa.open_results("out"), before)
    assert_same_numbers(hpvsa.run(changed, out="out", overwrite=True), hpvsa.run(changed))


def test_a_latin_hypercube_says_why_it_cannot_be_extended(tmp_path):
    hpvsa.run(design("lhs"), draws=32, out=tmp_path)
    with pytest.raises(hpvsa.InputError, match="lhs draws depend on their number"):
        hpvsa.run(design("lhs"), draws=64, out=tmp_path)


def test_a_change_to_the_model_file_or_what_it_imports_never_mixes_with_old_results(save):
    save(toys.STUDY, "toy.toml")
    save("from helper import evaluate", "toy.py")
    save(toys.MODEL, "helper.py")
    hpvsa.run("toy.toml", draws=16, out="out")
    save(toys.MODEL.replace('p["price"]', 'min(p["price"], 15)'), "helper.py")
    with pytest.raises(hpvsa.InputError, match="a file that the study names changed"):
        hpvsa.run("toy.toml", draws=32, out="out")
    assert hpvsa.run("toy.toml", draws=32, out="out", overwrite=True).cost.max() == 15


def test_a_bare_callable_is_never_resumed(tmp_path):
    study = benefit_study(lambda p: p["a"], {"a": uniform(0, 1)}, draws=16)
    hpvsa.run(study, out=tmp_path)
    with pytest.raises(hpvsa.InputError, match="never resumed"):
        hpvsa.run(study, out=tmp_path)


def test_a_damaged_checkpoint_is_computed_again(monkeypatch, cli, checkpoints):
    line = "run rank_stability --draws 13000 --no-report --out out"
    with monkeypatch.context() as patched, pytest.raises(ZeroDivisionError):
        patched.setattr(output, "write", lambda *_: 1 / 0)
        cli(line)
    flipped, cut, emptied, *whole = checkpoints()
    done = sum(int(stop) - int(start) for _, start, stop in (p.stem.split("-") for p in whole))
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    cut.write_bytes(cut.read_bytes()[:1000])
    emptied.write_bytes(b"")
    assert "--overwrite" in cli(line + " --seed 2", status=2).stderr
    assert f"Resuming: {done:,} of 13,000" in cli(line).stderr
    assert_same_numbers(hpvsa.open_results("out"), hpvsa.run("rank_stability", draws=13000))


@pytest.mark.parametrize("method", ["sobol", "random"])
def test_a_run_to_a_precision_is_a_plain_run_of_the_first_size_that_reaches_it(method, tmp_path):
    def error(results):
        found = hpvsa.analyse(results).sel(place=1)
        return max(found[f"{rule}_rank_probability_se"].max() for rule in ("acer", "net_benefit"))

    study = design(method)
    study["design"] |= {"precision": 0.015, "draws": 64}
    results = hpvsa.run(study, out=tmp_path)
    size = results.sizes["draw"]
    assert_same_numbers(results, hpvsa.run(design(method), draws=size))
    assert error(results) < 0.015 <= error(results.isel(draw=slice(size // 2)))
    assert_same_numbers(results, hpvsa.run(study, out=tmp_path))


def test_a_precision_out_of_reach_stops_at_max_draws_with_a_warning():
    study = design("sobol")
    study["design"] |= {"precision": 1e-4, "draws": 64, "max_draws": 200}
    with pytest.warns(UserWarning, match="not reached"):
        assert hpvsa.run(study).sizes["draw"] == 200


def test_a_report_of_replaced_results_is_removed_but_the_users_files_stay(cli):
    cli("run base_case --out out")
    Path("out/tables/mine.csv").write_text("mine")
    cli("run base_case --out out --overwrite --no-report --set model.horizon=5")
    assert sorted(p.name for p in Path("out").rglob("*.*")) == ["mine.csv", "results.nc"]
