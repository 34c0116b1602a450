"""Extrapolation under a guard condition.

Algorithms 3 and 4, and section 3, of Buccini, Dell'Acqua and Donatelli, "A general framework for
ADMM acceleration". In its notation `iterates.current` is v̄ₖ, `iterates.previous` is v̄ₖ₋₁, the
origin of the step is vₖ₋₁, and the candidate is v̂ₖ.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy

from pyfast._core.accelerators.base cimport Accelerator
from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Iterates, Progress
from pyfast._core.linalg.vector cimport itemsize, offset

import numpy as np

# The paper's condition alone would for ever accept a rule that stays where it is. Requiring the
# plain step to be within this factor of the bound too makes the departures from the plain
# iteration summable, whatever the rule, and does not bind on a rule that moves forward.
cdef double PLAIN_STEP_SLACK = 100.0


cdef class Guard(Accelerator):
    """Every `period` steps, take a candidate v̂ₖ if ‖v̂ₖ − vₖ₋₁‖² < χ·γ₁·ηᵏ.

    γ₁ is the residual of the first step. A subclass supplies `propose`, and `remember` if it needs
    more than the last two outputs.
    """

    cdef double eta
    cdef double chi
    cdef Py_ssize_t period
    cdef Py_ssize_t k  # Steps since the last reset.
    cdef double bound
    cdef bint passed
    cdef Buffer candidate
    cdef Buffer past

    def __init__(self, double eta, double chi, Py_ssize_t period):
        self.eta, self.chi, self.period = eta, chi, period
        self.candidate = Buffer()
        self.past = Buffer()

    cdef void reset(self) noexcept nogil:
        self.k = 0
        self.passed = False

    cdef int propose(self, const void* origin, const Iterates* iterates, void* out) except -1 nogil:
        """Write the candidate, and return whether there is one."""
        return False

    cdef int remember(self, const void* origin, const Iterates* iterates) except -1 nogil:
        """Keep what a later `propose` needs of this step."""
        return 0

    cdef int observe(
        self, const void* origin, const Iterates* iterates, const Progress* progress
    ) except -1 nogil:
        cdef void* candidate = self.candidate.reserve(self.size, itemsize(self.single))
        self.k += 1
        self.bound = self.eta * (self.chi * progress.residual if self.k == 1 else self.bound)
        self.passed = False
        if self.k % self.period == 0:
            if not progress.residual < PLAIN_STEP_SLACK * self.bound:
                self.rejected += 1
            elif self.propose(origin, iterates, candidate):
                self.passed = (
                    self.vectors.squared_distance(self.size, candidate, origin) < self.bound
                )
                self.rejected += not self.passed
        return self.remember(origin, iterates)

    cdef const void* origin(self, const Iterates* iterates) except NULL nogil:
        if not self.passed:
            return iterates.current
        self.accepted += 1
        self.point.swap(self.candidate)
        return self.point.data

    cdef void retreat(self) noexcept nogil:
        # No reset: a rule that keeps failing must not keep renewing the bound.
        self.accepted -= 1
        self.rejected += 1


cdef class Linear(Guard):
    """v̂ₖ = v̄ₖ + αₖ·(v̄ₖ − v̄ₖ₋₁), with one αₖ for each block of the state."""

    cdef double momentum(
        self, const void* origin, const Iterates* iterates, Py_ssize_t start, Py_ssize_t count
    ) noexcept nogil:
        """αₖ for the block of `count` elements from `start`."""
        return 0

    cdef int propose(self, const void* origin, const Iterates* iterates, void* out) except -1 nogil:
        cdef Py_ssize_t block, start, count
        cdef double momentum
        cdef bint moves = False
        for block in range(self.split == 0, 2):
            start = self.split if block else 0
            count = self.size - self.split if block else self.split
            momentum = self.momentum(origin, iterates, start, count)
            moves = moves or momentum != 0
            self.vectors.extrapolate(
                count, self.at(iterates.current, start), self.at(iterates.previous, start),
                momentum, self.at(out, start),
            )
        return moves

    cdef inline void* at(self, const void* vector, Py_ssize_t start) noexcept nogil:
        return offset(vector, start, self.single)

    cdef int keep_difference(self, const void* x, const void* y) except -1 nogil:
        """Put x − y in `past`, if the next step will extrapolate."""
        if (self.k + 1) % self.period == 0:
            self.past.reserve(self.size, itemsize(self.single))
            self.vectors.combine(self.size, 1, x, -1, y, self.past.data)
        return 0

    cdef const void* difference(
        self, const void* x, const void* y, Py_ssize_t start, Py_ssize_t count
    ) noexcept nogil:
        """A block of x − y, in the room that the candidate's block is about to take."""
        cdef void* out = self.at(self.candidate.data, start)
        self.vectors.combine(count, 1, self.at(x, start), -1, self.at(y, start), out)
        return out


cdef class Stationary(Linear):
    """A constant αₖ."""

    cdef double alpha

    def __init__(self, double eta, double chi, Py_ssize_t period, double alpha):
        Guard.__init__(self, eta, chi, period)
        self.alpha = alpha

    cdef double momentum(
        self, const void* origin, const Iterates* iterates, Py_ssize_t start, Py_ssize_t count
    ) noexcept nogil:
        return self.alpha


cdef class GuardedNesterov(Linear):
    """αₖ = (βₖ₋₁ − 1) / βₖ, where β₀ = 1 and βₖ = (1 + √(1 + 4βₖ₋₁²)) / 2."""

    cdef double beta

    cdef void reset(self) noexcept nogil:
        Guard.reset(self)
        self.beta = 1

    cdef inline double next_beta(self) noexcept nogil:
        return (1 + sqrt(1 + 4 * self.beta * self.beta)) / 2

    cdef double momentum(
        self, const void* origin, const Iterates* iterates, Py_ssize_t start, Py_ssize_t count
    ) noexcept nogil:
        return (self.beta - 1) / self.next_beta()

    cdef int remember(self, const void* origin, const Iterates* iterates) except -1 nogil:
        self.beta = self.next_beta()
        return 0


cdef class BiggsAndrews(Linear):
    """αₖ = gₖᵀgₖ₋₁ / ‖gₖ₋₁‖², clipped to [0, 1], where gₖ = v̄ₖ − vₖ₋₁; α₁ = α₂ = 0."""

    cdef double momentum(
        self, const void* origin, const Iterates* iterates, Py_ssize_t start, Py_ssize_t count
    ) noexcept nogil:
        if self.k < 3:
            return 0
        cdef const void* earlier = self.at(self.past.data, start)
        cdef const void* latest = self.difference(iterates.current, origin, start, count)
        cdef double alpha = (
            self.vectors.dot(count, latest, earlier) / self.vectors.dot(count, earlier, earlier)
        )
        return min(alpha, 1) if alpha > 0 else 0

    cdef int remember(self, const void* origin, const Iterates* iterates) except -1 nogil:
        return self.keep_difference(iterates.current, origin)


cdef class ThreeTerm(Linear):
    """A rule on the last three outputs. `past` is the difference of the older two."""

    cdef int propose(self, const void* origin, const Iterates* iterates, void* out) except -1 nogil:
        return self.k >= 2 and Linear.propose(self, origin, iterates, out)

    cdef int remember(self, const void* origin, const Iterates* iterates) except -1 nogil:
        return self.keep_difference(iterates.current, iterates.previous)


cdef class STEA(ThreeTerm):
    """The simplified topological ε-algorithm on the last three outputs, with w = v̄ₖ.

    On three terms STEA2-3 comes to αₖ = sₖ / (sₖ₋₁ − sₖ), where sⱼ = wᵀ(v̄ⱼ − v̄ⱼ₋₁).
    """

    cdef double momentum(
        self, const void* origin, const Iterates* iterates, Py_ssize_t start, Py_ssize_t count
    ) noexcept nogil:
        cdef const void* w = self.at(iterates.current, start)
        cdef double earlier = self.vectors.dot(count, w, self.at(self.past.data, start))
        cdef double latest = self.vectors.dot(
            count, w, self.difference(iterates.current, iterates.previous, start, count)
        )
        return latest / (earlier - latest) if earlier != latest else 0


cdef class GSA(ThreeTerm):
    """αₖ = κ·τ / (1 − τ), where τ = ‖v̄ₖ − v̄ₖ₋₁‖ / ‖v̄ₖ₋₁ − v̄ₖ₋₂‖; zero unless τ < 1."""

    cdef double kappa

    def __init__(self, double eta, double chi, Py_ssize_t period, double kappa):
        Guard.__init__(self, eta, chi, period)
        self.kappa = kappa

    cdef double momentum(
        self, const void* origin, const Iterates* iterates, Py_ssize_t start, Py_ssize_t count
    ) noexcept nogil:
        cdef const void* earlier = self.at(self.past.data, start)
        cdef double latest = self.vectors.squared_distance(
            count, self.at(iterates.current, start), self.at(iterates.previous, start)
        )
        cdef double tau = sqrt(latest / self.vectors.dot(count, earlier, earlier))
        return self.kappa * tau / (1 - tau) if tau < 1 else 0


cdef class Nu(Linear):
    """v̂ₖ = μₖ·v̄ₖ + (1 − μₖ)·v̄ₖ₋₁ + ρₖ·(v̄ₖ − v̄ₖ₋₁), with the ν-method's μₖ and ρₖ."""

    cdef double nu

    def __init__(self, double eta, double chi, Py_ssize_t period, double nu):
        Guard.__init__(self, eta, chi, period)
        self.nu = nu

    cdef double momentum(
        self, const void* origin, const Iterates* iterates, Py_ssize_t start, Py_ssize_t count
    ) noexcept nogil:
        cdef double k = self.k, nu = self.nu, mu = 1
        cdef double shared = (2 * k + 2 * nu - 1) / ((k + 2 * nu - 1) * (2 * k + 4 * nu - 1))
        cdef double rho = 4 * (k + nu - 1) * shared
        if self.k > 1:
            mu += (k - 1) * (2 * k - 3) * shared / (2 * k + 2 * nu - 3)
        return mu - 1 + rho


cdef class Custom(Guard):
    """The candidate is `rule(outputs, k)`, for the last `memory` outputs as rows, oldest first."""

    cdef object rule
    cdef Py_ssize_t memory

    def __init__(self, double eta, double chi, Py_ssize_t period, rule, Py_ssize_t memory):
        Guard.__init__(self, eta, chi, period)
        self.rule, self.memory = rule, memory

    cdef inline void* slot(self, Py_ssize_t k) noexcept nogil:
        """Where v̄ₖ is kept."""
        return offset(self.past.data, k % self.memory * self.size, self.single)

    cdef int remember(self, const void* origin, const Iterates* iterates) except -1 nogil:
        cdef Py_ssize_t item = itemsize(self.single)
        self.past.reserve(self.size, self.memory * item)
        memcpy(self.slot(self.k), iterates.current, self.size * item)
        return 0

    cdef int propose(self, const void* origin, const Iterates* iterates, void* out) except -1 nogil:
        if self.k < self.memory:
            return False
        with gil:
            return self.call_rule(iterates.current, out)

    cdef int call_rule(self, const void* latest, void* out) except -1:
        cdef Py_ssize_t age, length = self.size * itemsize(self.single)
        outputs = np.empty((self.memory, self.size), np.float32 if self.single else np.float64)
        cdef unsigned char[:, ::1] rows = outputs.view(np.uint8)
        memcpy(&rows[self.memory - 1, 0], latest, length)
        for age in range(1, self.memory):
            memcpy(&rows[self.memory - 1 - age, 0], self.slot(self.k - age), length)

        answer = self.rule(outputs, self.k)
        if answer is None:
            return False
        answer = np.asarray(answer)
        if answer.shape != (self.size,) or answer.dtype.kind not in "biuf":
            raise ValueError(
                f"The extrapolation rule must return None or a real array of shape ({self.size},); "
                f"got shape {answer.shape} and dtype {answer.dtype}."
            )
        with np.errstate(over="ignore"):  # The guard refuses what overflows.
            answer = np.ascontiguousarray(answer, dtype=outputs.dtype)
        cdef const unsigned char[::1] raw = answer.view(np.uint8)
        memcpy(out, &raw[0], length)
        return True
