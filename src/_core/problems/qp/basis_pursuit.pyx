"""ADMM for basis pursuit:  minimise ‖x‖₁  subject to  ‖Ax − b‖ ≤ σ,  scaled so that ‖b‖ = 1.

With u = y/ρ, both forms take the step

    x⁺ = shrink(x − Aᵀu, 1/ρ),    u⁺ = u + M⁻¹(A(2x⁺ − x) − b).

M = AAᵀ gives the iterates of the projection form, which alternates shrinking with projecting on
Ax = b. There σ > 0 adds a slack p to x, with Ax + γp = b and ‖γp‖ ≤ σ, so that one factor serves.
M = L·I ⪰ AAᵀ gives ADMM on the dual problem with its solve linearised, which is exact when the rows
are orthonormal, and needs only products. There σ > 0 shrinks u⁺ by σ/L.

The state is x, p and u.
"""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from pyfast._core.memory cimport Buffer
from pyfast._core.problem cimport (
    PRIMAL_INFEASIBLE, RUNNING, STALLED, Certificate, Problem, Progress
)
from pyfast._core.problems.qp.program cimport clip
from pyfast._core.problems.qp.sensing cimport Sensing
from pyfast._core.problems.qp.support cimport CANDIDATE, INCONSISTENT, SupportSolver
from pyfast._core.linalg.vector cimport VectorKernels, vector_operations

import numpy as np

cdef enum:
    CHECK_EVERY = 8  # A check costs about a step.
    PATIENCE = 100   # Steps without a tenth off an error that rounding can explain.

# The first threshold 1/ρ, as a share of the largest entry of the first estimate of x.
cdef double FIRST_THRESHOLD = 0.3
# Later it makes x move this much less than y/ρ, and changes by at most this factor at a time.
cdef double DUAL_WEIGHT = 2
cdef double LARGEST_CHANGE = 5
# With noise, the dual form ends fastest at this multiple of the equivalent lasso's threshold. It
# heads there as long as x has no more nonzeros than this share of the rows.
cdef double LASSO_THRESHOLDS = 4
cdef double SPARSE_SHARE = 0.3
# Keeps AAᵀ definite when rows are dependent. It slows the step but does not bias it.
cdef double LEAST_SHIFT = 1e-11
# L starts from below, and is raised this far above any curvature that a step is seen to meet.
cdef double CURVATURE_MARGIN = 1.1
# A noise bound is met relative to itself, unless it is below this share of ‖b‖.
cdef double NOISE_FLOOR = 1e-6
# A ray y proves that there is no solution if |Aᵀy| is below this share of its gain.
cdef double RAY_RESIDUAL = 1e-7
# Rounding explains this error in double precision, and this in an answer rounded to single. An
# ill-conditioned A allows up to this many times more, which is given as many times longer to fall.
cdef double DOUBLE_ERROR = 1e-12
cdef double SINGLE_ERROR = 1e-6
cdef double MOST_PATIENCE = 100
# Polishing may cost this share of the steps, and is tried once the support changes by less than
# this share between checks.
cdef double POLISH_SHARE = 1
cdef double SETTLED = 0.3
# It is not begun without funds for this many solves on the support, or twice as many with noise.
cdef double FEWEST_SOLVES = 2


@cython.final
cdef class BasisPursuit(Problem):
    """The rows of `matrix` have norms near 1. The user's are in proportion to `row_norms`.

    `x_unit` is the user's x over ours, and `rho` is in the user's units, or None.
    """

    cdef Sensing matrix
    cdef SupportSolver polisher
    cdef const VectorKernels* vectors
    cdef const double[::1] b, row_norms
    cdef readonly bint projects
    cdef readonly bint polished  # Of the point kept.
    cdef bint rounds, is_ready, has_guess, is_inconsistent, point_is_polished
    cdef double sigma, gamma, curvature, relaxation, tol, x_unit, spent, polish_wait
    cdef double least_error
    cdef Py_ssize_t n, m, n_steps, last_gain, n_nonzero
    cdef Buffer _reals
    # Pairs of an n-vector and an m-vector:
    cdef double* point    # (x, y), being certified.
    cdef double* kept
    cdef double* trial
    cdef double* latest   # (x⁺, u⁺) before relaxation.
    cdef double* seen     # (Aᵀu, u) at the last step's origin.
    cdef double* checked  # (x, y) at the last check.
    cdef double* anchor   # (x, y) when rho last changed.
    cdef double* work

    def __init__(
        self,
        Sensing matrix not None,
        const double[::1] b not None,
        const double[::1] row_norms not None,
        double sigma,
        *,
        double x_unit,
        rho,
        double relaxation,
        double tol,
        bint projects,
        bint polish,
        bint rounds,
    ):
        cdef Py_ssize_t pair = matrix.n + matrix.m
        self.matrix, self.b, self.row_norms, self.sigma = matrix, b, row_norms, sigma
        self.x_unit, self.rho, self.relaxation, self.tol = x_unit, rho or 0, relaxation, tol
        self.projects, self.rounds = projects, rounds
        self.n, self.m, self.size, self.split = matrix.n, matrix.m, pair + matrix.m, pair
        self.gamma = sqrt(sigma) if projects else 0
        self.check_every = CHECK_EVERY if polish else 1
        self.vectors = vector_operations(False)
        self._reals = Buffer()
        self.point = self._reals.doubles(8 * pair)
        memset(self.point, 0, 8 * pair * sizeof(double))
        self.kept, self.trial = self.point + pair, self.point + 2 * pair
        self.latest, self.seen = self.point + 3 * pair, self.point + 4 * pair
        self.checked, self.anchor = self.point + 5 * pair, self.point + 6 * pair
        self.work = self.point + 7 * pair
        if polish:
            self.polisher = SupportSolver(matrix, sigma)
            self.polisher.b = &b[0]

    def start_from(self, const double[::1] x not None, const double[::1] y not None):
        """Begin the next run at this scaled point, and certify it first."""
        memcpy(self.latest, &x[0], self.n * sizeof(double))
        memcpy(self.latest + self.n, &y[0], self.m * sizeof(double))
        self.has_guess = True

    cdef inline double norm(self, Py_ssize_t size, const double* vector) noexcept nogil:
        return sqrt(self.vectors.dot(size, vector, vector))

    cdef inline double threshold(self) noexcept nogil:
        return 1 / (self.rho * self.x_unit)

    cdef int start(self, void* state) except -1 nogil:
        """The state after the first projection, so that the first step ends the first iteration."""
        cdef Py_ssize_t j, n = self.n, m = self.m
        cdef double* x = <double*>state
        cdef double* u = x + n + m
        cdef double largest = 0
        memset(state, 0, self.size * sizeof(double))
        self.n_steps = self.last_gain = 0
        self.least_error = INFINITY
        self.spent = self.matrix.spent = self.polish_wait = 0
        self.certifies_start = self.has_guess or self.sigma >= 1
        if self.sigma >= 1:  # Zero is the solution.
            self.rho = self.rho or 1
            return 0
        if not self.is_ready:
            if not self.projects:
                self.matrix.adjoint(&self.b[0], self.work)
                self.curvature = self.vectors.dot(n, self.work, self.work) or 1
            self.is_ready = not self.projects or self.matrix.factor_rows(
                max(self.gamma * self.gamma, LEAST_SHIFT)
            )
        if self.is_ready:
            self.vectors.combine(m, -1, &self.b[0], 0, u, u)
            self.precondition(u)
        if not self.rho:
            self.matrix.adjoint(u, self.work)
            for j in range(n):
                largest = max(largest, fabs(self.work[j]))
            self.rho = 1 / (FIRST_THRESHOLD * (largest or 1) * self.x_unit)
        if self.has_guess:
            self.has_guess = False
            memcpy(self.anchor, self.latest, (n + m) * sizeof(double))
            memcpy(x, self.latest, n * sizeof(double))
            self.vectors.combine(m, self.threshold(), self.latest + n, 0, u, u)
            memcpy(self.latest + n, u, m * sizeof(double))
            if self.gamma and self.norm(m, u):
                self.vectors.combine(m, -self.gamma / self.norm(m, u), u, 0, u, x + n)
        return 0

    cdef inline int precondition(self, double* vector) except -1 nogil:
        if self.projects:
            return self.matrix.solve_rows(vector)
        self.vectors.combine(self.m, 1 / self.curvature, vector, 0, vector, vector)
        return 0

    cdef void watch_curvature(self, const double* Atu, const double* u) noexcept nogil:
        cdef double moved = self.vectors.squared_distance(self.m, u, self.seen + self.n)
        cdef double image = self.vectors.squared_distance(self.n, Atu, self.seen)
        cdef bint is_rounding = moved <= 1e-10 * self.vectors.dot(self.m, u, u)
        if image > 1.001 * self.curvature * moved and not is_rounding:
            self.curvature = CURVATURE_MARGIN * image / moved
        memcpy(self.seen, Atu, self.n * sizeof(double))
        memcpy(self.seen + self.n, u, self.m * sizeof(double))

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef Py_ssize_t i, j, n = self.n, m = self.m
        cdef const double* x = <const double*>origin
        cdef const double* p = x + n
        cdef const double* u = p + m
        cdef double* new_x = <double*>out
        cdef double* new_p = new_x + n
        cdef double* new_u = new_p + m
        cdef double* work = self.work
        cdef double value, threshold = self.threshold(), gamma = self.gamma
        if not self.is_ready:
            memcpy(out, origin, self.size * sizeof(double))
            return 0
        self.matrix.adjoint(u, work)
        if not self.projects:
            self.watch_curvature(work, u)
        for j in range(n):
            value = x[j] - work[j]
            new_x[j] = value - clip(value, -threshold, threshold)
            work[j] = 2 * new_x[j] - x[j]
        self.matrix.forward(work, new_u)

        self.vectors.combine(m, 1, p, -gamma, u, new_p)
        value = min(gamma / self.norm(m, new_p), 1) if gamma else 0  # The radius σ/γ is γ.
        for i in range(m):
            new_p[i] *= value
            new_u[i] += gamma * (2 * new_p[i] - p[i]) - self.b[i]
        self.precondition(new_u)
        self.vectors.combine(m, 1, new_u, 1, u, new_u)
        if self.sigma and not self.projects:
            value = max(1 - self.sigma / (self.curvature * self.norm(m, new_u)), 0)
            self.vectors.combine(m, value, new_u, 0, new_u, new_u)

        memcpy(self.latest, new_x, n * sizeof(double))
        memcpy(self.latest + n, new_u, m * sizeof(double))
        if self.relaxation != 1:
            self.vectors.extrapolate(self.size, out, origin, self.relaxation - 1, out)
        self.n_steps += 1
        self.spent += 1.3 * self.matrix.product_cost
        return 0

    cdef int measure(self, double* point, Certificate* certificate) except -1 nogil:
        """Scale y to be dual feasible, round x as the user will get it, and measure the pair."""
        cdef Py_ssize_t i, j, n = self.n, m = self.m
        cdef double* y = point + n
        cdef double* residual = self.work + n
        cdef double primal = 0, largest = 1, user_residual = 0, user_b = 0
        self.matrix.adjoint(y, self.work)
        for j in range(n):
            if self.rounds:
                point[j] = <float>(point[j] * self.x_unit) / self.x_unit
            primal, largest = primal + fabs(point[j]), max(largest, fabs(self.work[j]))
        self.vectors.combine(m, 1 / largest, y, 0, y, y)
        self.matrix.forward(point, residual)
        for i in range(m):
            residual[i] -= self.b[i]
            user_residual += (residual[i] * self.row_norms[i]) ** 2
            user_b += (self.b[i] * self.row_norms[i]) ** 2

        cdef double dual = -self.vectors.dot(m, &self.b[0], y) - self.sigma * self.norm(m, y)
        cdef double excess = max(self.norm(m, residual) - self.sigma, 0)
        if not self.sigma:
            excess = max(excess, sqrt(user_residual / user_b))
        elif not self.rounds:
            excess /= max(self.sigma, NOISE_FLOOR)
        # Rows that disagree within `tol` let the dual objective grow without bound.
        cdef double gap = max(primal - dual, 0 if self.is_inconsistent else dual - primal)
        certificate.objective, certificate.gap = primal * self.x_unit, gap * self.x_unit
        certificate.primal_residual = excess
        certificate.error = max(excess, gap / max(primal, dual) if gap else 0)
        if not isfinite(primal + dual + excess):
            certificate.error = NAN
        return 0

    cdef int proves_infeasible(self, double* ray, Certificate* certificate) except -1 nogil:
        """Whether Aᵀy = 0 and bᵀy + σ‖y‖ < 0 along a ray, which then becomes the point's y."""
        cdef double size = self.norm(self.m, ray), largest = 0
        cdef double gain = -self.vectors.dot(self.m, &self.b[0], ray) - self.sigma * size
        cdef Py_ssize_t j
        if not gain > 0:
            return False
        self.matrix.adjoint(ray, self.work)
        for j in range(self.n):
            largest = max(largest, fabs(self.work[j]))
        if largest > max(RAY_RESIDUAL * gain, 1e-14 * size):
            return False
        if gain <= 0.5 * max(self.tol, 1e-14) * size * (self.sigma or 1):
            self.is_inconsistent = True
            return False
        self.vectors.combine(self.m, 1 / size, ray, 0, ray, self.point + self.n)
        certificate[0] = Certificate(INFINITY, NAN, NAN, NAN, INFINITY, PRIMAL_INFEASIBLE)
        return True

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t j, n = self.n, m = self.m, count = 0, n_changes = 0
        cdef double* y = self.point + n
        cdef double* ray = self.trial + n
        memcpy(self.point, self.latest, n * sizeof(double))
        self.vectors.combine(m, 1 / self.threshold(), self.latest + n, 0, y, y)
        self.vectors.combine(m, 1, y, -1, self.checked + n, ray)
        for j in range(n):
            count += self.point[j] != 0
            n_changes += (self.point[j] != 0) != (self.checked[j] != 0)
        memcpy(self.checked, self.point, (n + m) * sizeof(double))
        self.point_is_polished, self.n_nonzero = False, count
        if self.n_steps % (4 * CHECK_EVERY) == 0 and self.proves_infeasible(ray, certificate):
            return 0
        self.measure(self.point, certificate)
        if self.polisher is not None and self.sigma < 1:
            self.try_polish(certificate, n_changes)
        if certificate.verdict == RUNNING and self.has_stalled(certificate.error):
            certificate.verdict = STALLED
        return 0

    cdef bint has_stalled(self, double error) noexcept nogil:
        cdef double explained = DOUBLE_ERROR
        if self.rounds:
            explained = SINGLE_ERROR
        elif self.sigma:  # The residual's rounding error is measured against sigma.
            explained = max(explained, 1e-15 / max(self.sigma, NOISE_FLOOR))
        if error < 0.9 * self.least_error:
            self.least_error, self.last_gain = error, self.n_steps
        cdef double excess = max(self.least_error / explained, 1)
        return excess < MOST_PATIENCE and self.n_steps - self.last_gain > PATIENCE * excess

    cdef int try_polish(self, Certificate* certificate, Py_ssize_t n_changes) except -1 nogil:
        """Polish, if the support has settled or the point is solved, and the cost is small."""
        cdef double funds = POLISH_SHARE * self.spent
        if not self.n_steps:  # The start is a guess of the caller's, made to be polished.
            funds = 10 * self.matrix.selection_cost(self.m)
        elif certificate.error > self.tol and (
            n_changes > SETTLED * self.n_nonzero or self.spent < self.polish_wait
        ):
            return 0
        cdef double solves = FEWEST_SOLVES * (2 if self.sigma else 1)
        if self.matrix.spent + solves * self.matrix.selection_cost(self.n_nonzero) <= funds:
            self.polish_wait = 1.3 * self.spent
            self.polish(certificate, funds)
        return 0

    cdef int polish(self, Certificate* certificate, double funds) except -1 nogil:
        cdef Py_ssize_t pair = self.n + self.m
        cdef Certificate trial = certificate[0]
        memcpy(self.trial, self.checked, pair * sizeof(double))
        cdef int finding = self.polisher.solve(self.trial, self.trial + self.n, self.tol, funds)
        if finding == INCONSISTENT:
            self.proves_infeasible(self.trial + self.n, certificate)
        elif finding == CANDIDATE:
            self.measure(self.trial, &trial)
            if trial.error < certificate.error:
                memcpy(self.point, self.trial, pair * sizeof(double))
                certificate[0], self.point_is_polished = trial, True
        return 0

    cdef double propose_rho(self, const Certificate* certificate) noexcept nogil:
        """Go half way to the step that balances the recent moves of x and y, as PDLP does."""
        cdef Py_ssize_t n = self.n
        cdef double primal = self.vectors.squared_distance(n, self.checked, self.anchor)
        cdef double dual = self.vectors.squared_distance(self.m, self.checked + n, self.anchor + n)
        cdef double wanted = DUAL_WEIGHT * sqrt(dual * (self.curvature or 1) / primal)
        cdef double change = sqrt(wanted * self.threshold())
        if not change > 0:
            return self.rho
        cdef double lasso
        if self.sigma and not self.projects and self.n_nonzero < SPARSE_SHARE * self.m:
            lasso = self.sigma / (self.norm(self.m, self.checked + n) * self.curvature)
            change = max(change, self.threshold() / (LASSO_THRESHOLDS * lasso))
        return self.rho * clip(change, 1 / LARGEST_CHANGE, LARGEST_CHANGE)

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        cdef double* u = <double*>state + self.n + self.m
        self.vectors.combine(self.m, self.rho / rho, u, 0, u, u)
        memcpy(self.anchor, self.checked, (self.n + self.m) * sizeof(double))
        self.rho = rho
        return 0

    cdef int keep(self, const void* state) except -1 nogil:
        memcpy(self.kept, self.point, (self.n + self.m) * sizeof(double))
        self.polished = self.point_is_polished
        return 0

    cdef tuple export(self, double* point):
        pair = np.array(<double[:self.n + self.m]>point)
        return pair[:self.n], pair[self.n:]

    cdef tuple snapshot(self, const void* state):
        return self.export(self.point)

    def solution(self):
        return self.export(self.kept)

    def iterate(self):
        """The scaled (x, y) of the last check, before any polishing."""
        return self.export(self.checked)
