"""Check `[parameters]` and a table of draws against the model, and fill in what they leave out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.errors import InputError, suggestion
from hpvsa.models.interface import Declaration, Domain
from hpvsa.study.distributions import Marginal, faults, fixed_value, marginal
from hpvsa.study.problems import Place, Problems, outside
from hpvsa.study.schema import MAX_PARAMETERS, Study, Uncertainty


@dataclass
class Space:
    """Every parameter's base value, and how some vary. All are in the model's order."""

    base: dict[str, float] = field(default_factory=dict)
    marginals: dict[str, Marginal] = field(default_factory=dict)
    table: dict[str, Floats] = field(default_factory=dict)
    entries: dict[str, Uncertainty] = field(default_factory=dict)
    table_place: Place = ("design", "file")

    @property
    def varying(self) -> list[str]:
        return list(self.table or self.marginals)

    def extremes(self, name: str) -> Floats:
        """The least and greatest values that a draw can give a parameter, its base included."""
        values = [self.base[name]]
        if name in self.table:
            values += [self.table[name].min(), self.table[name].max()]
        elif name in self.marginals:
            values += list(self.marginals[name].at(np.array([0.0, 1.0])))
        return np.array([min(values), max(values)])


def resolve_parameters(study: Study, declaration: Declaration, problems: Problems) -> Space:
    entries = {**_published_ranges(study, declaration, problems), **study.parameters}
    table = _read_table(study, [*declaration.parameters, *entries], problems)
    names = [*declaration.parameters, *sorted({*entries, *table} - {*declaration.parameters})]
    if len(names) > MAX_PARAMETERS:
        problems.add(("parameters",), f"there are over {MAX_PARAMETERS} parameters. Remove some.")
        problems.refuse()
    space = Space()
    for name in names:
        declared, entry = declaration.parameters.get(name), entries.get(name)
        base = declared.base if declared else None
        if entry is not None:
            base = _add_entry(space, name, entry, base, problems)
        if name in table:
            space.table[name] = table[name]
            base = float(table[name].mean()) if base is None else base
        space.base[name] = math.nan if base is None else base
        _check_against_table(name, entry, table, problems)
    check_space(space, declaration, problems)
    return space


def check_space(space: Space, declaration: Declaration, problems: Problems) -> None:
    for name, declared in declaration.parameters.items():
        check_domain(space, name, declared.domain, problems)
    for shares in declaration.shares:
        _check_shares(space, shares, problems)


def _published_ranges(
    study: Study, declaration: Declaration, problems: Problems
) -> dict[str, Uncertainty]:
    ranges = {name: p.published for name, p in declaration.parameters.items() if p.published}
    vary = study.design.vary or []
    if isinstance(vary, str):
        if not ranges:
            problems.add(
                ("design", "vary"),
                "Table 1 belongs to the HPV model. Remove vary, and use [parameters].",
            )
        vary = list(ranges)
    for name in vary:
        if name not in ranges and name not in study.parameters:
            known = name in declaration.parameters or not ranges
            fix = "Give it a distribution in [parameters]." if known else suggestion(name, ranges)
            problems.add(("design", "vary"), f'Table 1 has no range for "{name}". {fix}')
    return {
        name: Uncertainty(distribution="uniform", low=low, high=high)
        for name, (low, high) in ranges.items()
        if name in vary
    }


def _read_table(study: Study, known: list[str], problems: Problems) -> Mapping[str, Floats]:
    if study.design.file is None or study.design.method not in (None, "table"):
        return {}
    from hpvsa.tables.parameters import read_parameters

    try:
        return read_parameters(study.design.file, known=known, decimal=study.design.decimal)
    except InputError as error:
        for problem in error.problems:
            problems.add(("design", "file"), problem)
        return {}


def _add_entry(
    space: Space, name: str, entry: Uncertainty, base: float | None, problems: Problems
) -> float | None:
    """Record one entry, and return the parameter's base value."""
    place = ("parameters", name)
    if problems.under(*place):
        return base
    plain = entry.value is not None and entry == Uncertainty(value=entry.value)
    for fault in [] if plain else faults(entry):
        problems.add(place, fault)
    if problems.under(*place):
        return base
    fixed = fixed_value(entry)
    if fixed is not None:
        space.entries[name] = Uncertainty(value=fixed)
        return fixed
    space.marginals[name] = marginal(entry)
    if entry.base is not None:
        base = entry.base
    elif base is None:
        base = float(f"{space.marginals[name].mean():.12g}")
    space.entries[name] = entry.model_copy(update={"base": float(base)})
    return base


def _check_against_table(
    name: str, entry: Uncertainty | None, table: Mapping[str, Floats], problems: Problems
) -> None:
    if not table or entry is None or problems.under("parameters", name):
        return
    if name in table and entry.value is not None:
        problems.add(("parameters", name), "it is fixed here but is a column too. Remove one.")
    elif name not in table and fixed_value(entry) is None:
        problems.add(
            ("parameters", name),
            "it has a distribution, but a table design draws nothing. Add a column, or fix it.",
        )


def check_domain(space: Space, name: str, domain: Domain, problems: Problems) -> None:
    """Note each way in which a parameter can leave `domain`."""
    place: Place = ("parameters", name)
    if problems.under(*place) or math.isnan(space.base[name]):
        return
    if name in space.table and not (inside := domain.holds(space.table[name])).all():
        row = int(inside.argmin())
        value = space.table[name][row]
        problems.add(space.table_place, outside(f"draw {row + 1} of {name}: ", value, domain))
        return
    spread = space.marginals.get(name)
    if spread is not None:
        for end, value, limit in (
            ("low", spread.low, domain.low),
            ("high", spread.high, domain.high),
        ):
            if domain.holds(value) or (value == limit and not spread.bounded):
                continue
            entry = space.entries[name]
            if value in (getattr(entry, end), getattr(entry.truncate, end, None)):
                problems.add(place, outside(f"{end} = ", value, domain))
            elif entry.mean is not None and not domain.holds(entry.mean):
                problems.add(place, outside("mean = ", entry.mean, domain))
            else:
                problems.add(
                    place,
                    f"a {entry.distribution} distribution reaches outside {domain}. "
                    f"Truncate it with {end} = {limit:g}, or choose one that stays inside.",
                )
    if not problems.under(*place) and not domain.holds(space.base[name]):
        problems.add(place, outside("base = " if spread else "", space.base[name], domain))


def _check_shares(space: Space, shares: tuple[str, ...], problems: Problems) -> None:
    if any(problems.under("parameters", name) for name in shares):
        return
    if space.table:
        total = np.max(sum(space.table.get(name, space.base[name]) for name in shares))
    else:
        total = sum(space.extremes(name)[1] for name in shares)
    if total > 1 + 1e-12:
        named = next((name for name in shares if name in space.entries), None)
        problems.add(
            ("parameters", named) if named else space.table_place,
            f"{' + '.join(shares)} can reach {total:.4g}, but they are shares of one population. "
            "Lower them so that they sum to at most 1.",
        )
