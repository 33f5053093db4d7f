"""The formats of exact products and sums, wide enough for their worst case."""

from nagmimo.errors import ConfigError
from nagmimo.numerics.format import EXACT_BITS, Format, bits_for


def product_of(a: Format, b: Format) -> Format:
    return Format(a.signed or b.signed, a.word + b.word, a.fraction + b.fraction)


def square_of(a: Format) -> Format:
    return Format(False, 2 * a.word - a.signed, 2 * a.fraction)


def sum_of(term: Format, count: int) -> Format:
    return Format(term.signed, term.word + bits_for(count), term.fraction)


def either_of(a: Format, b: Format) -> Format:
    """Holds ``a + b`` and ``a - b``."""
    fraction = max(a.fraction, b.fraction)
    return Format(True, max(a.integer_bits, b.integer_bits) + 2 + fraction, fraction)


def check_exact(name: str, format: Format, *causes: str, users: int | None = None) -> Format:
    """``format``, if the model's 64-bit integers hold it. ``causes`` are the chosen formats that it grows with."""
    if format.word + (not format.signed) > EXACT_BITS:
        size = (
            f" Sums grow with the design's size, and this one has users = {users}. If you changed the size in a "
            "design file, delete its [formats] table to get formats that fit."
        )
        raise ConfigError(
            f"The formats are too wide to be exact: {name} would be {format}, and the limit is {EXACT_BITS} bits "
            f"with the sign. Shorten {' or '.join(f'formats.{cause}' for cause in causes)}.{size * bool(users)}"
        )
    return format
