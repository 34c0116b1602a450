"""When to pay for a dual bound that costs as much as several steps.

A splitting offers a `trend`: a number that is cheap, and roughly in proportion to its relative gap.
Each bound measures the proportion, and the next is sought once the trend forecasts success.
"""

import math

# The gap falls about as this power of the step count, unless it has been seen to fall faster.
DECAY = 1.8
# Before any bound, the gap is taken to be this multiple of the trend. From 1.1 to 2 was seen.
FIRST_RATIO = 1.6
# A wait is this much longer than the forecast: a bound that just fails is the dearest outcome.
CAUTION = 1.05
# Whatever the forecast, the first bound comes by this step, and later ones when the steps have
# grown by half, or by the longest wait. They adapt rho, and tell how far a solve has come.
FIRST_DEADLINE, LONGEST_WAIT = 56, 20
# After a bound that failed, the next waits at least this fraction of the steps so far.
RESPITE = 0.1


class Timetable:
    def __init__(self, tol: float, deadline: int = FIRST_DEADLINE) -> None:
        self._tol, self._ratio = tol, FIRST_RATIO
        self._earliest, self._deadline = 0, deadline
        self._last_check = 0, math.inf

    def is_due(self, step: int, trend: float) -> bool:
        promising = step >= self._earliest and self._ratio * trend <= self._tol
        return promising or step >= self._deadline

    def record(self, step: int, trend: float, error: float) -> None:
        """A bound has left this relative gap."""
        if trend > 0:
            self._ratio = error / trend
        self._earliest = step + math.ceil(RESPITE * step)
        self._deadline = _horizon(step)

    def wait(self, step: int, trend: float) -> int:
        """The steps until a bound should be due, or the forecast needs renewing."""
        (then, earlier), self._last_check = self._last_check, (step, trend)
        decay = DECAY
        if then and 0 < trend < earlier:
            decay = max(decay, math.log(earlier / trend) / math.log(step / then))
        shortfall = self._ratio * max(trend, 0) / self._tol if self._tol else math.inf
        forecast = max(CAUTION * step * shortfall ** (1 / decay), self._earliest)
        return max(math.ceil(min(forecast, self._deadline, _horizon(step))) - step, 1)


def _horizon(step: int) -> int:
    return step + max(LONGEST_WAIT, step // 2)
