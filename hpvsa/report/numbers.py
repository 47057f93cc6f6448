"""Write numbers with no more digits than their Monte Carlo error supports."""

import math

MISSING = "–"


def significant(value: float, digits: int = 4) -> str:
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else f"{value}"
    if value and not 1e-4 <= abs(value) < 1e13:
        return f"{value:.{digits}g}"
    text = _fixed(value, max(0, digits - 1 - _exponent(value))) if value else "0"
    return text.rstrip("0").rstrip(".") if "." in text else text


def exact(value: float) -> str:
    """A value of a single draw, which has no Monte Carlo error: to four decimals."""
    return _fixed(value, 4) if value == 0 or 1e-3 <= abs(value) < 1e13 else significant(value)


def rounded(value: float, se: float) -> str:
    """A value to the first digit of its standard error."""
    if not (math.isfinite(value) and se > 1e-9 * abs(value)) or not 1e-9 < se < 1e12:
        return significant(value, 3 if math.isnan(se) else 5)
    return _fixed(value, min(_places(se), 5 - _exponent(value or se)))


def with_error(value: float, se: float, unit: str = "") -> str:
    if not math.isfinite(value):
        return significant(value)
    if not 1e-6 * abs(value) < se < math.inf:
        return rounded(value, se) + unit
    error = _fixed(se, _places(se)) if 1e-9 < se < 1e12 else f"{se:.1g}"
    return f"{rounded(value, se)}{unit} ± {error}"


def percent(share: float, se: float = 0.0) -> str:
    if se > 1e-9 or math.isnan(share):
        return with_error(100 * share, 100 * se, "%")
    return significant(100 * share, 3) + "%"


def money(text: str, unit: str | None) -> str:
    """A currency sign goes before a number, and a word after it."""
    if not unit or text == MISSING:
        return text
    if len(unit) <= 3 and not unit[-1].isalpha():
        return f"-{unit}{text[1:]}" if text.startswith("-") else unit + text
    return f"{text} {unit}"


def series(items: list[str], last: str = "and") -> str:
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _places(se: float) -> int:
    return -_exponent(float(f"{se:.0e}"))


def _fixed(value: float, places: int) -> str:
    return f"{round(float(value), places) + 0.0:,.{max(places, 0)}f}"
