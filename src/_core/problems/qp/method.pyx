"""What the methods for a quadratic program share: judging a point, keeping it, handing it out."""

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt

from pyfast._core.linalg.ldl.factor cimport ABANDONED, PERTURBED
from pyfast._core.linalg.vector cimport clear, copy
from pyfast._core.problem cimport DUAL_INFEASIBLE, PRIMAL_INFEASIBLE, RUNNING, STALLED
from pyfast._core.problems.qp.program cimport (
    MAGNITUDES, Mean, Refinement, Units, allowed_multiplier, clip, held, include_in, plain,
    value_of,
)

import numpy as np

include "certificate.pxi"
include "rays.pxi"
include "polish.pxi"

# If a point this far inside `tol` fails once it is rounded to float32, no better one will pass.
cdef double ROUNDING_MARGIN = 1e-2
# The sums that made q from the user's model may have rounded it by this share.
cdef double FAINTEST_RAY = 1e-13

cdef object empty = np.empty


cdef inline bint is_open_downhill(Program program, Py_ssize_t k, double slope) noexcept nogil:
    """Whether neither a bound nor its own curvature stops a variable that follows this slope."""
    if slope == 0 or program.convexity[k] > 0:
        return False
    return program.lower[k] == -INFINITY if slope > 0 else program.upper[k] == INFINITY


cdef class QPMethod(Problem):
    """A method's `certify` writes `point`, and calls `examine`, perhaps `polish`, and `conclude`.

    It starts from the program's guess, if there is one.
    """

    def __init__(self, Judge judge not None, Polisher polisher):
        cdef Py_ssize_t length = judge.program.n + judge.program.size
        self.program, self.judge, self.polisher = judge.program, judge, polisher
        self.rays, self._points = RayFinder(judge), Buffer()
        self.point = self._points.doubles(4 * length)
        self._fallback = self.point + 3 * length
        self.kept, self._earlier = self.point + length, self.point + 2 * length
        clear(2 * length, self.point)

    cdef void begin(self) noexcept nogil:
        """Get ready for a run."""
        self.judge.tol, self.judge.is_lenient, self.has_earlier = self.tol, False, False
        self.fallback_error = INFINITY

    cdef int examine(self, Certificate* certificate, bint seek_rays) except -1 nogil:
        """Measure `point`, unless it or its last move proves that there is no solution."""
        cdef Py_ssize_t n = self.program.n, size = self.program.size
        cdef int verdict = RUNNING
        self._verdict, self.point_is_polished, self.judge.tol = RUNNING, False, self.tol
        if self.program.crossing > max(self.tol, FINEST_TOL):
            clear(size, self.rays.ray + n)
            verdict = PRIMAL_INFEASIBLE
        elif seek_rays and self.has_earlier:
            verdict = self.rays.seek(self.point, self._earlier) or self.rays.seek(self.point, NULL)
        if verdict != RUNNING:
            self.accept_proof(verdict, certificate)
            return 0
        copy(n + size, self.point, self._earlier)
        self.has_earlier = True
        return self.judge.measure(self.point, certificate)

    cdef void accept_proof(self, int verdict, Certificate* certificate) noexcept nogil:
        """Put the ray just found in the place of the point's y or x."""
        cdef Py_ssize_t n = self.program.n
        self._verdict = verdict
        if verdict == PRIMAL_INFEASIBLE:
            copy(self.program.size, self.rays.ray + n, self.point + n)
            certificate[0] = Certificate(INFINITY, NAN, NAN, NAN, INFINITY, PRIMAL_INFEASIBLE)
        else:
            copy(n, self.rays.ray, self.point)
            certificate[0] = Certificate(-INFINITY, NAN, NAN, NAN, INFINITY, DUAL_INFEASIBLE)

    cdef int polish(self, Certificate* certificate, int most_rounds) except -1 nogil:
        """Polish `point` on the active set that the method has written in the polisher."""
        self.point_is_polished = self.polisher.improve(self.point, certificate, most_rounds)
        return 0

    cdef int settle(self, Certificate* certificate) except -1 nogil:
        """The method has stalled: take the best point that is as good as `tol` alone asks."""
        self.note_fallback(certificate.error)
        if self.fallback_error < INFINITY:
            copy(self.program.n + self.program.size, self._fallback, self.point)
            self.point_is_polished = self._fallback_is_polished
            self.judge.is_lenient, self.has_earlier = True, False
            self.judge.measure(self.point, certificate)
            self.judge.is_lenient = certificate.error <= self.tol
        return 0

    cdef void note_fallback(self, double error) noexcept nogil:
        if self.judge.plain_error <= self.tol < error < self.fallback_error:
            copy(self.program.n + self.program.size, self.point, self._fallback)
            self.fallback_error, self._fallback_is_polished = error, self.point_is_polished

    cdef int conclude(self, Certificate* certificate) except -1 nogil:
        """Before a point is called solved, measure it as the user will get it."""
        if self.program.is_doubtful:  # A stationary point need not be a solution.
            certificate.error = INFINITY
        if certificate.error <= self.tol and self.judge.needs_no_multiplier:
            self._try_zero_multiplier(certificate)
        cdef double error = certificate.error
        self.note_fallback(error)
        self._rounded = self.program.folded or error < self.tol
        if error <= self.tol and self._rounded and (self.program.single or not self.program.folded):
            self.judge.measure(self.point, certificate, ROUNDED_POINT)
            if self.program.single and error < ROUNDING_MARGIN * self.tol:
                certificate.verdict = STALLED
        return 0

    cdef int _try_zero_multiplier(self, Certificate* certificate) except -1 nogil:
        """Give a solved point the y that its gap rests on, if it stays solved."""
        cdef Py_ssize_t n = self.program.n, size = self.program.size
        cdef Certificate trial = certificate[0]
        copy(n, self.point, self._earlier)
        clear(size, self._earlier + n)
        self.has_earlier = False
        self.judge.measure(self._earlier, &trial)
        if trial.error <= self.tol:
            copy(n + size, self._earlier, self.point)
            certificate[0] = trial
        return 0

    cdef int keep(self, const void* state) except -1 nogil:
        copy(self.program.n + self.program.size, self.point, self.kept)
        self.polished = self.point_is_polished
        self._kept_verdict, self._kept_rounded = self._verdict, self._rounded
        return 0

    cdef void write_point(self, double* x, double* y) noexcept nogil:
        """The user's x and y of the point just certified, or the proof among them."""
        self.program.export(self.point, self._verdict, self._rounded, x, y)

    cdef tuple snapshot(self, const void* state):
        return self._export(self.point, self._verdict, self._rounded)

    def solution(self):
        return self._export(self.kept, self._kept_verdict, self._kept_rounded)

    cdef tuple _export(self, const double* point, int verdict, bint rounded):
        x, y = empty(self.program.n), empty(self.program.n_rows)
        self.program.export(point, verdict, rounded, plain(x, 1).data, plain(y, 1).data)
        return (x.astype("f"), y.astype("f")) if self.program.single else (x, y)

    def may_hide_ray(self):
        """Whether the point kept leaves room for a ray that gains more than rounding explains.

        Along a ray d, qᵀd is at least gᵀd, where g = Px + q + Aᵀy for any x and any y of the right
        signs. So there is none if g, or q itself, points downhill only where a variable is stopped.
        """
        cdef Py_ssize_t k, n = self.program.n
        cdef Certificate certificate
        cdef bint is_open
        for k in range(n):
            if is_open_downhill(self.program, k, self.program.q[k]):
                break
        else:
            return False
        with nogil:
            copy(n + self.program.size, self.kept, self._earlier)
            self.has_earlier = False
            self.judge.measure(self._earlier, &certificate)
            is_open = self._is_gradient_open()
            if is_open and self.polished:
                # One more refinement mostly takes g down to rounding, and saves the search.
                self.refine(self._earlier, &certificate)
                is_open = self._is_gradient_open()
        return is_open

    cdef int refine(self, double* point, Certificate* certificate) except -1 nogil:
        """Solve again on the active set of a polished point, and have the judge measure that."""
        return self.polisher.improve(point, certificate, 1)

    cdef bint _is_gradient_open(self) noexcept nogil:
        """Whether the judge's latest g, beyond its rounding, points where a variable is free."""
        cdef Py_ssize_t k
        cdef double slope, noise, most_terms
        cdef double rounding = SINGLE_ROUNDING if self.program.single else DOUBLE_ROUNDING
        for k in range(self.program.n):
            slope = self.judge.gradient[k]
            # An x that has run away must not lift the allowance for rounding. A large y may be
            # needed, and then the rounding of A counts for as much more.
            most_terms = RUNAWAY * self.judge.dual_scale
            if self.program.curvature[k] * fabs(self.kept[k]) <= most_terms:
                most_terms *= RUNAWAY * RUNAWAY
            noise = rounding * min(self.judge.terms[k], most_terms)
            noise += FAINTEST_RAY * max(fabs(self.program.q[k]), self.program.units.least_slope)
            if fabs(slope) > noise and is_open_downhill(self.program, k, slope):
                return True
        return False

    def pass_on(self, bint usable):
        """Make the point kept the start of the next run, or have that start afresh."""
        self.program.has_guess = usable
        copy(self.program.n + self.program.size, self.kept, self.program.guess)


@cython.final
cdef class ProofCheck(QPMethod):
    """Takes no step, but tries the program's guess as a ray."""

    def __init__(self, Judge judge not None):
        QPMethod.__init__(self, judge, None)
        self.certifies_start = True

    cdef int certify(self, const void* state, Certificate* certificate) except -1 nogil:
        cdef Py_ssize_t k
        self.begin()
        self.judge.is_lenient, certificate.verdict = True, STALLED
        for k in range(self.program.n + self.program.size):
            self._earlier[k] = -self.program.guess[k]
        cdef int verdict = self.rays.seek(self.point, self._earlier)  # The point is zero.
        if verdict != RUNNING:
            self.accept_proof(verdict, certificate)
        return 0
