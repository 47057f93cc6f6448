"""What a user can say about a table's columns, where guessing would be ambiguous."""

from dataclasses import dataclass

from hpvsa.tables.names import PERHAPS_STRATEGY, STRATEGY, folded


@dataclass(frozen=True)
class Options:
    draw_column: str | None = None
    strategy_column: str | None = None
    cost_column: str | None = None  # in wide form and separate tables, the prefix or suffix
    effect_column: str | None = None

    def may_hold_strategies(self, name: str) -> bool:
        key = folded(name)
        if self.strategy_column:
            return key == folded(self.strategy_column)
        return bool(STRATEGY.fullmatch(key) or PERHAPS_STRATEGY.fullmatch(key))
