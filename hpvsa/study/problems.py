"""Collect every problem in a study, each with the file and field that it comes from."""

import re
import typing
from collections.abc import Sequence
from functools import reduce
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from hpvsa.errors import InputError, listing, suggestion
from hpvsa.models.interface import Domain
from hpvsa.study.schema import shown
from hpvsa.study.sources import Layer, merge

Place = tuple[str | int, ...]
Parsed = TypeVar("Parsed", bound=BaseModel)


class Problems:
    """The problems found so far in a stack of layers."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        self.layers = layers
        self.found: dict[str, Place] = {}

    def add(self, place: Place, text: str) -> None:
        field = "".join(
            f"[{key + 1}]" if isinstance(key, int) else f".{_quoted(key)}" for key in place
        )
        where = [self._origin(place), field.lstrip(".")]
        self.found[": ".join([*filter(None, where), text])] = place

    def under(self, *place: str | int) -> bool:
        """Whether something at or below `place` is already wrong, so that more would be noise."""
        return any(found[: len(place)] == place for found in self.found.values())

    def refuse(self) -> None:
        if self.found:
            raise InputError(*self.found)

    def parse(self, schema: type[Parsed]) -> Parsed:
        """Parse the merged layers, noting and leaving out what is wrong so that checks go on."""
        content = reduce(merge, (layer.content for layer in self.layers), {})
        first = True
        while True:
            try:
                return schema.model_validate(content)
            except ValidationError as invalid:
                errors = invalid.errors()
            for error in errors if first else ():
                self.add(*_explain(schema, dict(error)))
            # From the back, so that removing one item of a list does not move the next.
            for error in reversed(errors):
                missing = error["type"] == "missing"
                if first or not missing or _depth(content, error["loc"]) == len(error["loc"]) - 1:
                    content = _without(content, error["loc"][: -1 if missing else None])
            first = False

    def _origin(self, place: Place) -> str:
        """The last layer that says most about `place`."""
        depths = [_depth(layer.content, place) for layer in self.layers]
        if max(depths) < min(2, len(place)) or not place:
            files = [layer for layer in self.layers if not layer.name.startswith("--")]
            return (files or self.layers)[-1].name
        return max(zip(depths, range(len(depths)), self.layers, strict=True))[2].name


def outside(field: str, value: float, domain: Domain) -> str:
    """Say that a value leaves its domain, and guess that it is a percentage if it could be."""
    percentage = domain.high == 1 and 1 < value <= 100
    fix = f"For {value:g}%, write {value / 100:g}." if percentage else "Choose a value inside."
    return f"{field}{value:g} is outside {domain}. {fix}"


def nested_name(parent: str | int, key: str) -> str:
    return f'If the name is "{parent}.{key}", put it in quotes: TOML nests a name at each dot.'


def _quoted(key: str) -> str:
    return key if re.fullmatch(r"[\w-]{1,60}", key) else shown(key)


def _depth(content: Any, place: Place) -> int:
    for depth, key in enumerate(place):
        try:
            content = content[key] if isinstance(content, dict | list) else [][0]
        except (LookupError, TypeError):
            return depth
    return len(place)


def _without(content: Any, place: Place) -> Any:
    """A copy of `content` with the item at `place` removed, if it is there."""
    if _depth(content, place[:1]) == 0:
        return content
    copy = content.copy()
    if len(place) == 1 or not isinstance(copy[place[0]], dict | list):
        del copy[place[0]]
    else:
        copy[place[0]] = _without(copy[place[0]], place[1:])
    return copy


def _section(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section, typing.get_args(annotation))), None)


def _keys_at(schema: type[BaseModel], place: Place) -> list[str]:
    """The keys that the table at `place` may have."""
    section, skip = schema, False
    for key in place:
        if skip:
            skip = False
            continue
        field = section.model_fields.get(str(key))
        annotation = field.annotation if field else section.__annotations__["__pydantic_extra__"]
        inner = _section(annotation)
        if inner is None:
            return []
        section, skip = inner, bool(field) and typing.get_origin(annotation) in (dict, list)
    return [] if skip else list(section.model_fields)


_LIMITS = {
    "greater_than": "above",
    "greater_than_equal": "at least",
    "less_than": "below",
    "less_than_equal": "at most",
    "multiple_of": "a multiple of",
}
_KINDS = {
    "string_type": "text in quotes",
    "list_type": "a list in square brackets",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
}


def _explain(schema: type[BaseModel], error: dict[str, Any]) -> tuple[Place, str]:
    place, kind, value = error["loc"], error["type"], error["input"]
    context = error.get("ctx", {})
    if kind == "extra_forbidden":
        return place, _unknown_key(schema, place)
    if kind == "value_error":
        return place, str(context["error"])
    if kind == "missing":
        return place, "this is missing. Add it."
    if kind == "literal_error":
        choices = re.findall(r"'(\w+)'", context["expected"])
        return place, f"{shown(value)} is not a choice. {suggestion(str(value), choices)}"
    if kind in _LIMITS:
        limit = next(iter(context.values()))
        return place, f"{shown(value)} is out of range. It must be {_LIMITS[kind]} {limit:,}."
    if kind in ("model_type", "dict_type"):
        keys = _keys_at(schema, place)
        table = f"a table with keys from: {listing(keys)}" if keys else "a table of names"
        return place, f"{shown(value)} is not a table. Write {table}."
    if kind in _KINDS:
        return place, f"{shown(value)} is of the wrong kind. Write {_KINDS[kind]}."
    return place, f"{shown(value)} does not fit. {error['msg'].replace(' after validation', '')}."


def _unknown_key(schema: type[BaseModel], place: Place) -> str:
    key, keys = str(place[-1]), _keys_at(schema, place[:-1])
    top = [*schema.model_fields, "extends"]
    if len(place) > 1 and key in top:
        return "this belongs at the top of the file, before the first [section]. Move it there."
    homes = [name for name in schema.model_fields if key in _keys_at(schema, (name,))]
    if homes:
        return f"there is no such key here. Move it under [{homes[0]}]."
    text = f"there is no such key. {suggestion(key, keys if len(place) > 1 else top)}"
    if place[0] == "parameters" and "Did you mean" not in text:
        return f"{text} {nested_name(place[-2], key)}"
    return text
