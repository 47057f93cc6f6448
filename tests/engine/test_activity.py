import json
import sys
import time
from collections import defaultdict

import pytest

import hpvsa
from hpvsa import activity
from hpvsa.activity import Activity, counted, under_way
from hpvsa.report.writers import console
from tests.toys import uniform


@pytest.fixture
def ended(monkeypatch):
    """By their words: the activities that have ended."""
    found, leave = defaultdict(list), Activity.__exit__

    def recording(self, *error):
        found[self.words].append(self)
        leave(self, *error)

    monkeypatch.setattr(Activity, "__exit__", recording)
    return found


def test_an_item_counts_once_it_is_done_with():
    assert [under_way()[-1].count for _ in counted("abc", "Letters")] == [
        "0 of 3",
        "1 of 3",
        "2 of 3",
    ]
    assert [under_way()[-1].count for _ in counted(map(str, "abc"), "Letters")] == ["", "1", "2"]


def test_a_loop_that_fails_is_no_longer_under_way():
    with pytest.raises(ZeroDivisionError):
        [1 / number for number in counted([1, 0, 2], "Divisions")]
    assert "Divisions" not in [shown.words for shown in under_way()]


def test_work_within_a_count_shows_only_if_it_lasts_and_once_for_all_threads(monkeypatch):
    monkeypatch.setattr(activity, "_OPEN", [])
    stage, runs = Activity("Stage"), Activity("Runs", 10)
    brief = Activity("Brief", 5, began=time.monotonic() + 60)
    slow, twin = (Activity("Slow", 5, began=time.monotonic() - 60) for _ in range(2))
    with stage, runs, brief, slow, twin:
        assert under_way() == [stage, runs, slow]


@pytest.mark.parametrize(("is_tty", "term"), [(False, "xterm"), (True, "xterm"), (True, "dumb")])
def test_a_count_is_shown_while_the_work_goes_on(is_tty, term, monkeypatch, capsys, until):
    monkeypatch.setattr(activity, "_OPEN", [])
    monkeypatch.setattr(console, "_SECONDS_BETWEEN_LINES", 0.01)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_tty)
    monkeypatch.setenv("TERM", term)
    with console.working("Running"), Activity("Runs of [b]", 2000) as runs:
        for runs.done in (7, 1500):
            until(lambda: f"{runs.done:,} of 2,000" in capsys.readouterr().err)
        runs.done += 1
        until(lambda: "Runs of [b]" in capsys.readouterr().err)


def test_a_note_erases_the_bar_before_it_takes_its_line(monkeypatch, capsys, until):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with console.working("Running"):
        until(lambda: "━" in capsys.readouterr().err)
        console.note("Resuming")
    assert "\x1b[2KResuming\n" in capsys.readouterr().err


def test_each_stage_of_a_run_counts_all_its_work_and_python_prints_none(ended, capsys):
    def model(p, strategy):
        return {"cost": p["price"] * strategy["dose"], "effect": p["x"] * strategy["dose"]}

    study = {
        "model": {"function": model, "vectorised": True},
        "parameters": {"x": uniform(0, 1), "price": uniform(1, 2)},
        "strategies": {"none": {"dose": 0}, "new": {"dose": 1}},
        "conditions": {"x": {"low": 0.5}},
        "design": {"draws": 128, "break_even": {"price": "new"}},
        "analysis": {"wtp": 2},
    }
    results = hpvsa.run(study, jobs=1)
    (runs,), (kept,) = ended["Model runs"], ended["Draws that meet the conditions"]
    (tornado,) = ended["Tornado: model runs"]
    (search,) = ended["Seeking the break-even value of price: model runs"]
    assert runs.done == runs.total == kept.total == 128 <= kept.done
    assert tornado.done == tornado.total == results.sizes["one_way_run"]
    assert search.done == results.break_even_trial_draws.sum()
    assert capsys.readouterr() == ("", "")


def test_a_fit_counts_its_model_runs_and_a_robust_search_its_passes(ended):
    model = {"horizon": 1, "states": {"A": 1}, "equations": {"A": "-dose * A"}}
    model |= {"controls": {"dose": {}}, "outcomes": {"objective": "(dose - x)^2"}}
    study = {
        "model": model,
        "parameters": {"x": uniform(0, 1)},
        "strategies": {"planned": {"policy": "robust", "dose": 1, "periods": 1}},
        "observations": {"y": {"quantity": "x", "likelihood": "binomial", "observed": 7, "of": 8}},
    }
    results = hpvsa.run(study, draws=16)
    (runs,) = ended["Fitting: model runs"]
    (passes,) = next(found for words, found in ended.items() if "schedule" in words)
    assert runs.total > runs.done == json.loads(results.attrs["fit"])["model_runs"]
    assert passes.done == len(ended["Blocks of draws in this pass"]) > 1
    (starts,), (digits,) = ended["Starts tried"], ended["Refining the best start: digits settled"]
    assert starts.done == starts.total > 1
    assert digits.done == digits.total - 1


@pytest.mark.parametrize("jobs", [1, 2])
def test_elasticities_count_their_runs_and_spend_none_on_a_parameter_of_0(ended, jobs):
    weights = [*range(1, 51), 0, 0, *range(51, 101)]
    model = {"horizon": 1, "states": {"A": 1}, "equations": {"A": "-A"}}
    model |= {"strata": {"age": [f"a{k}" for k in range(102)]}}
    model |= {"outcomes": {"cost": "sum(price) * A"}}
    model |= {"parameters": {"price": {"by": "age", "base": weights}}}
    found = hpvsa.run({"model": model}, jobs=jobs).elasticity.values.ravel()
    (runs,) = ended["Elasticities: model runs"]
    assert runs.done == runs.total == 201
    assert found == pytest.approx([weight / 5050 for weight in weights], rel=1e-6)
