"""The elastic net on a cached Gram block: ADMM finds the signs, and Newton's method the values."""

cimport cython
from libc.math cimport fabs, sqrt

from pyfast._core.problems.linear.net cimport rounding_level, violation
from pyfast._core.problems.linear.newton cimport Ranked, select_best

from libc.stdlib cimport getenv, atof
from libc.stdio cimport printf
cdef extern from "platform.h" nogil:
    double pf_now()
cdef double knob(const char* n, double d) noexcept nogil:
    return atof(getenv(n)) if getenv(n) else d

cdef enum:
    MOST_ADMM_STEPS = 100
    MOST_CORRECTIONS = 50


cdef double balanced_rho(const Net* net, Columns columns) noexcept nogil:
    """The step that makes the multiplier and the coefficients alike in size, on unit columns."""
    cdef Py_ssize_t j, k
    cdef double l1 = 0, l2 = 0, size = 0, strongest = 0
    for k in range(columns.count):
        j = columns.index[k]
        l1 += (net.l1 * net.factors[j] / net.norms[j]) ** 2
        l2 += net.l2 * net.factors[j] / net.norms[j] ** 2
        size += (net.w[j] * net.norms[j]) ** 2
        strongest += (net.c[j] / net.norms[j]) ** 2
    return min(max(knob("RHO", 1) * sqrt(l1 / (size or strongest or 1)) + l2 / columns.count, 1e-7), knob("RHOMAX", 1))


@cython.final
cdef class BlockSolver:
    """Never raises the objective. `rho` is 0 to be chosen and adapted."""

    def __init__(self, GramCache cache not None, accelerator, double rho, double relaxation):
        self.cache, self.newton, self.fixed_rho = cache, Newton(cache), rho
        self.admm = SignFinder(cache, relaxation, rho == 0)
        self.driver = Driver(self.admm, accelerator, adapt_rho=rho == 0 and knob("ADAPT", 0) != 0, nested=True)
        self._saved, self._entering, self._ranked = Buffer(), Buffer(), Buffer()

    cdef void attach(self, Net* net) noexcept nogil:
        self.net = self.newton.net = self.admm.net = net

    cdef int solve(self, Monitor monitor, Columns working_set, bint roughly) except -1 nogil:
        """Improve the net's point on the features of the cache, which holds the working set.

        A rough solve stops after one polish, for when the working set is sure to change.
        """
        cdef Py_ssize_t _, count, few, support = 0, k
        for k in range(working_set.count):
            support += self.net.w[working_set.index[k]] != 0
        few = <Py_ssize_t>(knob("FEW", 8) + knob("FEWSHARE", 0.1) * support)
        cdef bint bold = True, split = False
        cdef double change, before = 0, t0 = pf_now()
        count = self._find_violators(0)
        if knob("TRACE", 0):
            printf("  block: cache %ld ws %ld support %ld violators %ld rough %d\n", self.cache.count, working_set.count, support, count, roughly)
        if count > few:
            split = self._split(monitor, working_set)
            if split and roughly:
                return 0

        few = <Py_ssize_t>(knob("MANY", 32) + knob("MANYSHARE", 0.25) * max(support, self.newton.cholesky.order))
        for _ in range(MOST_CORRECTIONS):
            count = self._find_violators(few)
            if self.worst == 0 or monitor.poll() or (count == 0 and 0 < before < 2 * self.worst):
                break
            before = self.worst if count == 0 else 0
            self._save()
            t0 = pf_now()
            change = self.newton.descend(
                Columns(<Py_ssize_t*>self._entering.data, min(count, few)), bold
            )
            if knob("TRACE", 0):
                printf("    newton: entering %ld bold %d order %ld change %g  %.3f ms\n", count, bold, self.newton.cholesky.order, change, 1e3 * (pf_now() - t0))
            if bold and not change < 0:
                self._restore()
                bold, before = False, 0
            elif roughly:
                break
        return 0

    cdef Py_ssize_t _find_violators(self, Py_ssize_t most) except -1 nogil:
        """Count the coefficients that would leave a corner, list the `most` worst, set `worst`."""
        cdef const Net* net = self.net
        cdef Py_ssize_t j, k, count = 0
        cdef Ranked* ranked = <Ranked*>self._ranked.reserve(self.cache.count, sizeof(Ranked))
        cdef Py_ssize_t* entering = self._entering.indices(self.cache.count)
        cdef double size, level = rounding_level(net, Columns(self.cache.features, self.cache.count))
        self.worst = 0
        for k in range(self.cache.count):
            j = self.cache.features[k]
            size = fabs(violation(net, j))
            if size > 0.25 * level * net.norms[j]:
                self.worst = max(self.worst, size / net.norms[j])
                if net.w[j] == 0 or net.w[j] == net.lower[j] or net.w[j] == net.upper[j]:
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

    cdef int _split(self, Monitor monitor, Columns working_set) except -1 nogil:
        """Run ADMM and polish its point. False, and no change, unless that is an improvement."""
        cdef double t0 = pf_now()
        if not self.admm.focus(working_set, self.fixed_rho or balanced_rho(self.net, working_set)):
            return False
        cdef double t1 = pf_now(), rho = self.admm.rho
        self.driver.run(monitor, 0, <int>knob("STEPS", MOST_ADMM_STEPS))
        cdef double t2 = pf_now()
        self._save()
        cdef double change = self.newton.move(working_set, self.admm.splitting.v)
        cdef double first = change
        self.newton.forget()
        if change == change:
            change += self.newton.descend(Columns(NULL, 0), True)
        if knob("TRACE", 0):
            printf("    admm: rho %.2g -> %.2g steps %ld order %ld change %g %g factor %.3f run %.3f polish %.3f ms\n", rho, self.admm.rho, self.driver.n_iter, self.newton.cholesky.order, first, change, 1e3 * (t1 - t0), 1e3 * (t2 - t1), 1e3 * (pf_now() - t2))
        if not change < 0:
            self._restore()
        return change < 0
