"""Methods for f(x) + g(x) that take gradient steps on f, of length 1 / rho. The state is x.

The algorithm numbers are those of Goldfarb, Ma and Scheinberg, "Fast Alternating Linearization
Methods for Minimizing the Sum of Two Convex Functions".
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, isfinite, sqrt
from libc.string cimport memcmp

from pyfast._core.problem cimport Certificate, Iterates, Progress
from pyfast._core.problems.generic.algebra cimport (
    combine, copy, dot, scale, scaled_difference, squared_distance
)
from pyfast._core.problems.generic.function cimport Function
from pyfast._core.problems.generic.composite cimport Splitting

# Backtracking multiplies rho by this, at most so many times in a step.
cdef double BACKTRACK = 2.0
cdef enum:
    MOST_BACKTRACKS = 200
# An adaptive rho is lowered once it is this many times the curvature that the steps have met.
cdef double RHO_SURPLUS = 4.0
# An estimated subgradient is good to about 1e-8, so a relative move below this may be its noise.
cdef double SMALLEST_TRUSTED_MOVE = 1e-6


cdef class ForwardBackward(Splitting):
    """ISTA, which is gradient descent where g = 0. A momentum makes it FISTA."""

    cdef bint backtracks
    # Rho, as backtracking moves it. The driver would drop the momentum if rho moved in a step.
    cdef double stiffness
    cdef double curvature_met
    cdef double* slope     # The gradient where the step starts.
    cdef double* argument  # Of the prox.

    def __init__(self, bint backtracks, *arguments):
        Splitting.__init__(self, *arguments)
        self.size, self.backtracks, self.offers_merit = self.n, backtracks, True
        self.slope, self.argument = self.vector(self.n), self.vector(self.n)
        self.z, self.stiffness = self.x, self.rho

    cdef int start(self, void* state) except -1 nogil:
        copy(self.n, &self.x0[0], <double*>state)
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        self.descend(self.f, self.g, <const double*>origin, self.x)
        return self.finish(<const double*>origin, <double*>out, progress)

    cdef int finish(self, const double* origin, double* out, Progress* progress) except -1 nogil:
        copy(self.n, self.x, out)
        self.relax(origin, out)
        if self.merit_wanted:
            progress.merit = self.f.value(self.x)
            progress.merit += 0 if self.g.indicator else self.g.value(self.x)
        return 0

    cdef int descend(
        self, Function smooth, Function other, const double* origin, double* out
    ) except -1 nogil:
        """Minimise `other` plus the quadratic model of `smooth` at the origin."""
        cdef double value = 0
        if self.backtracks:
            value = smooth.evaluate(origin, self.slope)
        else:
            smooth.gradient(origin, self.slope)
        if not isfinite(value):  # An extrapolation has left the domain: let the driver undo it.
            scale(self.n, NAN, origin, out)
            return 0
        for _ in range(MOST_BACKTRACKS):
            combine(self.n, 1, origin, -1 / self.stiffness, self.slope, self.argument)
            other.prox(self.argument, 1 / self.stiffness, out)
            if not self.backtracks or self.model_holds(smooth, origin, value, out):
                break
            self.stiffness *= BACKTRACK
        return 0

    cdef int model_holds(
        self, Function smooth, const double* origin, double value, const double* point
    ) except -1 nogil:
        """Whether the model at the origin lies above the function at the new point."""
        cdef Py_ssize_t n = self.n
        cdef double* move = self.work_n
        combine(n, 1, point, -1, origin, move)
        cdef double squared = dot(n, move, move), linear = dot(n, self.slope, move)
        if not squared > (4 * DBL_EPSILON) ** 2 * dot(n, origin, origin):
            return True
        cdef double excess = smooth.value(point) - value - linear
        if not isfinite(excess):
            return False
        if excess > self.stiffness * squared / 2:
            # Near the optimum values differ by rounding alone. Gradients still tell, and by
            # convexity they bound the excess.
            smooth.gradient(point, self.work_m)
            combine(n, 1, self.work_m, -1, self.slope, self.work_m)
            excess = min(excess, dot(n, self.work_m, move))
        self.curvature_met = max(self.curvature_met, 2 * excess / squared)
        return excess <= self.stiffness * squared / 2

    cdef int gather(self, const double* state) except -1 nogil:
        self.rho = self.stiffness
        scaled_difference(self.n, self.rho, self.argument, self.x, self.y)
        return 0

    cdef double propose_rho(self, const Certificate* certificate) noexcept nogil:
        cdef double met = self.curvature_met
        self.curvature_met = 0
        return BACKTRACK * met if 0 < RHO_SURPLUS * met < self.rho else self.rho

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        self.rho = self.stiffness = rho
        return 0


cdef class Linearization(ForwardBackward):
    """ALM (Algorithm 3), for a smooth g. A momentum makes it FALM (Algorithm 6)."""

    cdef double* midpoint

    def __init__(self, *arguments):
        ForwardBackward.__init__(self, *arguments)
        self.midpoint = self.vector(self.n)

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        self.descend(self.g, self.f, <const double*>origin, self.midpoint)
        self.descend(self.f, self.g, self.midpoint, self.x)
        return self.finish(<const double*>origin, <double*>out, progress)


cdef class Skipping(Linearization):
    """ALM-S (Algorithm 4): the first half is skipped where g's linear model fails."""

    cdef bint has_stepped

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef const double* start = <const double*>origin
        # After a plain step, the prox has left a subgradient of g at its output.
        cdef bint known = self.has_stepped and not memcmp(start, self.x, self.n * sizeof(double))
        cdef bint skips = not self.first_half(start, known)
        self.descend(self.f, self.g, start if skips else self.midpoint, self.x)
        self.has_stepped = True
        return self.finish(start, <double*>out, progress)

    cdef int first_half(self, const double* origin, bint known) except -1 nogil:
        """Write the midpoint, and return whether it stands."""
        cdef Py_ssize_t n = self.n
        cdef double value = self.g.value(origin)
        if not isfinite(value):
            return False
        cdef bint exact = known
        if known:
            scaled_difference(n, self.stiffness, self.argument, self.x, self.slope)
        else:
            exact = self.g.subgradient(origin, 1 / self.stiffness, self.slope)
        combine(n, 1, origin, -1 / self.stiffness, self.slope, self.argument)
        self.f.prox(self.argument, 1 / self.stiffness, self.midpoint)

        combine(n, 1, self.midpoint, -1, origin, self.work_n)
        cdef double squared = dot(n, self.work_n, self.work_n)
        if not exact and squared < SMALLEST_TRUSTED_MOVE ** 2 * dot(n, origin, origin):
            return False
        return self.g.value(self.midpoint) <= (
            value + dot(n, self.slope, self.work_n) + self.stiffness * squared / 2
        )


cdef class FastSkipping(Skipping):
    """FALM-S (Algorithm 7). Its momenta depend on the skips, so it sets aside the driver's."""

    cdef double t         # tₖ.
    cdef double t_before  # tₖ₋₁.
    cdef bint skipped     # At step k − 1.
    cdef double* origin

    def __init__(self, *arguments):
        Skipping.__init__(self, *arguments)
        self.batch, self.t, self.t_before, self.origin = 1, 1, 0, self.vector(self.n)

    cdef void extrapolate(self, const Iterates* iterates) noexcept nogil:
        cdef double momentum = max(self.t_before - 1, 0.0) / self.t
        cdef const double* current = <const double*>iterates.current
        combine(self.n, 1, current, -1, <const double*>iterates.previous, self.origin)
        combine(self.n, 1, current, momentum, self.origin, self.origin)

    cdef int sweep(
        self, Iterates* iterates, const double* momenta, int count, Progress* progress
    ) except -1 nogil:
        self.extrapolate(iterates)
        cdef bint skips = not self.first_half(self.origin, False)
        if skips:
            self.t = (1 + sqrt(1 + (4 if self.skipped else 8) * self.t_before ** 2)) / 2
            self.extrapolate(iterates)
        self.descend(self.f, self.g, self.origin if skips else self.midpoint, self.x)
        self.t_before, self.t = self.t, (1 + sqrt(1 + (2 if skips else 4) * self.t ** 2)) / 2
        self.skipped = skips

        iterates.current, iterates.previous = iterates.previous, iterates.current
        progress.residual = squared_distance(self.n, self.x, self.origin)
        return self.finish(self.origin, <double*>iterates.current, progress)
