# What every method shares: the duality gap, block by block.

# Rounding keeps the gap above about this many units in the last place of its terms.
cdef double ROUNDING = 100
# A gap that small has stalled once it has not fallen for this many steps, and half as many again as
# it took to get there.
cdef Py_ssize_t PATIENCE = 10
cdef double PATIENCE_GROWTH = 0.5


cdef struct BlockGap:
    double objective
    double gap
    double rounding  # How large a gap that can explain.


cdef class PenalizedLikelihood(Problem):
    """A method for the graphical lasso. A subclass steps, and proposes Z and U for each block.

    `feasible` is a packed U, or None if none is known. A block is settled once its gap is `tol` for
    each variable: it then keeps its Z and U, and the method may leave it alone.
    """

    cdef PackedCovariance data
    cdef double tol
    cdef double check_cost  # In steps; 0 to certify every step.
    cdef double* Z          # Packed: the sparse point that the latest step proposes,
    cdef double* U          # and its multiplier.
    cdef const double* feasible
    cdef BlockGap* gaps
    cdef Pace pace
    cdef double[:, ::1] _points  # Z and U, and then those that are kept.
    cdef const double[::1] _feasible
    cdef Buffer _gaps

    def __init__(self, PackedCovariance data not None, feasible, double tol):
        self.data, self.size, self.tol = data, data.n_entries, tol
        self._points = np.zeros((4, self.size))
        self.Z, self.U = &self._points[0, 0], &self._points[1, 0]
        if feasible is not None:
            self._feasible = feasible
            self.feasible = &self._feasible[0]
        self._gaps = Buffer()
        self.gaps = <BlockGap*>self._gaps.reserve(data.n_blocks, sizeof(BlockGap))
        cdef Py_ssize_t k
        for k in range(data.n_blocks):
            self.gaps[k].gap = INFINITY
        self.pace = fresh_pace()
        data.workspace()

    cdef bint is_settled(self, Py_ssize_t index) noexcept nogil:
        return self.gaps[index].gap < 0.999 * self.tol * self.data.blocks[index].n

    cdef int propose(self, DiagonalBlock block, const double* state) except -1 nogil:
        """Write a block's exactly symmetric Z, and a U within its box, given its state."""
        with gil:
            raise NotImplementedError

    cdef int measure(self, DiagonalBlock block, BlockGap* out) except -1 nogil:
        """Bound a block's optimum, replacing a point that is not positive definite."""
        cdef Py_ssize_t i, j, area = block.n * block.n
        cdef double* Z = self.Z + block.start
        cdef double* U = self.U + block.start
        cdef double* factor = self.data.workspace()
        cdef double loss = self.data.round_precision(block, Z)
        cdef double size, linear = self.data.linear_part(block, Z, &size)
        copy(area, Z, factor)
        cdef double primal = log_det(block.n, factor), dual = self.data.factor(block, U, factor)
        if not isfinite(primal):
            clear(area, Z)
            primal = 0
            for j in range(block.n):
                i = j * block.n + j
                Z[i] = 1 / self.data.S[block.start + i]
                primal += log(Z[i])
            self.data.round_precision(block, Z)
            size = block.n
            linear = NAN if isnan(linear) else block.n
        if not isfinite(dual) and self.feasible != NULL:
            copy(area, self.feasible + block.start, U)
            dual = self.data.factor(block, U, factor)
        out.objective = linear - primal
        # The gap includes its own rounding error, so that chance cannot close it.
        out.gap = out.objective - dual - block.n
        out.gap = (0 if out.gap < 0 else out.gap) + DBL_EPSILON * size
        out.rounding = ROUNDING * (DBL_EPSILON * (size + fabs(primal)) + loss)
        return 0

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t k, p = self.data.n_variables
        cdef DiagonalBlock block
        cdef double objective = self.data.log_scale, gap = 0, rounding = 0
        for k in range(self.data.n_blocks):
            block = self.data.blocks[k]
            if not self.is_settled(k):
                self.propose(block, <const double*>state + block.start)
                self.measure(block, self.gaps + k)
            objective += self.gaps[k].objective
            gap += self.gaps[k].gap
            rounding += self.gaps[k].rounding
        certificate.objective, certificate.gap, certificate.error = objective, gap, gap / p
        if has_stalled(&self.pace, StallRule(rounding / p, PATIENCE, PATIENCE_GROWTH)):
            certificate.verdict = STALLED
        return 0

    cdef Py_ssize_t check_interval(
        self, Py_ssize_t n_iter, const Certificate* certificate, double tol
    ) noexcept nogil:
        note_check(&self.pace, n_iter, certificate.error)
        return steps_to_next_check(&self.pace, tol, self.check_cost)

    cdef int keep(self, const void* state) except -1 nogil:
        copy(2 * self.size, self.Z, &self._points[2, 0])
        return 0

    cdef tuple snapshot(self, const void* state):
        return np.array(self._points[0]), np.array(self._points[1])

    def solution(self):
        """Views of the packed Z and U."""
        return np.asarray(self._points[2]), np.asarray(self._points[3])
