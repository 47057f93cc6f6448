"""Check `[strategies]` against the model, and follow each `like`."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from hpvsa.errors import suggestion
from hpvsa.models.interface import Declaration, Domain, Strategy
from hpvsa.study.parameters import Space, check_domain
from hpvsa.study.problems import Place, Problems, nested_name, outside
from hpvsa.study.schema import MAX_STRATEGIES, Study, shown, to_number

POLICIES = ("constant", "optimal", "recalibrated")
_NAMING_KEYS = ("label", "like", "group")
_POLICY_KEYS = ("policy", "upper", "target")


def resolve_strategies(
    study: Study, declaration: Declaration, space: Space, problems: Problems
) -> dict[str, Strategy]:
    """The strategies that run, the model's reference first."""
    tables = dict(study.strategies) or {name: {} for name in declaration.strategies}
    if declaration.reference:
        tables = {declaration.reference: {}, **tables}
    if len(tables) > MAX_STRATEGIES:
        problems.add(("strategies",), f"there are over {MAX_STRATEGIES} strategies. Remove some.")
        problems.refuse()
    strategies = {}
    labelled: dict[str, str] = {}
    for name in tables:
        place = ("strategies", name)
        if not name.strip() or len(name) > 200 or not name.isprintable():
            problems.add(place, "a name must be 1 to 200 printable characters. Rename it.")
        table = _inherit(name, tables, declaration, problems, ())
        strategy = _named(name, table, declaration, problems)
        if declaration.controls:
            strategy = _with_policy(place, strategy, table, declaration, space, problems)
        strategies[name] = strategy
        if labelled.setdefault(strategy.label, name) != name:
            problems.add(place, f'another strategy is shown as "{strategy.label}". Relabel one.')
    if declaration.controls:
        check_levels(strategies, declaration, space, problems)
        _check_unused(strategies, declaration, space, problems)
    return strategies


def check_levels(
    strategies: Mapping[str, Strategy], declaration: Declaration, space: Space, problems: Problems
) -> None:
    """Check the parameters that strategies use as levels, or divide by."""
    for name, strategy in strategies.items():
        for control, level in (*strategy.levels.items(), *strategy.upper.items()):
            if isinstance(level, str) and control in declaration.controls:
                check_domain(space, level, declaration.controls[control], problems)
        for control in (control for control, bound in strategy.upper.items() if bound):
            weight = declaration.control_weights[control]
            if not problems.under("parameters", weight) and space.extremes(weight)[0] <= 0:
                problems.add(
                    ("parameters", weight),
                    f'it can be 0, but the optimal strategy "{name}" divides by it to set '
                    f"{control}. Keep it above 0, or drop that control.",
                )


def as_table(strategy: Strategy, declaration: Declaration) -> dict[str, Any]:
    """A strategy as a study file would give it, with nothing left to inherit."""
    table = {key: getattr(strategy, key) for key in _NAMING_KEYS} | dict(strategy.levels)
    if declaration.controls:
        upper = dict(strategy.upper) or None
        table |= {"policy": strategy.policy, "upper": upper, "target": strategy.target}
    return {key: value for key, value in table.items() if value is not None}


def _inherit(
    name: str,
    tables: Mapping[str, dict[str, Any]],
    declaration: Declaration,
    problems: Problems,
    heirs: tuple[str, ...],
) -> dict[str, Any]:
    """A strategy's own lines over those of the one it is like, or of the paper's of its name."""
    own = tables.get(name, {})
    like = str(own.get("like", name))
    place = ("strategies", name, "like")
    known = [*tables, *declaration.strategies]
    inherited: dict[str, Any] = {}
    if like not in known:
        problems.add(place, f'there is no strategy "{like}". {suggestion(like, known)}')
    elif like == name and name in declaration.strategies:
        inherited = dict(declaration.strategies[name].levels)
    elif "like" in own and like in (name, *heirs):
        problems.add(place, "like leads back to this strategy. Remove one like line.")
    elif like != name:
        inherited = _inherit(like, tables, declaration, problems, (*heirs, name))
    new_policy = declaration.controls and own.get("policy") not in (None, inherited.get("policy"))
    dropped = (*_NAMING_KEYS, *(_POLICY_KEYS if new_policy else ()))
    return {key: value for key, value in inherited.items() if key not in dropped} | own


def _named(
    name: str, table: dict[str, Any], declaration: Declaration, problems: Problems
) -> Strategy:
    names: dict[str, Any] = {"label": name}
    levels = {}
    for key, value in table.items():
        place = ("strategies", name, key)
        if key in _NAMING_KEYS:
            if isinstance(value, dict | list | bool) or not 0 < len(str(value).strip()) <= 200:
                problems.add(place, "write 1 to 200 characters of text, in quotes.")
            else:
                names[key] = str(value)
        elif key in _POLICY_KEYS and declaration.controls:
            continue
        elif isinstance(value, dict):
            problems.add(place, f"a table cannot go here. {nested_name(name, key)}")
        else:
            levels[key] = value
    paper = declaration.strategies.get(name)
    unchanged = paper is not None and paper.levels == levels
    return Strategy(
        levels=levels, description=paper.description if paper and unchanged else "", **names
    )


def _with_policy(
    place: Place,
    strategy: Strategy,
    table: dict[str, Any],
    declaration: Declaration,
    space: Space,
    problems: Problems,
) -> Strategy:
    levels = _levels(place, strategy.levels, declaration, space, problems)
    policy = str(table.get("policy", "constant")).strip().lower()
    if policy not in POLICIES:
        problems.add((*place, "policy"), f"there is no such policy. {suggestion(policy, POLICIES)}")
        return replace(strategy, levels=levels)
    for key, owner in (("upper", "optimal"), ("target", "recalibrated")):
        if key in table and policy != owner:
            problems.add((*place, key), f'this needs policy = "{owner}". Add that, or remove it.')
    upper, target = {}, None
    if policy == "optimal":
        upper = _bounds(place, table.get("upper", "levels"), levels, declaration, space, problems)
    elif policy == "recalibrated":
        target = _number(
            (*place, "target"), table.get("target", 0.9), Domain(0, 10, True), problems
        )
    if place[1] == declaration.reference:
        if any(levels.values()) or policy != "constant":
            problems.add(place, "this name is kept for no control. Give your strategy another.")
    elif not problems.under(*place) and not (upper if policy == "optimal" else levels):
        problems.add(
            place,
            f"it sets no control. Set one of {', '.join(declaration.controls)}, or add a like line"
            f"{_nearest(str(place[1]), declaration)}.",
        )
    return replace(strategy, levels=levels, policy=policy, upper=upper, target=target)


def _nearest(name: str, declaration: Declaration) -> str:
    match = [known for known in declaration.strategies if known.casefold() in name.casefold()]
    return f', such as like = "{match[0]}"' if match else ""


def _levels(
    place: Place,
    given: Mapping[str, Any],
    declaration: Declaration,
    space: Space,
    problems: Problems,
) -> dict[str, float | str]:
    levels: dict[str, float | str] = {}
    for control, level in given.items():
        here = (*place, control)
        domain = declaration.controls.get(control)
        if domain is None:
            keys = [*declaration.controls, *_NAMING_KEYS, *_POLICY_KEYS]
            problems.add(here, f"there is no such key. {suggestion(control, keys)}")
        elif isinstance(level, str) and level in space.base:
            levels[control] = level
        elif isinstance(level, str) and level.strip()[:1].isalpha() and level != "inf":
            if not problems.under("parameters", level) and not problems.under("design", "file"):
                problems.add(
                    here, f'there is no parameter "{level}". {suggestion(level, space.base)}'
                )
        else:
            levels[control] = _number(here, level, domain, problems)
    return {control: levels[control] for control in declaration.controls if control in levels}


def _number(place: Place, value: Any, domain: Domain, problems: Problems) -> float:
    try:
        number = to_number(value)
    except ValueError as error:
        problems.add(place, str(error))
        return math.nan
    if not domain.holds(number):
        problems.add(place, outside("", number, domain))
    return number


def _bounds(
    place: Place,
    upper: Any,
    levels: dict[str, float | str],
    declaration: Declaration,
    space: Space,
    problems: Problems,
) -> dict[str, float | str]:
    active = {control: level for control, level in levels.items() if level}
    if isinstance(upper, list | bool):
        problems.add((*place, "upper"), f'{shown(upper)} is not "levels", a number or a table.')
        return active
    with contextlib.suppress(AttributeError):
        upper = {} if upper.strip().lower() == "levels" else upper
    given = upper if isinstance(upper, dict) else dict.fromkeys(active, upper)
    bounds = active | _levels((*place, "upper"), given, declaration, space, problems)
    return {control: bounds[control] for control in declaration.controls if control in bounds}


def _check_unused(
    strategies: Mapping[str, Strategy], declaration: Declaration, space: Space, problems: Problems
) -> None:
    used = {x for s in strategies.values() for x in (*s.levels.values(), *s.upper.values())}
    for name in space.base:
        if name in declaration.parameters or name in used:
            continue
        hint = suggestion(name, declaration.parameters)
        if name in declaration.controls:
            hint = "It is a control: set it in a strategy."
        place = ("design", "file") if name in space.table else ("parameters", name)
        problems.add(place, f'the model has no "{name}", and no strategy uses it. {hint}')
