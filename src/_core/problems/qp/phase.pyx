"""What the methods for a quadratic program share: judging a point, keeping it, handing it out."""

from libc.math cimport INFINITY, NAN
from libc.string cimport memcpy, memset

from pyfast._core.problem cimport DUAL_INFEASIBLE, PRIMAL_INFEASIBLE, RUNNING, STALLED

# If a point this far inside `tol` fails once it is rounded to float32, no better one will pass.
cdef double ROUNDING_MARGIN = 1e-2


cdef class Phase(Problem):
    """A method's `certify` writes `point`, and calls `examine`, perhaps `polish`, `conclude`."""

    def __init__(self, Judge judge not None, Polisher polisher):
        cdef Py_ssize_t length = judge.program.n + judge.program.size
        self.program, self.judge, self.polisher = judge.program, judge, polisher
        self._points = Buffer()
        self.point = self._points.doubles(4 * length)
        self.kept, self._earlier = self.point + length, self.point + 2 * length
        self._ray = self.point + 3 * length
        memset(self.point, 0, 2 * length * sizeof(double))

    cdef void begin(self) noexcept nogil:
        """Get ready for a run."""
        self.program.find_units()
        self.has_earlier = False

    cdef int examine(self, Certificate* certificate, bint seek_rays) except -1 nogil:
        """Measure `point`, unless it or its last move proves that there is no solution."""
        self._verdict, self.point_is_polished = RUNNING, False
        if self.program.conflict >= 0:
            self._verdict = PRIMAL_INFEASIBLE
        elif seek_rays and self.has_earlier:
            self._verdict = self._seek_rays(self._earlier) or self._seek_rays(NULL)
        if self._verdict == RUNNING:
            memcpy(self._earlier, self.point, (self.program.n + self.program.size) * sizeof(double))
            self.has_earlier = True
            return self.judge.measure(self.point, certificate)

        certificate.objective = INFINITY if self._verdict == PRIMAL_INFEASIBLE else -INFINITY
        certificate.gap = certificate.primal_residual = certificate.dual_residual = NAN
        certificate.error = INFINITY
        certificate.verdict = (
            PRIMAL_INFEASIBLE if self._verdict == PRIMAL_INFEASIBLE else DUAL_INFEASIBLE
        )
        return 0

    cdef int _seek_rays(self, const double* origin) except -1 nogil:
        """Try the ray from `origin`, or from zero, to `point`. A proof takes its place there."""
        cdef Py_ssize_t k, n = self.program.n, size = self.program.size
        for k in range(n + size):
            self._ray[k] = self.point[k] - (origin[k] if origin else 0)
        if self.judge.proves_infeasible(self._ray, self.point):
            memcpy(self.point + n, self._ray + n, size * sizeof(double))
            return PRIMAL_INFEASIBLE
        if self.judge.proves_unbounded(self._ray, self.point):
            memcpy(self.point, self._ray, n * sizeof(double))
            return DUAL_INFEASIBLE
        return RUNNING

    cdef int polish(self, Certificate* certificate, int most_rounds) except -1 nogil:
        """Polish `point` on the active set that the method has written in the polisher."""
        self.point_is_polished = self.polisher.improve(
            self.point, certificate, self.tol, most_rounds
        )
        return 0

    cdef int conclude(self, Certificate* certificate) except -1 nogil:
        """Before a point is called solved, measure it as the user will get it."""
        if self.program.is_doubtful:  # A stationary point need not be a solution.
            certificate.error = INFINITY
        cdef double error = certificate.error
        self._rounded = self.program.folded or error < self.tol
        if error <= self.tol and self._rounded and (self.program.single or not self.program.folded):
            self.judge.measure_rounded(self.point, certificate)
            if self.program.single and error < ROUNDING_MARGIN * self.tol:
                certificate.verdict = STALLED
        return 0

    cdef int keep(self, const void* state) except -1 nogil:
        memcpy(self.kept, self.point, (self.program.n + self.program.size) * sizeof(double))
        self.polished = self.point_is_polished
        self._kept_verdict, self._kept_rounded = self._verdict, self._rounded
        return 0

    cdef tuple snapshot(self, const void* state):
        return self.export(self.point, self._verdict, self._rounded)

    def solution(self):
        return self.export(self.kept, self._kept_verdict, self._kept_rounded)

    cdef tuple export(self, const double* point, int verdict, bint rounded):
        x, y = self.program.export(point, verdict, rounded)
        return (x.astype("f"), y.astype("f")) if self.program.single else (x, y)

    def pass_on(self, bint usable):
        """Make the point kept the start of the next solve, or have that start from zero."""
        self.program.has_guess = usable
        memcpy(self.program.guess, self.kept, (self.program.n + self.program.size) * sizeof(double))
