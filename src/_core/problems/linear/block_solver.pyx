"""The elastic net on a cached Gram block: ADMM finds the signs, and Newton's method the values."""

cimport cython
from libc.math cimport fabs, isnan, sqrt

from pyfast._core.problems.linear.net cimport is_free, rounding_level, violation
from pyfast._core.problems.linear.selection cimport Ranked, select_best

cdef enum:
    MOST_ADMM_STEPS = 100
    MOST_CORRECTIONS = 50
    CHEAP_POLISH = 200  # On fewer features even a rough solve gains more from it than it costs.

cdef double LEAST_RHO = 1e-7


cdef inline Py_ssize_t few(Py_ssize_t support) noexcept nogil:
    """Up to this many changes of sign, corrections alone are quicker than ADMM's factor."""
    return 8 + support // 10


cdef inline Py_ssize_t manageable(Py_ssize_t support) noexcept nogil:
    """The most features that enter in one correction; with more, most would leave again."""
    return 32 + support // 4


cdef double balanced_rho(const Net* net, Columns columns) noexcept nogil:
    """The step that makes the multiplier and the coefficients alike in size, on unit columns."""
    cdef Py_ssize_t j, k
    cdef double l1 = 0, l2 = 0, size = 0, pull = 0
    for k in range(columns.count):
        j = columns.index[k]
        l1 += (net.l1 * net.factors[j] / net.norms[j]) ** 2
        l2 += net.l2 * net.factors[j] / net.norms[j] ** 2
        size += (net.w[j] * net.norms[j]) ** 2
        pull += (net.c[j] / net.norms[j]) ** 2
    return min(max(sqrt(l1 / (size or pull or 1)) + l2 / columns.count, LEAST_RHO), 1)


@cython.final
cdef class BlockSolver:
    """Never raises the objective. `rho` is 0 to be chosen afresh for each block."""

    def __init__(self, GramCache cache not None, accelerator, double rho, double relaxation):
        self.cache, self.newton, self.fixed_rho = cache, Newton(cache), rho
        self.admm = SignFinder(cache, relaxation, rho == 0)
        self.driver = Driver(self.admm, accelerator, nested=True)
        self._saved, self._entering, self._ranked = Buffer(), Buffer(), Buffer()

    cdef void attach(self, Net* net) noexcept nogil:
        self.net = self.newton.net = self.admm.net = net

    cdef int follow(self) except -1 nogil:
        """After a small change of penalty, move the support along with it. Until then many
        features seem to violate their conditions that will not."""
        return self._correct(0, True) or self._correct(0, False)

    cdef int solve(self, Monitor monitor, Columns working_set, bint roughly) except -1 nogil:
        """Improve the net's point on the features of the cache, which holds the working set.

        A rough solve stops at its first gain, for when the working set is sure to change.
        """
        cdef Py_ssize_t _, k, count, most, support = 0
        cdef bint bold = True
        cdef double before = 0
        for k in range(working_set.count):
            support += is_free(self.net, working_set.index[k])
        if self._find_violators(0) > few(support):
            if self._split(monitor, working_set, roughly) and roughly:
                return 0

        most = manageable(max(support, self.newton.cholesky.order))
        for _ in range(MOST_CORRECTIONS):
            count = self._find_violators(most)
            # With nothing entering a correction only refines, which must at least halve the error.
            if self.worst == 0 or (count == 0 and 0 < before < 2 * self.worst) or monitor.poll():
                break
            before = 0 if count else self.worst
            if not self._correct(min(count, most), bold):
                bold, before = False, 0
            elif roughly:
                break
        return 0

    cdef int _correct(self, Py_ssize_t n_entering, bint bold) except -1 nogil:
        """One correction. False, and no change, if it was bold and did not descend."""
        self._save()
        cdef Columns entering = Columns(<Py_ssize_t*>self._entering.data, n_entering)
        if self.newton.descend(entering, bold) < 0 or not bold:
            return True
        self._restore()
        return False

    cdef int _split(self, Monitor monitor, Columns working_set, bint roughly) except -1 nogil:
        """Run ADMM and polish its point. False, and no change, unless that is an improvement."""
        if not self.admm.focus(working_set, self.fixed_rho or balanced_rho(self.net, working_set)):
            return False
        self.driver.run(monitor, 0, MOST_ADMM_STEPS)
        self._save()
        self.newton.forget()
        cdef double change = self.newton.move(working_set, self.admm.splitting.v)
        if not (isnan(change) or roughly and change < 0 and working_set.count > CHEAP_POLISH):
            change += self.newton.descend(Columns(NULL, 0), True)
        if not change < 0:
            self._restore()
        return change < 0

    cdef Py_ssize_t _find_violators(self, Py_ssize_t most) except -1 nogil:
        """Count the coefficients that would leave a corner, list the `most` worst, set `worst`."""
        cdef const Net* net = self.net
        cdef Py_ssize_t j, k, count = 0, m = self.cache.count
        cdef Ranked* ranked = <Ranked*>self._ranked.reserve(m, sizeof(Ranked))
        cdef Py_ssize_t* entering = self._entering.indices(m)
        # Aim well under what the certificate forgives, which its own rounding must also fit in.
        cdef double size, level = 0.25 * rounding_level(net, Columns(self.cache.features, m))
        self.worst = 0
        for k in range(m):
            j = self.cache.features[k]
            size = fabs(violation(net, j))
            if size > level * net.norms[j]:
                self.worst = max(self.worst, size / net.norms[j])
                if not is_free(net, j):
                    ranked[count] = Ranked(size / net.norms[j], j)
                    count += 1
        if most:
            select_best(ranked, count, most)
        for k in range(min(count, most)):
            entering[k] = ranked[k].feature
        return count

    cdef int _save(self) except -1 nogil:
        cdef Py_ssize_t k, m = self.cache.count
        cdef double* saved = self._saved.doubles(2 * m)
        for k in range(m):
            saved[k] = self.net.w[self.cache.features[k]]
            saved[m + k] = self.net.c[self.cache.features[k]]
        return 0

    cdef void _restore(self) noexcept nogil:
        cdef Py_ssize_t k, m = self.cache.count
        cdef const double* saved = <const double*>self._saved.data
        for k in range(m):
            self.net.w[self.cache.features[k]] = saved[k]
            self.net.c[self.cache.features[k]] = saved[m + k]
