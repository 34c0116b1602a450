# ADMM's step: the loss on u, the penalty on v, and D(u − v) = 0.


@cython.final
cdef class Splitting:
    """The state is (Dv, D⁻¹y / rho). D holds the penalty's units or, if equilibrated, their
    multiples that bring H's diagonal to about 1.

    The u-step solves for the change from the point where `focus` was called, with the gradient that
    was known there. Rounding errors in the factor then shrink as that point nears the optimum.
    """

    def __init__(self, System system not None, double relaxation):
        self.system, self.relaxation, self._vectors = system, relaxation, Buffer()

    cdef int focus(self, Indices variables, bint equilibrated) except -1 nogil:
        """Work on these variables, with the others held where they are."""
        cdef const Penalty* penalty = &self.system.objective.penalty
        cdef Py_ssize_t i, count, k = 0, m = variables.count, size = m * penalty.width
        cdef double mean
        self.variables, self.size = variables, size
        self.u = self._vectors.doubles(5 * size + 2 * m)
        self.v, self.base, self.base_pull = self.u + size, self.u + 2 * size, self.u + 3 * size
        self.diagonal, self.scales = self.u + 4 * size, self.u + 5 * size
        self.shifts = self.scales + m
        while k < m:
            count, mean = block_size(penalty, variables.index[k]), 0
            for i in range(k, k + count):
                self.scales[i] = at(penalty.units, variables.index[i])
                mean += self.system.diagonal(variables.index[i]) / self.scales[i] ** 2 / count
            for i in range(k, k + count if equilibrated else 0):
                self.scales[i] *= sqrt(mean)
            k += count
        for k in range(m):
            for i in range(k * penalty.width, (k + 1) * penalty.width):
                self.diagonal[i] = self.scales[k]
        gather(variables, penalty.width, self.system.objective.w, self.base)
        gather(variables, penalty.width, self.system.objective.c, self.base_pull)
        copy(size, self.base, self.v)
        copy(size, self.base, self.u)
        self._primal_residual = self._dual_residual = NAN
        return 0

    cdef int factor(self, double rho) except -1 nogil:
        """Set the step. False if the system could not be factored."""
        cdef Py_ssize_t k
        self.rho = rho
        for k in range(self.variables.count):
            self.shifts[k] = rho * self.scales[k] * self.scales[k]
        return self.system.factor(self.variables, self.shifts)

    cdef void start(self, double* state, bint warm) noexcept nogil:
        """Start at the objective's point: if warm, with the multiplier nearest to optimal."""
        cdef const Penalty* penalty = &self.system.objective.penalty
        cdef const double* w = self.system.objective.w
        cdef const double* c = self.system.objective.c
        cdef const Py_ssize_t* block
        cdef Py_ssize_t e, i, t, v, k = 0, width = penalty.width
        cdef double size, pull, l1, unit, slope, share, y
        while k < self.variables.count:
            block = self.variables.index + k
            size, pull = block_norm(penalty, block, w, 1), block_norm(penalty, block, c, -1)
            for i in range(block_size(penalty, block[0])):
                v = block[i]
                # A group's subgradient: along w, or at zero as near to c as it can be.
                l1, unit = l1_of(penalty, v), at(penalty.units, v)
                slope = l1 * unit / size + ridge_of(penalty, v) if size else 0
                share = min(l1 / (unit * pull), 1) if pull and not size else 0
                for t in range(v * width, (v + 1) * width):
                    if is_alone(penalty, v):
                        y = c[t] - violation_of(penalty, v, w[t], c[t])
                    else:
                        y = slope * w[t] + share * c[t]
                    e = t + (k - v) * width
                    state[e] = self.scales[k] * w[t]
                    state[self.size + e] = y / (self.rho * self.scales[k]) if warm else 0
                k += 1

    cdef int minimise_loss(self, const double* origin) except -1 nogil:
        """The u-step on the quadratic model."""
        cdef Py_ssize_t e
        cdef double rho = self.rho
        for e in range(self.size):
            self.u[e] = self.base_pull[e] + rho * self.diagonal[e] * (
                origin[e] - origin[self.size + e] - self.diagonal[e] * self.base[e]
            )
        self.system.solve(self.u)
        combine(self.size, 1, self.u, 1, self.base, self.u)
        return 0

    cdef void minimise_penalty(
        self, const double* origin, double* out, Progress* progress
    ) noexcept nogil:
        """The v-step and the multiplier's, from `u`."""
        cdef const Penalty* penalty = &self.system.objective.penalty
        cdef Py_ssize_t e, v, k = 0, m = self.variables.count, width = penalty.width
        cdef const double* multiplier = origin + self.size
        cdef const double* d = self.diagonal
        cdef double* target = out + self.size
        cdef double rho = self.rho, relaxation = self.relaxation
        cdef double u, y, apart = 0, moved = 0, turned = 0, u_size = 0, v_size = 0, y_size = 0
        for e in range(self.size):
            y = relaxation * (d[e] * self.u[e]) + (1 - relaxation) * origin[e] + multiplier[e]
            target[e], self.v[e] = y, rho * d[e] * y
        while k < m:
            v = self.variables.index[k]
            minimise_block(
                penalty, self.variables.index + k, self.shifts[k] + ridge_of(penalty, v),
                self.v + k * width,
            )
            k += block_size(penalty, v)
        for e in range(self.size):
            u, out[e] = d[e] * self.u[e], d[e] * self.v[e]
            apart += (u - out[e]) ** 2
            moved += (out[e] - origin[e]) ** 2
            v_size += out[e] ** 2
            y = target[e] - out[e]
            turned += (y - multiplier[e]) ** 2
            u_size += u * u
            y_size += y * y
            target[e] = y
        progress.residual = moved + turned
        self._primal_residual = sqrt(apart / max(u_size, v_size)) if apart else 0
        self._dual_residual = sqrt(moved / (y_size or v_size or moved)) if moved else 0

    cdef void report(self, Certificate* certificate) noexcept nogil:
        certificate.primal_residual = self._primal_residual
        certificate.dual_residual = self._dual_residual
