"""The errors that a user can cause, and can mend from the message alone."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Data, a file or an argument cannot be used. The message names the cause and the remedy."""


class ConfigError(InputError):
    """A design's settings are unknown, out of range or at odds with each other."""


class CheckError(RuntimeError):
    """The input was usable, but a check could not be carried out or did not hold."""


class PilotWarning(UserWarning):
    """A UE's pilots are not where the slot says."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    choices = list(known)
    if close := difflib.get_close_matches(word.lower(), choices, n=1):
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {', '.join(choices)}."
