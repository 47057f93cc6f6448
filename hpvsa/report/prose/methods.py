"""How the results were made: what CHEERS 2022 asks a report to say about uncertainty."""

import copy
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import PureWindowsPath
from typing import Any

from hpvsa.report import numbers
from hpvsa.report.prose.verdict import Finding
from hpvsa.report.view import View

_DESIGNS = {
    "base": "the base case alone",
    "sobol": "scrambled Sobol points, in 16 independent scramblings",
    "lhs": "16 independent Latin hypercubes",
    "random": "independent random draws",
    "table": "a table of draws",
    "saltelli": "Saltelli blocks on Sobol points, in 16 independent scramblings",
    "morris": "Morris trajectories",
    "one_way": "a grid of one parameter at a time, with the rest at base",
    "two_way": "a grid of two parameters, with the rest at base",
}


def design_text(study: Mapping[str, Any], rows: int) -> str:
    design = study["design"]
    seeded = design["method"] in ("sobol", "lhs", "random", "saltelli", "morris")
    text = f"{rows:,} model run{'s' * (rows != 1)}: {_DESIGNS[design['method']]}"
    return text + (f", seed {design['seed']}" if seeded else "")


def size_text(view: View) -> str:
    if view.model.get("imported"):
        return f"{view.draws:,} draw{'s' * (view.draws != 1)}"
    return design_text(view.study, int(view.results.attrs["rows"]))


def selection(view: View) -> str:
    """Say so if the results are only some of those that were made."""
    kept, made = view.results.sizes["draw"], int(view.results.attrs["rows"])
    if kept == made:
        return ""
    return (
        f"These are {kept:,} of the {made:,} draws, selected afterwards. The distributions and "
        f"the study file describe all {made:,}."
    )


def setting_text(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} {setting_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return " to ".join(map(setting_text, value)) if len(value) == 2 else str(value)
    return numbers.significant(value, 8) if isinstance(value, float) else str(value)


def distribution_text(study: Mapping[str, Any], name: str, varies: bool) -> str:
    entry = study.get("parameters", {}).get(name)
    if varies and study["design"]["method"] == "table":
        return "from the table"
    if not isinstance(entry, dict):
        return "fixed"
    fields = (
        f"{k} {setting_text(v)}" for k, v in entry.items() if k not in ("distribution", "base")
    )
    return f"{entry['distribution']}: {', '.join(fields)}"


def parameter_text(view: View, name: str) -> str:
    text = distribution_text(view.study, name, name in view.parameters)
    return f"fixed at {setting_text(view.all_parameters[name])}" if text == "fixed" else text


def strategy_text(table: Mapping[str, Any]) -> str:
    shown = {
        k: v for k, v in table.items() if k not in ("label", "like", "group") and v != "constant"
    }
    if "upper" in shown:
        shown = {"optimal, with upper bounds": shown["upper"]}
    return ", ".join(f"{key} {setting_text(value)}" for key, value in shown.items()) or "–"


def terms(view: View, text: str) -> str:
    """What the model's own codes mean, for those that `text` uses."""
    meanings = {name: p["meaning"] for name, p in view.model.get("parameters", {}).items()}
    meanings |= {
        s: m for s, m in view.model.get("strategies", {}).items() if view.labels.get(s) == s
    }
    words = dict.fromkeys(re.findall(r"\w+", text))
    return " ".join(f"{word}: {meanings[word]}." for word in words if meanings.get(word))


def methods(view: View) -> Iterator[Finding]:
    yield "Model", _model(view)
    if not view.model.get("imported"):
        yield "Design", _design(view)
    against = view.labels[view.reference]
    losses = ", of which fewer are better" * (view.settings["effect_is"] == "loss")
    rules = (
        f"Costs are in {view.unit('cost')} and effects in "
        f"{view.unit('effect')}{losses}. "
        f"Increments are against {against}. Net benefit is willingness to pay × gain in effect − "
        "cost. The frontier drops dominated and extendedly dominated strategies, and its ICERs "
        "are ratios of means."
    )
    if "acer" in view.rules:
        rules += (
            f" Ranking by {view.rule_name('acer')} orders strategies by ACER: their whole cost "
            f"over their gain on {against}, which has no rank. Those that gain nothing come last, "
            "cheapest first."
        )
    yield "Decision rules", rules
    if view.probabilistic:
        yield "Uncertainty", _uncertainty(view)
    if view.optimal:
        yield (
            "Optimal control",
            "An optimal policy minimises illness costs plus a quadratic penalty on its controls, "
            "and is then priced like any other. It is the better of two local minima, and is "
            "solved with each draw’s parameters known, which flatters it: a real programme must "
            "choose first.",
        )
    limits = (
        "Only uncertainty in the parameters is covered, not in the model’s structure, nor "
        "differences between people."
    )
    yield "Limits", f"{view.model.get('limits', '')} {limits}".strip()


def _model(view: View) -> str:
    model = view.study.get("model", {})
    if view.model.get("imported"):
        return f"{view.results.sizes['draw']:,} draws from another tool, taken as independent."
    if "function" in model:
        return (
            f"The user’s own: {_file_name(model['function'])}. Its horizon and discounting are "
            "its own."
        )
    rates = [numbers.percent(model["discount"][kind]) for kind in ("costs", "effects")]
    return (
        f"The {view.model['name']}, over {model['horizon']:g} years, with costs discounted at "
        f"{rates[0]} a year and effects at {rates[1]}."
    )


def _design(view: View) -> str:
    text = f"{size_text(view)}. {selection(view)}".strip()
    pairs = [
        f"{' and '.join(c['between'])} ({c['rank']:g})" for c in view.study.get("correlations", [])
    ]
    if pairs:
        text += f" A Gaussian copula gives rank correlations to {'; '.join(pairs)}."
    elif view.probabilistic and view.method != "table":
        text += " Parameters are drawn independently."
    if "condition" in view.results.coords:
        text += (
            " Draws are kept only if "
            f"{numbers.series(view.results.condition.values[:-1].tolist())}."
        )
    if view.method == "saltelli":
        text += f" Probabilities and means use the {view.draws:,} independent rows alone."
    return text


def _uncertainty(view: View) -> str:
    text = (
        "A number after ± is a Monte Carlo standard error, which more draws would shrink. "
        "Intervals hold the central 95% of draws, and show uncertainty about the parameters, "
        "which more draws would not. Strategies that tie share a win."
    )
    if "evppi" in view:
        text += (
            " EVPPI is estimated by regression, with each fit priced on draws that it did not see."
        )
    if (sampled := int(view["draws_sampled"])) < view.draws:
        text += f" Intervals, EVPPI and given-data measures use {sampled:,} of the draws."
    return text


def _file_name(path: str) -> str:
    return PureWindowsPath(path).name


def whole_study(view: View) -> dict[str, Any]:
    """The study with the report's settings, and no path of the author's."""
    study = copy.deepcopy(view.study)
    for section, key in (("design", "file"), ("model", "function")):
        if key in study.get(section, {}):
            study[section][key] = _file_name(study[section][key])
    study["analysis"] = {key: x for key, x in view.settings.items() if x not in ({}, [])}
    return study


def file_digests(view: View) -> dict[str, str]:
    return {_file_name(path): sha for path, sha in json.loads(view.results.attrs["files"]).items()}
