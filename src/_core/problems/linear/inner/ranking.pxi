# Picking the highest scores out of many.


cdef int by_falling_score(const void* a, const void* b) noexcept nogil:
    cdef const Ranked* first = <const Ranked*>a
    cdef const Ranked* second = <const Ranked*>b
    if first.score != second.score:
        return -1 if first.score > second.score else 1
    return -1 if first.item < second.item else 1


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
