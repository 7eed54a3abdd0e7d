"""Format the numbers and the lists in the sentences of a summary."""

from collections.abc import Mapping, Sequence


def percent(share: float) -> str:
    """Format a fraction as a percentage with two significant digits."""
    return f"{rounded(100 * share)} %" if share < 10 else "over 1,000 %"


def rounded(value: float) -> str:
    """Format a value with two significant digits, and with no exponent unless it is tiny."""
    return f"{float(f'{value:.2g}'):,.10g}"


def listed(items: Sequence[str]) -> str:
    """Join items as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def duration(time: float, period: float | None) -> str:
    """Format a length of time, with the number of periods if the flow has a period."""
    return f"{time:.3g} time units" + (f" ({time / period:.1f} periods)" if period else "")


def assignments(values: Mapping[str, float]) -> str:
    """Format the values of parameters as in "angle = 20 and gap = 1.5"."""
    return listed([f"{name} = {value:.4g}" for name, value in values.items()])
