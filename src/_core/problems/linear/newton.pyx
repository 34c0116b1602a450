"""The polish: once the signs are known, the elastic net is one linear system on its support.

A coefficient is free if it lies strictly inside a piece where its penalty is quadratic: between
zero and a bound. The factor of the free block is carried from one call to the next.
"""

cimport cython
from libc.math cimport fabs
from libc.string cimport memset

from pyfast._core.problems.linear.gram_cache cimport cached_column
from pyfast._core.problems.linear.net cimport clip, is_free, penalty, pull, violation
from pyfast._core.problems.linear.selection cimport Ranked, sort_by_score
from pyfast._core.problems.linear.systems cimport gather_rows

# The block is shifted by this share of its diagonal, and by more if it is still not definite. On
# dependent columns the step is then long, and runs along them until a coefficient reaches zero.
cdef double LEAST_RIDGE = 1e-13
# Rotating rows out of the factor beats factoring again while they are fewer than this share.
cdef double LARGEST_DOWNDATE = 0.06

cdef enum:
    FACTORED = 1
    WANTED = 2


@cython.final
cdef class Newton:
    """Works on the features of the cache, and keeps `net.c` right on those alone."""

    def __init__(self, GramCache cache not None):
        cdef Py_ssize_t p = cache.design.n_features
        self.cache, self.cholesky, self.ridge = cache, Cholesky(), LEAST_RIDGE
        self._free, self._marks, self._reals = Buffer(), Buffer(), Buffer()
        self._moved, self._dropped, self._ranked = Buffer(), Buffer(), Buffer()
        self.free = self._free.indices(p)
        self.marks = <char*>memset(self._marks.reserve(p, 1), 0, p)

    cdef void forget(self) noexcept nogil:
        """Drop the factor."""
        cdef Py_ssize_t k
        for k in range(self.cholesky.order):
            self.marks[self.free[k]] = 0
        self.cholesky.order = 0

    cdef double move(self, Columns columns, double* targets) except? -1 nogil:
        """Set some coefficients, and return the objective's change. `targets` is used up."""
        cdef Net* net = self.net
        cdef Py_ssize_t j, k
        cdef double step, change = 0
        for k in range(columns.count):
            j = columns.index[k]
            step = targets[k] - net.w[j]
            change += penalty(net, j, targets[k]) - penalty(net, j, net.w[j])
            change -= 0.5 * net.c[j] * step
            net.w[j], targets[k] = targets[k], step
        self.cache.subtract_product(columns, targets, net.c)
        for k in range(columns.count):
            change -= 0.5 * net.c[columns.index[k]] * targets[k]
        return change

    cdef int _refactor(self, Py_ssize_t count) except -1 nogil:
        """Extend the factor to the first `count` entries of `free`."""
        cdef Py_ssize_t j, k
        cdef double* shifts = <double*>self._ranked.reserve(count, sizeof(double))
        while True:
            for k in range(self.cholesky.order, count):
                j = self.free[k]
                shifts[k] = self.factored_l2 * self.net.factors[j]
                shifts[k] += self.ridge * self.net.norms[j] ** 2
            gather_rows(
                self.cache, Columns(self.free, count), self.cholesky.order, shifts, self.cholesky
            )
            if self.cholesky.extend(count):
                return 0
            if self.ridge > 1:
                with gil:
                    raise ValueError("The Gram matrix is not positive semidefinite.")
            self.cholesky.order = 0
            self.ridge *= 30

    cdef int _drop(self, const char* dropped) except -1 nogil:
        """Take the marked places out of `free` and of the factor."""
        cdef Py_ssize_t k, kept = 0, first = -1, order = self.cholesky.order
        cdef double rotations = 0
        for k in range(order):
            if dropped[k]:
                self.marks[self.free[k]] = 0
                rotations += <double>(order - k) ** 2
                first = k if first < 0 else first
            else:
                self.free[kept] = self.free[k]
                kept += 1
        if kept == order:
            return 0
        if rotations <= LARGEST_DOWNDATE * (<double>kept ** 3 - <double>first ** 3) or kept < 32:
            return self.cholesky.remove(dropped)
        self.cholesky.order = first
        return self._refactor(kept)

    cdef int _choose_free(self, Columns entering) except -1 nogil:
        """Make the factor that of the free coefficients and those entering."""
        cdef Net* net = self.net
        cdef Py_ssize_t j, k, count = 0
        if self.factored_l2 != net.l2:
            self.forget()
            self.factored_l2 = net.l2
        for k in range(entering.count):
            self.marks[entering.index[k]] |= WANTED
        cdef char* dropped = <char*>self._dropped.reserve(self.cache.count, 1)
        for k in range(self.cholesky.order):
            dropped[k] = not (is_free(net, self.free[k]) or self.marks[self.free[k]] & WANTED)
        self._drop(dropped)

        # The smallest go last, since they are the likeliest to leave and cheapest to drop there.
        cdef Ranked* ranked = <Ranked*>self._ranked.reserve(self.cache.count, sizeof(Ranked))
        for k in range(self.cache.count):
            j = self.cache.features[k]
            if self.marks[j] == WANTED or (not self.marks[j] and is_free(net, j)):
                ranked[count] = Ranked(fabs(net.w[j]) * net.norms[j], j)
                count += 1
        sort_by_score(ranked, count)
        for k in range(count):
            self.free[self.cholesky.order + k] = ranked[k].feature
        count += self.cholesky.order
        for k in range(count):
            self.marks[self.free[k]] = FACTORED
        return self._refactor(count)

    cdef double descend(self, Columns entering, bint bold) except? -1 nogil:
        """Minimise over the free and the entering coefficients; return the objective's change.

        Where Newton's step would take coefficients out of their pieces, the careful way stops at
        the first edge, pins that coefficient and solves again: it always descends. The bold way
        pins them all at once: it needs far fewer solves, but may go uphill.
        """
        self._choose_free(entering)
        cdef Net* net = self.net
        cdef Py_ssize_t i, j, k, kept, n_moved = 0, m = self.cholesky.order
        cdef Py_ssize_t* moved = self._moved.indices(m)
        cdef char* dropped = <char*>self._dropped.data
        cdef double* x = self._reals.doubles(6 * m)
        cdef double* force = x + m  # Minus the gradient on the pieces.
        cdef double* floor = force + m
        cdef double* ceiling = floor + m
        cdef double* step = ceiling + m
        cdef double* targets = step + m
        cdef const double* coupling
        cdef double l1, edge, length
        cdef bint positive

        for k in range(m):
            j = self.free[k]
            l1, x[k] = net.l1 * net.factors[j], net.w[j]
            floor[k], ceiling[k] = net.lower[j], net.upper[j]
            positive = x[k] > 0 if x[k] else violation(net, j) > 0
            force[k] = pull(net, j) - (l1 if positive else -l1)
            if l1 and positive:
                floor[k] = max(floor[k], 0)
            elif l1:
                ceiling[k] = min(ceiling[k], 0)

        while m:
            for k in range(m):
                step[k] = force[k]
            self.cholesky.solve(step)
            length = 1
            for k in range(m):
                edge = clip(x[k] + step[k], floor[k], ceiling[k])
                if edge != x[k] + step[k]:
                    length = min(length, (edge - x[k]) / step[k])
            if self.cache.design.monitor.poll():
                break

            for k in range(m):
                edge = clip(x[k] + step[k], floor[k], ceiling[k])
                dropped[k] = edge != x[k] + step[k] and (bold or (edge - x[k]) / step[k] <= length)
                if length == 1:
                    x[k] = edge
                elif not bold:
                    if not dropped[k]:
                        edge = clip(x[k] + length * step[k], floor[k], ceiling[k])
                    x[k] = edge
                    force[k] *= 1 - length
                elif dropped[k] and edge != x[k]:
                    coupling = cached_column(self.cache, self.free[k])
                    for i in range(m):
                        force[i] -= coupling[self.cache.slots[self.free[i]]] * (edge - x[k])
                    x[k] = edge
            if length == 1:
                break

            kept = 0
            for k in range(m):
                if dropped[k]:
                    moved[n_moved], targets[n_moved] = self.free[k], x[k]
                    n_moved += 1
                else:
                    x[kept], force[kept] = x[k], force[k]
                    floor[kept], ceiling[kept] = floor[k], ceiling[k]
                    kept += 1
            self._drop(dropped)
            m = kept

        for k in range(m):
            moved[n_moved + k], targets[n_moved + k] = self.free[k], x[k]
        return self.move(Columns(moved, n_moved + m), targets)
