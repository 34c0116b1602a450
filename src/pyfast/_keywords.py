"""Errors that say what to write in place of a keyword of the library that we replace."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


def refuses_keywords(
    **advice: str,
) -> Callable[[Callable[Parameters, Returned]], Callable[Parameters, Returned]]:
    """Decorate a function so that each of these keywords raises `TypeError` with its advice.

    The advice is our name for the keyword, or a sentence. The keywords are not simply translated,
    since another library's tolerance does not mean what ours does.
    """

    def decorate(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
        owner = function.__qualname__.removesuffix(".__init__")

        @wraps(function)
        def checked(*args: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
            for keyword in keywords:
                if (remedy := advice.get(keyword)) is not None:
                    remedy = f"Use {remedy}." if remedy.isidentifier() else remedy
                    raise TypeError(f"{owner} has no argument {keyword!r}. {remedy}")
            return function(*args, **keywords)

        return checked

    return decorate
