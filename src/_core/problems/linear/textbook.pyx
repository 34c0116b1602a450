"""ADMM and AMA on all the features, as the papers state them."""

from libc.math cimport INFINITY, NAN, fabs, sin, sqrt

from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport Certificate, Progress
from pyfast._core.problems.linear.design cimport RowDesign
from pyfast._core.problems.linear.net cimport NetProblem, minimise_along
from pyfast._core.problems.linear.splitting cimport Splitting
from pyfast._core.problems.linear.systems cimport GramSystem, RowSystem, System
from pyfast._core.linalg.vector cimport vector_operations

from pyfast._core.problems.linear.sparse_design import SparseDesign
from pyfast._core.problems.linear.systems import IterativeSystem

cdef enum:
    LARGEST_SPARSE_FACTOR = 4000  # Beyond this order a dense factor dwarfs sparse data.
    POWER_STEPS = 50

cdef double POWER_MARGIN = 0.9    # The power method overestimates the least eigenvalue.
cdef double SINGULAR = 1e-13      # Of the least eigenvalue to the diagonal.


cdef System whole_system(NetProblem problem):
    """The cheapest way to solve on all the features."""
    design = problem.design
    if isinstance(design, SparseDesign):
        if min(design.n_samples, design.n_features) > LARGEST_SPARSE_FACTOR:
            return IterativeSystem(design)
    if isinstance(design, RowDesign) and design.n_samples < design.n_features:
        return RowSystem(design)
    return GramSystem(problem.cache)


cdef double mean_square_norm(NetProblem problem) noexcept nogil:
    cdef Py_ssize_t p = problem.design.n_features
    return vector_operations(False).dot(p, problem.net.norms, problem.net.norms) / p or 1


cdef class ADMM(NetProblem):
    """Algorithm 1 of Goldstein et al., split as in their section 7.1. `rho` is 0 to be chosen."""

    cdef Splitting splitting
    cdef bint factored

    def __init__(self, design, terms, rounds_to_single, double rho, double relaxation):
        super().__init__(design, terms, rounds_to_single)
        self.splitting = Splitting(relaxation)
        self.splitting.net, self.splitting.system = &self.net, whole_system(self)
        self.split = design.n_features
        self.size = 2 * self.split
        self.rho = rho

    cdef double choose_rho(self) noexcept nogil:
        """The geometric mean of the loss's curvature and of what the penalty adds to it."""
        cdef Py_ssize_t j
        cdef double strongest = 0, curvature = mean_square_norm(self)
        for j in range(self.design.n_features):
            strongest = max(strongest, fabs(self.design._xty[j]))
        cdef double share = min(self.net.l1 / strongest, 1) if strongest else 1
        return curvature * sqrt(max(share + self.net.l2 / curvature, 1e-6))

    cdef int start(self, void* state) except -1 nogil:
        if not self.fresh:
            self.refresh()
        self.rho = self.rho or self.choose_rho()
        self.splitting.focus(self.design.every, False)
        if not self.factored:
            self.factored = self.splitting.factor(self.rho)
        if not self.factored and not self.splitting.system.halted:
            with gil:
                raise ValueError(f"rho={self.rho:g} is too small: XᵀX/n + rho·I is singular.")
        self.splitting.start(<double*>state, self.warm)
        self.warm = True  # For the next point of a path.
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        if self.factored:
            self.splitting.step(<const double*>origin, <double*>out, progress)
            self.fresh = False
        else:
            vector_operations(False).combine(self.size, 1, origin, 0, origin, out)
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.design.n_features):
            self.net.w[j] = self.splitting.v[j]
        self.splitting.report(certificate)
        return self.measure(certificate)


cdef class AMA(NetProblem):
    """Algorithm 2 of Goldstein et al. The ridge joins the loss, to make it strongly convex.

    The state is the multiplier y. `rho` is 0 for the least eigenvalue of that term's Hessian.
    """

    cdef System system
    cdef Buffer vectors
    cdef double* shifts
    cdef double* u
    cdef double given_rho
    cdef double factored_l2
    cdef double primal_residual

    def __init__(self, design, terms, rounds_to_single, double rho):
        super().__init__(design, terms, rounds_to_single)
        self.system, self.vectors = whole_system(self), Buffer()
        self.size = design.n_features
        self.shifts = self.vectors.doubles(2 * self.size)
        self.u = self.shifts + self.size
        self.given_rho, self.factored_l2, self.offers_merit = rho, NAN, True

    cdef double least_eigenvalue(self) except -1 nogil:
        """A lower estimate, by the power method on the inverse."""
        cdef Py_ssize_t _, j, p = self.size
        cdef double growth = 0, least_shift = INFINITY
        for j in range(p):
            self.u[j] = 1.5 + sin(j * j)
            least_shift = min(least_shift, self.shifts[j])
        for _ in range(POWER_STEPS):
            self.system.solve(self.u)
            growth = sqrt(vector_operations(False).dot(p, self.u, self.u))
            vector_operations(False).combine(p, 1 / growth, self.u, 0, self.u, self.u)
            if self.monitor.poll():
                break
        return max(POWER_MARGIN / growth, least_shift)

    cdef int factor(self) except -1 nogil:
        cdef Py_ssize_t j
        cdef double convexity = 0, curvature = mean_square_norm(self)
        for j in range(self.size):
            # A constant column is apart from the rest, and any curvature keeps it at zero.
            self.shifts[j] = self.net.l2 * self.net.factors[j] if self.net.norms[j] else curvature
        if self.system.factor(self.design.every, self.shifts):
            convexity = self.least_eigenvalue()
        if not convexity > SINGULAR * curvature and not self.system.halted:
            with gil:
                raise ValueError(
                    "method='ama' needs a strongly convex smooth term: independent columns in X, "
                    "or a ridge (alpha > 0 and l1_ratio < 1) on every feature. "
                    "The methods 'admm' and 'auto' would work."
                )
        self.rho = self.given_rho or convexity or 1
        self.factored_l2 = NAN if self.system.halted else self.net.l2
        return 0

    cdef int start(self, void* state) except -1 nogil:
        cdef Py_ssize_t j
        cdef double* y = <double*>state
        if self.factored_l2 != self.net.l2:
            self.factor()
        if not self.fresh:
            self.refresh()
        for j in range(self.size):
            y[j] = self.net.c[j] - self.shifts[j] * self.net.w[j] if self.warm else 0
        self.warm, self.primal_residual = True, NAN
        return 0

    cdef int minimise_smooth_term(self, const double* y) except -1 nogil:
        vector_operations(False).combine(self.size, 1, self.design._xty, -1, y, self.u)
        return self.system.solve(self.u)

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef const double* before = <const double*>origin
        cdef double* y = <double*>out
        cdef double* v = self.net.w
        cdef Py_ssize_t j, p = self.size
        if self.system.halted:
            vector_operations(False).combine(p, 1, origin, 0, origin, out)
            return 0
        self.minimise_smooth_term(before)
        for j in range(p):
            v[j] = minimise_along(&self.net, j, before[j] + self.rho * self.u[j], self.rho)
            y[j] = before[j] + self.rho * (self.u[j] - v[j])
        self.fresh = False
        cdef double apart = vector_operations(False).squared_distance(p, self.u, v)
        cdef double size = max(
            vector_operations(False).dot(p, self.u, self.u), vector_operations(False).dot(p, v, v)
        )
        self.primal_residual = sqrt(apart / size) if apart else 0
        progress.residual = self.rho * self.rho * apart

        if self.merit_wanted:  # Minus the dual function, up to a constant. v attains g*(y).
            self.minimise_smooth_term(y)
            progress.merit = 0
            for j in range(p):
                progress.merit += 0.5 * self.u[j] * (self.design._xty[j] - y[j]) + y[j] * v[j]
                progress.merit -= self.net.l1 * self.net.factors[j] * fabs(v[j])
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        certificate.primal_residual = self.primal_residual
        return self.measure(certificate)
