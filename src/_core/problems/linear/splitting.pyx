"""ADMM's step for the elastic net: the loss on u, the penalty on v, and D(u − v) = 0."""

cimport cython
from libc.math cimport NAN, sqrt

from pyfast._core.problems.linear.net cimport minimise_along, violation


@cython.final
cdef class Splitting:
    """The state is (Dv, D⁻¹y / rho). D is the identity, or the columns' norms.

    The u-step solves for the change from the point where `focus` was called, with the gradient that
    was known there. Rounding errors in the factor then shrink as that point nears the optimum.
    """

    def __init__(self, double relaxation):
        self.relaxation = relaxation
        self._vectors = Buffer()

    cdef int focus(self, Columns columns, bint scaled) except -1 nogil:
        """Work on these features, with the others held where they are."""
        cdef Py_ssize_t j, k, m = columns.count
        self.columns = columns
        self.v = self._vectors.doubles(6 * m)
        self.scales, self._base, self._base_pull = self.v + m, self.v + 2 * m, self.v + 3 * m
        self._shifts, self._u = self.v + 4 * m, self.v + 5 * m
        for k in range(m):
            j = columns.index[k]
            self.scales[k] = self.net.norms[j] if scaled else 1
            self.v[k] = self._base[k] = self.net.w[j]
            self._base_pull[k] = self.net.c[j]
        self._primal_residual = self._dual_residual = NAN
        return 0

    cdef int factor(self, double rho) except -1 nogil:
        """Set the step. False if the system could not be factored."""
        cdef Py_ssize_t k
        self.rho = rho
        for k in range(self.columns.count):
            self._shifts[k] = rho * self.scales[k] * self.scales[k]
        return self.system.factor(self.columns, self._shifts)

    cdef void start(self, double* state, bint warm) noexcept nogil:
        """Start at the net's point: if warm, with the multiplier that is nearest to optimal."""
        cdef Py_ssize_t j, k, m = self.columns.count
        for k in range(m):
            j = self.columns.index[k]
            state[k] = self.scales[k] * self.net.w[j]
            state[m + k] = self.net.c[j] - violation(self.net, j) if warm else 0
            state[m + k] /= self.rho * self.scales[k]

    cdef int step(self, const double* origin, double* out, Progress* progress) except -1 nogil:
        cdef Py_ssize_t j, k, m = self.columns.count
        cdef double scale, u, v, target
        cdef double apart = 0, moved = 0, turned = 0, u_size = 0, v_size = 0, y_size = 0
        for k in range(m):
            scale = self.scales[k]
            self._u[k] = self._base_pull[k] + self.rho * scale * (
                origin[k] - origin[m + k] - scale * self._base[k]
            )
        self.system.solve(self._u)

        for k in range(m):
            j, scale = self.columns.index[k], self.scales[k]
            u = scale * (self._base[k] + self._u[k])
            target = self.relaxation * u + (1 - self.relaxation) * origin[k] + origin[m + k]
            self.v[k] = minimise_along(
                self.net, j, self.rho * scale * target,
                self._shifts[k] + self.net.l2 * self.net.factors[j],
            )
            v = scale * self.v[k]
            out[k], out[m + k] = v, target - v
            apart += (u - v) ** 2
            moved += (v - origin[k]) ** 2
            turned += (out[m + k] - origin[m + k]) ** 2
            u_size += u * u
            v_size += v * v
            y_size += out[m + k] ** 2
        progress.residual = moved + turned
        self._primal_residual = sqrt(apart / max(u_size, v_size)) if apart else 0
        self._dual_residual = sqrt(moved / (y_size or v_size or moved)) if moved else 0
        return 0

    cdef void report(self, Certificate* certificate) noexcept nogil:
        certificate.primal_residual = self._primal_residual
        certificate.dual_residual = self._dual_residual
