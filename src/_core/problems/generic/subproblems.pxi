# The solvers of ADMM's first subproblem. This file is part of function.pyx.

from libc.math cimport isfinite

from pyfast._core.linalg.operators cimport Operator
from pyfast._core.linalg.shifted cimport ShiftedSystem
from pyfast._core.linalg.vector cimport clear, combine, copy, scale, zeros


cdef class Subproblem:
    """The minimiser of f(x) + rho·‖Kx − target‖²/2."""

    def __init__(self, Operator operator not None):
        self.operator, self._storage = operator, []

    cdef int solve(self, const double* target, double rho, double* x) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef double defect(self) noexcept nogil:
        """The relative error of the latest solve."""
        return 0


cdef class ProxSubproblem(Subproblem):
    """Any f with a prox, where KᵀK = gain·I."""

    cdef Function function
    cdef double gain
    cdef bint identity
    cdef double* point

    def __init__(self, Function function not None, Operator operator, double gain, bint identity):
        Subproblem.__init__(self, operator)
        self.function, self.gain, self.identity = function, gain, identity
        self.point = zeros(self._storage, 0 if identity else function.size)

    cdef int solve(self, const double* target, double rho, double* x) except -1 nogil:
        if self.identity:
            return self.function.prox(target, 1 / rho, x)
        self.operator.adjoint(target, self.point)
        scale(self.function.size, 1 / self.gain, self.point, self.point)
        return self.function.prox(self.point, 1 / (rho * self.gain), x)

    cdef double defect(self) noexcept nogil:
        return self.function.defect()


cdef class LinearSubproblem(Subproblem):
    """A subproblem that comes to a linear system, whose last solution is the next guess."""

    cdef ShiftedSystem system
    cdef const double[::1] vector
    cdef double* rhs
    cdef double* guess

    def __init__(self, Operator operator, ShiftedSystem system not None, const double[::1] vector):
        Subproblem.__init__(self, operator)
        self.system, self.vector = system, vector
        self.rhs = zeros(self._storage, system.size)
        self.guess = zeros(self._storage, system.size)

    cdef int solve_system(self, double rho) except -1 nogil:
        if not isfinite(self.guess[0]):  # A wild extrapolation must not poison later solves.
            clear(self.system.size, self.guess)
        return self.system.solve(rho, self.rhs, self.guess)

    cdef double defect(self) noexcept nogil:
        return self.system.defect


cdef class NormalEquations(LinearSubproblem):
    """f = xᵀHx/2 + vectorᵀx, by the normal equations. The system is H + rho·KᵀK."""

    cdef int solve(self, const double* target, double rho, double* x) except -1 nogil:
        cdef Py_ssize_t n = self.system.size
        self.operator.adjoint(target, self.rhs)
        combine(n, rho, self.rhs, -1, &self.vector[0], self.rhs)
        self.solve_system(rho)
        copy(n, self.guess, x)
        return 0


cdef class WideRidge(LinearSubproblem):
    """f = weight·‖x − vector‖²/2, by the smaller system of a wide K, which is KKᵀ + rho·I."""

    cdef double weight

    def __init__(
        self, Operator operator, ShiftedSystem system, const double[::1] center, double weight
    ):
        LinearSubproblem.__init__(self, operator, system, center)
        self.weight = weight

    cdef int solve(self, const double* target, double rho, double* x) except -1 nogil:
        return self.solve_around(&self.vector[0], target, self.weight / rho, x)

    cdef int solve_around(
        self, const double* center, const double* target, double ridge, double* x
    ) except -1 nogil:
        """x = center − Kᵀ(KKᵀ + ridge·I)⁻¹(K·center − target)."""
        self.operator.apply(center, self.rhs)
        combine(self.operator.rows, 1, self.rhs, -1, target, self.rhs)
        self.solve_system(ridge)
        self.operator.adjoint(self.guess, x)
        combine(self.operator.columns, 1, center, -1, x, x)
        return 0


cdef class WideLeastSquares(WideRidge):
    """The prox of ‖Ax − vector‖²/2 for a wide A, whose system is AAᵀ + rho·I."""

    cdef int solve(self, const double* target, double rho, double* x) except -1 nogil:
        return self.solve_around(target, &self.vector[0], rho, x)
