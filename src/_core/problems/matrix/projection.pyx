"""The robust coordinates of a row x in fitted components V, with singular values σ.

Holding V and σ fixed, what a row contributes to the objective of robust PCA is

    ½‖c‖² + α‖x − Vᵀc‖₁,    where ‖c‖² = Σ cₖ²/σₖ,

and the rows of L minimise it. Beyond a radius R that holds all of those, the first term goes on
as R‖c‖ − R²/2, so that a larger row is not shrunk. The dual is to maximise ⟨y, x⟩ − ½‖Vy‖²_* with
|y| ≤ α and ‖Vy‖_* ≤ R, where ‖g‖²_* = Σ σₖgₖ². The iteration is that of `pursuit`.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy

from pyfast._core cimport blas
from pyfast._core.driver cimport Driver
from pyfast._core.memory cimport Buffer
from pyfast._core.monitor cimport Monitor
from pyfast._core.problem cimport RUNNING, Certificate, Problem, Progress
from pyfast._core.problems.matrix.kernels cimport MatrixKernels, Rule, Sums, matrix_kernels
from pyfast._core.runtime cimport instruction_set

cdef double RELAXATION = 1.6  # The usual best, here too.
cdef double FIRST_RHO = 5  # In units of alpha over the row's mean magnitude.
cdef double DEAD_BAND = 4  # The least change of rho that pays for resetting the accelerator.
cdef enum:
    CHECK_EVERY = 5  # A check costs half a step.
    NEWTON_STEPS = 50  # Never reached: the secular equation is close to linear.


cdef class Projection(Problem):
    """Projects one row at a time, so that a row's answer does not depend on its neighbours."""

    cdef const MatrixKernels* kernels
    cdef const double[:, ::1] components
    cdef const double[::1] values
    cdef double alpha, radius
    cdef const double* row
    cdef double* answer
    cdef Buffer space
    cdef double* target
    cdef double* fitted
    cdef double* coordinates
    cdef double* image  # Of the multiplier under V.
    cdef Sums sums
    cdef double imbalance

    def __init__(self, components, values, double alpha, double radius):
        self.components, self.values, self.alpha, self.radius = components, values, alpha, radius
        self.size, self.check_every = components.shape[1], CHECK_EVERY
        self.kernels = matrix_kernels(instruction_set(), False)
        self.space = Buffer()
        self.target = self.space.doubles(2 * (self.size + len(values)))
        self.fitted = self.target + self.size
        self.coordinates = self.fitted + self.size
        self.image = self.coordinates + self.values.shape[0]

    def project(
        self, Driver driver not None, Monitor monitor not None, const double[:, ::1] rows,
        double[:, ::1] out, double tol, Py_ssize_t max_iter,
    ):
        """Write each row's coordinates, and return the largest error."""
        cdef Py_ssize_t i
        cdef double totals[3]
        cdef double worst = 0
        with nogil:
            for i in range(rows.shape[0]):
                self.row, self.answer = &rows[i, 0], &out[i, 0]
                self.kernels.survey(self.size, self.row, totals)
                self.rho = FIRST_RHO * self.alpha * totals[0] / totals[1] if totals[1] else 1
                driver.run(monitor, tol, max_iter)
                worst = max(worst, driver.best.error)
                if monitor.poll() != RUNNING:
                    break
        return worst

    cdef Rule rule(self, double carry) noexcept nogil:
        return Rule(bound=self.alpha / self.rho, smoothing=0, relaxation=RELAXATION, carry=carry)

    cdef int multiply(self, char trans, const double* vector, double* out) except -1 nogil:
        """V (T) or its transpose (N) times a vector."""
        return blas.gemv(
            trans, self.size, self.values.shape[0], 1, &self.components[0, 0], self.size, vector, 0,
            out,
        )

    cdef void shrink(self, double* b) noexcept nogil:
        """The prox of the first term. Its gradient is cₖ/(s·σₖ), where s = max(1, ‖c‖/R)."""
        cdef Py_ssize_t k, rank = self.values.shape[0]
        cdef double s = 1, sigma, divisor, term, squares, slope
        for _ in range(NEWTON_STEPS):  # On the reciprocal of the gradient's norm, a concave one.
            squares = slope = 0
            for k in range(rank):
                sigma = self.values[k]
                divisor = s * sigma + 1 / self.rho
                term = sigma * (b[k] / divisor) ** 2
                squares += term
                slope += term * sigma / divisor
            if squares <= self.radius * self.radius * (1 + 1e-14):
                break
            s += (sqrt(squares) / self.radius - 1) * squares / slope
        for k in range(rank):
            b[k] /= 1 + 1 / (s * self.values[k] * self.rho)

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        cdef Rule rule = self.rule(1)
        self.kernels.target(self.size, self.row, origin, &rule, self.target)
        self.multiply(c"T", self.target, self.coordinates)
        self.shrink(self.coordinates)
        self.multiply(c"N", self.coordinates, self.fitted)
        self.sums = Sums(0, 0, 0, 0, 0)
        self.kernels.advance(
            self.size, self.row, origin, self.fitted, &rule, out, self.target, &self.sums
        )
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Rule rule = self.rule(1)
        cdef double paired = self.kernels.multiplier(self.size, self.row, state, &rule, self.target)
        self.multiply(c"T", self.target, self.image)
        cdef Py_ssize_t k
        cdef double size = 0, dual_size = 0
        for k in range(self.values.shape[0]):
            size += self.coordinates[k] ** 2 / self.values[k]
            dual_size += self.values[k] * self.image[k] ** 2
        size, dual_size = sqrt(size), sqrt(dual_size)

        cdef double inside = min(size, self.radius), scale = min(self.rho, self.radius / dual_size)
        cdef double misfit = self.alpha * self.sums.absolute
        cdef double slack = max(misfit - self.rho * self.sums.paired, 0)
        certificate.objective = inside * (size - inside / 2) + misfit
        cdef double lower_bound = scale * paired - (scale * dual_size) ** 2 / 2
        certificate.gap = max(certificate.objective - lower_bound, 0)
        certificate.error = certificate.gap / certificate.objective if certificate.gap else 0
        self.imbalance = slack / max(certificate.gap - slack, 0)
        return 0

    cdef int keep(self, const void* state) except -1 nogil:
        memcpy(self.answer, self.coordinates, self.values.shape[0] * sizeof(double))
        return 0

    cdef double propose_rho(self, const Certificate* certificate) noexcept nogil:
        """Balance the shares of the gap that the two terms leave."""
        cdef double factor = sqrt(self.imbalance)
        if factor > DEAD_BAND:
            return self.rho * DEAD_BAND
        return self.rho / DEAD_BAND if factor < 1 / DEAD_BAND else self.rho

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        cdef Rule rule = self.rule(self.rho / rho)
        self.kernels.rescale(self.size, self.row, state, &rule)
        self.rho = rho
        return 0
