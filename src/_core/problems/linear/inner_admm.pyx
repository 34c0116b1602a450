"""ADMM on a working set, with the two ways of knowing when it has done enough."""

from libc.string cimport memcpy

from pyfast._core.problem cimport HANDOVER, Certificate, Progress
from pyfast._core.problems.linear.net cimport duality_gap, objective
from pyfast._core.problems.linear.systems cimport GramSystem, RowSystem, System
from pyfast._core.linalg.vector cimport vector_operations

cdef enum:
    STEPS_A_SIGN_CHECK = 4
    STEPS_A_GAP_CHECK = 5

# The signs have settled when at most this share changed since the last check, and the relative
# primal residual is below this. The polish mends the rest more cheaply than further steps would.
cdef double SETTLED_SHARE = 0.02
cdef double SETTLED_RESIDUAL = 0.1
cdef double RHO_GROWTH = 100  # When rounding leaves the shifted block indefinite.


cdef class InnerADMM(Problem):
    """The latest point is `splitting.v`."""

    def __init__(self, System system not None, double relaxation, bint scaled):
        self.splitting, self.scaled, self._work = Splitting(relaxation), scaled, Buffer()
        self.splitting.system = system

    cdef int focus(self, Columns columns, double rho) except -1 nogil:
        """Set up on these features, from the net's point. False if the monitor halts that."""
        self.splitting.net = self.net
        self.splitting.focus(columns, self.scaled)
        self.split, self.size = columns.count, 2 * columns.count
        self.set_rho(rho, NULL)
        return self.factored

    cdef int set_rho(self, double rho, void* state) except -1 nogil:
        self.factored = self.splitting.factor(rho)
        while not self.factored and not self.splitting.system.halted and rho < 1e300:
            rho *= RHO_GROWTH
            self.factored = self.splitting.factor(rho)
        cdef double* y
        if state != NULL:
            y = <double*>state + self.split
            vector_operations(False).combine(self.split, self.rho / rho, y, 0, y, y)
        self.rho = rho
        return 0

    cdef int start(self, void* state) except -1 nogil:
        self.splitting.start(<double*>state, True)
        return 0

    cdef int step(self, const void* origin, void* out, Progress* progress) except -1 nogil:
        if not self.factored:
            vector_operations(False).combine(self.size, 1, origin, 0, origin, out)
            return 0
        return self.splitting.step(<const double*>origin, <double*>out, progress)

    cdef int keep(self, const void* state) except -1 nogil:
        return 0


cdef class SignFinder(InnerADMM):
    """Runs on a Gram block until the signs settle, and then hands over to the polish."""

    def __init__(self, cache, relaxation, scaled):
        super().__init__(GramSystem(cache), relaxation, scaled)
        self.check_every = STEPS_A_SIGN_CHECK

    cdef int start(self, void* state) except -1 nogil:
        cdef Py_ssize_t k
        cdef char* pieces = <char*>self._work.reserve(self.split, 1)
        for k in range(self.split):
            pieces[k] = piece(self.net, self.splitting.columns.index[k], self.splitting.v[k])
        return InnerADMM.start(self, state)

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t k, changes = 0
        cdef char* pieces = <char*>self._work.data
        cdef char now
        for k in range(self.split):
            now = piece(self.net, self.splitting.columns.index[k], self.splitting.v[k])
            changes += now != pieces[k]
            pieces[k] = now
        self.splitting.report(certificate)
        if changes <= SETTLED_SHARE * self.split and certificate.primal_residual < SETTLED_RESIDUAL:
            certificate.verdict = HANDOVER
        return 0


cdef inline char piece(const Net* net, Py_ssize_t j, double w) noexcept nogil:
    """A label for the quadratic piece, or the corner, of the penalty that w is on."""
    return (w > 0) + 2 * (w < 0) + 4 * (w == net.lower[j]) + 8 * (w == net.upper[j])


cdef class WideADMM(InnerADMM):
    """For a support that outnumbers the rows. The error is the gap on the working set, which must
    hold the support."""

    def __init__(self, RowDesign design not None, relaxation, scaled):
        super().__init__(RowSystem(design), relaxation, scaled)
        self.design, self.check_every, self._best = design, STEPS_A_GAP_CHECK, Buffer()

    cdef int start(self, void* state) except -1 nogil:
        memcpy(self._best.doubles(self.split), self.splitting.v, self.split * sizeof(double))
        self.least_objective = objective(self.net, self.splitting.columns)
        return InnerADMM.start(self, state)

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Columns columns = self.splitting.columns
        cdef Py_ssize_t k
        cdef double* c = self._work.doubles(columns.count + self.design.n_samples)
        self.net.rss = self.design.residual(columns, self.splitting.v, c + columns.count)
        self.design.transpose_multiply(columns, c + columns.count, c)
        for k in range(columns.count):
            self.net.w[columns.index[k]], self.net.c[columns.index[k]] = self.splitting.v[k], c[k]
        self.splitting.report(certificate)
        certificate.objective = objective(self.net, columns)
        certificate.error = duality_gap(self.net, columns)
        # Near the optimum the gap still falls when the objective no longer shows it.
        if certificate.objective <= self.least_objective + 1e-13 * self.net.yy:
            self.least_objective = certificate.objective
            memcpy(self._best.data, self.splitting.v, columns.count * sizeof(double))
        return 0

    cdef void adopt_best(self) noexcept nogil:
        """Leave the least objective's coefficients in the net: ADMM need not descend."""
        cdef Py_ssize_t k
        for k in range(self.split):
            self.net.w[self.splitting.columns.index[k]] = (<double*>self._best.data)[k]
