"""Picking the most promising features out of many."""

cimport cython
from libc.stdint cimport uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy

from pyfast._core.problems.linear.design cimport SIGNATURE_ROWS, Signature

cdef enum:
    # Independent columns differ in 64 ± 6 of their 128 signs, and a correlation of 0.7 leaves 32.
    ALIKE = 32
    # Looking a candidate over costs as much as reading this many entries of X.
    CANDIDATE_COST = 4000


cdef int by_falling_score(const void* a, const void* b) noexcept nogil:
    cdef const Ranked* first = <const Ranked*>a
    cdef const Ranked* second = <const Ranked*>b
    if first.score != second.score:
        return -1 if first.score > second.score else 1
    return -1 if first.feature < second.feature else 1


cdef void sort_by_score(Ranked* items, Py_ssize_t count) noexcept nogil:
    qsort(items, count, sizeof(Ranked), by_falling_score)


cdef void select_best(Ranked* items, Py_ssize_t count, Py_ssize_t wanted) noexcept nogil:
    """Move the `wanted` highest scores to the front, in no particular order (Hoare's FIND)."""
    cdef Py_ssize_t i, k, low = 0, high = count - 1
    cdef double pivot
    while low < high and wanted < count:
        pivot, i, k = items[wanted].score, low, high
        while i <= k:
            while items[i].score > pivot:
                i += 1
            while items[k].score < pivot:
                k -= 1
            if i <= k:
                items[i], items[k] = items[k], items[i]
                i, k = i + 1, k - 1
        if k < wanted:
            low = i
        if wanted < i:
            high = k


cdef inline int count_bits(uint64_t x) noexcept nogil:
    x -= (x >> 1) & 0x5555555555555555ULL
    x = (x & 0x3333333333333333ULL) + ((x >> 2) & 0x3333333333333333ULL)
    return (((x + (x >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL) >> 56


cdef inline bint are_alike(Signature a, Signature b) noexcept nogil:
    cdef int differences = count_bits(a.low ^ b.low) + count_bits(a.high ^ b.high)
    return min(differences, SIGNATURE_ROWS - differences) < ALIKE


@cython.final
cdef class Diversifier:
    """Spreads a choice over groups of correlated columns.

    The worst violators tend to be near-copies of each other, of which one would have done. Passing
    over the copies at first finds the other groups in far fewer rounds.
    """

    def __init__(self, Design design not None):
        self.design, self._signatures, self._followers = design, Buffer(), Buffer()

    cdef int select(self, Ranked* items, Py_ssize_t count, Py_ssize_t wanted) except -1 nogil:
        """Like `select_best`, but a violator unlike those already taken goes before a copy."""
        cdef double entries = <double>self.design.n_samples * self.design.n_features
        cdef Py_ssize_t i, k, leaders = 0, followers = 0
        cdef Py_ssize_t pool = min(count, <Py_ssize_t>(entries / CANDIDATE_COST))
        if not self.design.has_signatures or pool < 2 * wanted:
            select_best(items, count, wanted)
            return 0

        select_best(items, count, pool)
        sort_by_score(items, pool)
        cdef Signature* taken = <Signature*>self._signatures.reserve(wanted + 1, sizeof(Signature))
        cdef Ranked* passed = <Ranked*>self._followers.reserve(pool, sizeof(Ranked))
        for k in range(pool):
            if leaders == wanted or items[k].score <= 0:
                break
            taken[leaders] = self.design.signature(items[k].feature)
            i = 0
            while not are_alike(taken[i], taken[leaders]):
                i += 1
            if i == leaders:
                items[leaders] = items[k]
                leaders += 1
            else:
                passed[followers] = items[k]
                followers += 1
        memcpy(items + leaders, passed, followers * sizeof(Ranked))
        return 0
