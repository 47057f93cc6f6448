"""Check `[design]`, `[conditions]` and `[[correlations]]` together, and fill their defaults."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hpvsa.errors import listing, suggestion
from hpvsa.models.interface import Declaration
from hpvsa.study.designs import correlation_matrix, rows_per_draw
from hpvsa.study.parameters import Space
from hpvsa.study.problems import Place, Problems
from hpvsa.study.schema import MAX_MODEL_RUNS, Design, Study

DEFAULT_DRAWS = 4096
DEFAULT_MAX_DRAWS = 2**20
# Keys that only some methods read. Others refuse them, since ignoring one would mislead.
_OWNERS = {
    "precision": ("sobol", "random"),
    "max_draws": ("sobol", "random"),
    "second_order": ("saltelli",),
    "groups": ("saltelli",),
    "levels": ("morris",),
    "points": ("one_way", "two_way"),
    "file": ("table",),
    "decimal": ("table",),
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "base": {"draws": None},
    "table": {},
    "morris": {"levels": 4},
    "one_way": {"draws": None, "points": 257},
    "two_way": {"draws": None, "points": 101},
}


def resolve_design(study: Study, space: Space, problems: Problems) -> Design:
    given = study.design
    method = given.method or ("table" if given.file else "sobol" if space.marginals else "base")
    filled: dict[str, Any] = {"draws": DEFAULT_DRAWS if method != "table" else None}
    filled |= {"max_draws": DEFAULT_MAX_DRAWS} if given.precision else {}
    filled |= _DEFAULTS.get(method, {}) | given.model_dump(exclude_none=True)
    # A scenario that changes the method alone still inherits its parent's draws.
    filled |= {"draws": None} if _DEFAULTS.get(method, {}).get("draws", 1) is None else {}
    design = Design.model_construct(**filled | {"method": method, "vary": None})
    if problems.under("design", "method"):
        return design
    for key, owners in _OWNERS.items():
        if getattr(given, key) is not None and method not in owners:
            problems.add(
                ("design", key),
                f'method = "{method}" does not use this. Remove it, or use {" or ".join(owners)}.',
            )
    if given.max_draws and not given.precision and not problems.under("design"):
        problems.add(("design", "max_draws"), "this caps a run to a precision. Add precision.")
    elif given.max_draws and given.draws and given.max_draws < given.draws:
        problems.add(("design", "max_draws"), f"it is below draws = {given.draws}. Raise it.")
    if method == "table" and given.file is None and not problems.under("design", "file"):
        problems.add(("design", "method"), 'a table design needs its file. Add file = "draws.csv".')
    if not problems.under("parameters") and not problems.under("design"):
        _check_size(given, design, space, problems)
    return design


def _check_size(given: Design, design: Design, space: Space, problems: Problems) -> None:
    varying = space.varying
    if not varying and (design.method != "base" or (given.draws or 1) > 1):
        problems.add(
            ("design", "draws" if given.draws else "method"),
            "nothing varies, so every draw would be the same. Give a parameter a distribution, or "
            'set vary = "table1" in [design]; or ask for no draws, to run the base case.',
        )
    elif design.method == "two_way" and len(varying) != 2:
        problems.add(
            ("design", "method"),
            f"two_way maps exactly two parameters, but {len(varying)} vary: {listing(varying)}. "
            "Name two in vary, and fix any others.",
        )
    elif design.method == "saltelli":
        check_groups(("design", "groups"), design.groups or {}, varying, problems)
        _check_partition(design.groups or {}, varying, problems)
    runs = (design.draws or 1) * rows_per_draw(design, varying)
    if runs > MAX_MODEL_RUNS:
        problems.add(
            ("design", "draws"),
            f"this makes {runs:,} model runs, and the limit is {MAX_MODEL_RUNS:,}. Lower it.",
        )


def check_varying(place: Place, name: str, varying: Collection[str], problems: Problems) -> None:
    if name not in varying and not problems.under("parameters", name):
        problems.add(place, f'"{name}" is not a parameter that varies. {suggestion(name, varying)}')


def check_groups(
    place: Place, groups: Mapping[str, list[str]], varying: Collection[str], problems: Problems
) -> None:
    for group, members in groups.items():
        for name in members:
            check_varying((*place, group), name, varying, problems)
        if len(set(members)) < len(members):
            problems.add((*place, group), "it names a parameter twice. Keep one.")


def _check_partition(
    groups: Mapping[str, list[str]], varying: list[str], problems: Problems
) -> None:
    place = ("design", "groups")
    members = [name for names in groups.values() for name in set(names)]
    for name in sorted({name for name in members if members.count(name) > 1}):
        problems.add(place, f'"{name}" is in two groups. Keep it in one.')
    alone = set(varying) - set(members)
    for name in sorted(alone & set(groups)):
        problems.add((*place, name), "a parameter outside it has the same name. Rename the group.")
    if groups and len(groups) + len(alone) < 2:
        problems.add(place, "one group of every parameter explains everything. Make two or more.")


def check_conditions(
    study: Study, method: str | None, declaration: Declaration, space: Space, problems: Problems
) -> None:
    conditions = study.conditions
    if conditions is None or not (conditions.ordered or conditions.ranges):
        return
    if method not in ("sobol", "random", "table") and not problems.found:
        problems.add(("conditions",), _refusal(method, "conditions", "sobol, random or table"))
    for name in (name for chain in conditions.ordered or [] for name in chain):
        if name not in space.base:
            problems.add(
                ("conditions", "ordered"),
                f'there is no parameter "{name}". {suggestion(name, space.base)}',
            )
    known = [*declaration.quantities, *space.base]
    for name, limits in conditions.ranges.items():
        place = ("conditions", name)
        if problems.under(*place):
            continue
        # A user's model declares no quantities: its first call shows what it returns.
        if name not in known and declaration.quantities:
            problems.add(place, f"nothing of this name can be tested. {suggestion(name, known)}")
        elif limits.low is None and limits.high is None:
            problems.add(place, "it sets no limit. Add low, high or both.")
        elif limits.low is not None and limits.high is not None and limits.low > limits.high:
            problems.add(place, f"low = {limits.low:g} is above high = {limits.high:g}. Swap them.")
        elif limits.strategy is not None and name in known:
            problems.add((*place, "strategy"), "this does not differ by strategy. Remove it.")
        elif name in declaration.fractions and max(limits.low or 0, limits.high or 0) > 1:
            problems.add(place, "this is a share from 0 to 1. For 45%, write 0.45.")


def check_correlations(study: Study, method: str | None, space: Space, problems: Problems) -> None:
    if not study.correlations or problems.under("correlations"):
        return
    if method not in ("sobol", "lhs", "random"):
        if not problems.found:
            problems.add(
                ("correlations",), _refusal(method, "correlations", "sobol, lhs or random")
            )
        return
    seen = []
    for index, correlation in enumerate(study.correlations):
        place = ("correlations", index, "between")
        for name in correlation.between:
            check_varying(place, name, space.varying, problems)
        pair = set(correlation.between)
        if len(pair) == 1 or pair in seen:
            problems.add(place, "each pair needs two different parameters, and is given once.")
        seen.append(pair)
    if problems.under("correlations") or problems.under("parameters"):
        return
    names, matrix = correlation_matrix(study.correlations, space.varying)
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < 1e-9:
        culprits = [name for name, x in zip(names, vectors[:, 0], strict=True) if abs(x) > 0.05]
        problems.add(
            ("correlations",),
            f"the correlations among {listing(culprits)} are impossible together: their matrix is "
            f"not positive definite (least eigenvalue {values[0]:.2g}). Pairs not listed count as "
            "0. Weaken the correlations, or add the pairs that they imply.",
        )


def _refusal(method: str | None, section: str, alternatives: str) -> str:
    text = f'method = "{method}" cannot take {section}. Use {alternatives}'
    if method in ("saltelli", "morris"):
        text = (
            f'method = "{method}" needs independent inputs, so it cannot take {section}. Use '
            f"{alternatives}, whose given-data measures (PRCC, first-order indices, PAWN) "
            "allow them"
        )
    removal = "conditions = false" if section == "conditions" else "correlations = []"
    return f"{text}; or remove them ({removal} at the top of the file drops inherited ones)."
