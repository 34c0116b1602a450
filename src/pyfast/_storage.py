"""The format of pickles, and the migration of older ones.

Format 2 adds `Result.message` and `Result.weight`, and arguments of the linear estimators.
"""

import inspect
from typing import Any

FORMAT_VERSION = 2
_KEY = "_pyfast_format"


class Stored:
    """Stamps a pickle with its format, so that a later release knows what to migrate.

    The state must be plain arrays and public classes: nothing compiled, nothing private.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, _KEY: FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        stored = state.pop(_KEY, FORMAT_VERSION)
        if stored > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {stored}, and this release of "
                f"pyfast reads formats up to {FORMAT_VERSION}. Upgrade pyfast to open it."
            )
        self.__dict__.update(state if stored == FORMAT_VERSION else self._migrate(state, stored))

    def _migrate(self, state: dict[str, Any], version: int) -> dict[str, Any]:
        """An older format's state in today's form. An estimator's new arguments take defaults."""
        if not hasattr(self, "get_params"):
            return state
        parameters = inspect.signature(type(self)).parameters.values()
        return {p.name: p.default for p in parameters if p.default is not p.empty} | state
