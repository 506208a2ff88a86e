"""The errors that reach users as a message rather than a traceback."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class CatcubeError(Exception):
    """A failure that catcube can explain."""


class InputError(CatcubeError, ValueError):
    """The study, a file or an argument is wrong. Trying again cannot help."""


class CubeError(CatcubeError):
    """A cube is incomplete or damaged."""


class TransientError(CatcubeError):
    """The store or the cluster failed in a way that may pass."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Prefixes an input error with the place that the code below could not know."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or lists them."""
    options = [str(name) for name in known]
    nearest = difflib.get_close_matches(word, options, n=1, cutoff=0.6)
    if nearest:
        return f'Did you mean "{nearest[0]}"?'
    if not options:
        return "There is none to choose from."
    more = f" and {len(options) - 25} more" if len(options) > 25 else ""
    return "Choose from " + ", ".join(f'"{name}"' for name in options[:25]) + more + "."


def the_only(kind: str, name: str | None, known: Sequence[str]) -> str:
    """A name that is known; it may be left out where there is just one."""
    if name is None and len(known) == 1:
        return known[0]
    if name is None:
        raise InputError(f'"{kind}" is missing. {suggestion("", known)}')
    if name not in known:
        raise InputError(f'there is no {kind} "{name}". {suggestion(name, known)}')
    return name
