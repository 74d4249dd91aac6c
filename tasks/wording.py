"""Phrases that several messages share."""

from collections.abc import Sequence

MEASURE_LABELS = {"var": "VaR", "es": "ES", "expectile": "Expectile", "density": "Density"}
_MOST_LISTED, _LONGEST = 25, 150


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str], most: int = _MOST_LISTED) -> str:
    """Join names, as in "a, b and c" or "a, b and 7 more"."""
    if not names:
        return "none"
    shown = [name if len(name) <= _LONGEST else f"{name[:_LONGEST]}..." for name in names[:most]]
    *first, last = [*shown, f"{len(names) - most:,} more"] if len(names) > most else shown
    return f"{', '.join(first)} and {last}" if first else last


def target_label(measure: str, level: float) -> str:
    return f"{MEASURE_LABELS[measure]} {100 * level:.6g}%"


def p_value_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.{3 if p_value < 0.1 else 2}f}"


def money(amount: float | None, sign: str = "") -> str:
    if amount is None:
        return "not known"
    return f"{amount + 0.0:{sign}z,.{0 if abs(amount) >= 100 or not amount else 2}f}"


def money_of_nav(amount: float | None, nav: float | None) -> str:
    return (
        money(amount)
        if amount is None or not nav
        else f"{amount / nav:.2%} of NAV, or {money(amount)}"
    )


def figure_label(measure: str, level: float, horizon: int) -> str:
    return f"{horizon}-day " * (horizon > 1) + target_label(measure, level)
