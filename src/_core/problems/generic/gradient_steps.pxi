# The methods for f(x) + g(x) that take gradient steps on f, of length 1 / rho. The state is x.
# This file is part of methods.pyx.

from pyfast._core.linalg.vector cimport copy, squared_distance
from pyfast._core.problem cimport Certificate, Iterates, Progress
from pyfast._core.problems.generic.function cimport Function
from pyfast._core.proximal_gradient cimport ForwardBackward, Summand

# An adaptive rho that is this many times the curvature that the steps have met is lowered to the
# second multiple of it.
cdef double RHO_SURPLUS = 4.0, RHO_MARGIN = 2.0


cdef class FunctionSummand(Summand):
    """A `Function`, as the shared steps see it."""

    cdef Function function

    def __init__(self, Function function not None):
        Summand.__init__(self, function.size, False)
        self.function = function

    cdef double value(self, const void* x) except? -1 nogil:
        return self.function.value(<const double*>x)

    cdef int gradient(self, const void* x, void* out) except -1 nogil:
        return self.function.gradient(<const double*>x, <double*>out)

    cdef double evaluate(self, const void* x, void* gradient) except? -1 nogil:
        return self.function.evaluate(<const double*>x, <double*>gradient)

    cdef int prox(self, const void* x, double step, void* out) except -1 nogil:
        return self.function.prox(<const double*>x, step, <double*>out)

    cdef int subgradient(self, const void* x, double step, void* out) except -1 nogil:
        return self.function.subgradient(<const double*>x, step, <double*>out)


cdef class GradientSteps(CompositeMethod):
    """Takes the steps of `kind`, a class of `proximal_gradient`."""

    cdef ForwardBackward steps

    def __init__(self, kind, bint backtracks, *arguments):
        CompositeMethod.__init__(self, *arguments)
        f, g = FunctionSummand(self.f), FunctionSummand(self.g)
        self.steps = kind(f, g, self.rho, backtracks=backtracks)
        self.size, self.offers_merit, self.batch = self.n, True, self.steps.has_momentum
        self.x = self.z = self.image = <double*>self.steps.x

    cdef int write_start(self, void* state) except -1 nogil:
        copy(self.n, &self.x0[0], <double*>state)
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        self.steps.step(origin, out)
        self.relax(<const double*>origin, <double*>out)
        if self.merit_wanted:
            progress.merit = self.f.value(self.x)
            progress.merit += 0 if self.g.indicator else self.g.value(self.x)
        return 0

    cdef int sweep(
        self, Iterates* iterates, const double* momenta, int count, Progress* progress
    ) except -1 nogil:
        """For steps that have a momentum of their own, and so set aside the driver's."""
        iterates.current, iterates.previous = iterates.previous, iterates.current
        self.step(iterates.previous, iterates.current, progress)
        progress.residual = squared_distance(self.n, self.x, <double*>iterates.previous)
        return 0

    cdef int gather(self, const double* state) except -1 nogil:
        # The driver would drop the momentum if it saw backtracking move rho within a step.
        self.rho = self.steps.rho
        self.steps.multiplier(self.y)
        return 0

    cdef double propose_rho(self, const Certificate* certificate) noexcept nogil:
        cdef double met = self.steps.curvature_met
        self.steps.curvature_met = 0
        return RHO_MARGIN * met if 0 < RHO_SURPLUS * met < self.rho else self.rho

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        self.rho = self.steps.rho = rho
        return 0
