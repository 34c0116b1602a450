# Spreading a choice of features over groups of correlated columns.
#
# The worst violators tend to be near-copies of each other, of which one would have done. Passing
# over the copies at first finds the other groups in far fewer rounds.

cdef enum:
    # Independent columns differ in 64 ± 6 of their 128 signs, and a correlation of 0.7 leaves 32.
    ALIKE = 32
    # Looking a candidate over costs as much as reading this many entries of X.
    CANDIDATE_COST = 4000


cdef inline int count_bits(uint64_t x) noexcept nogil:
    x -= (x >> 1) & 0x5555555555555555ULL
    x = (x & 0x3333333333333333ULL) + ((x >> 2) & 0x3333333333333333ULL)
    return (((x + (x >> 4)) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL) >> 56


cdef inline bint are_alike(Signature a, Signature b) noexcept nogil:
    cdef int differences = count_bits(a.low ^ b.low) + count_bits(a.high ^ b.high)
    return min(differences, SIGNATURE_ROWS - differences) < ALIKE


cdef int select_diverse(
    Design design, const Py_ssize_t* features, Ranked* items, Py_ssize_t count, Py_ssize_t wanted,
    Buffer scratch,
) except -1 nogil:
    """Like `select_best`, but a violator unlike those already taken goes before a copy. The items
    are places in `features`."""
    cdef double entries = <double>design.n_samples * design.n_features
    cdef Py_ssize_t i, k, leaders = 0, followers = 0
    cdef Py_ssize_t pool = min(count, <Py_ssize_t>(entries / CANDIDATE_COST))
    if not design.has_signatures or pool < 2 * wanted:
        select_best(items, count, wanted)
        return 0

    select_best(items, count, pool)
    sort_by_score(items, pool)
    cdef Ranked* passed = <Ranked*>scratch.reserve(pool + 1, sizeof(Ranked) + sizeof(Signature))
    cdef Signature* taken = <Signature*>(passed + pool)
    for k in range(pool):
        if leaders == wanted or items[k].score <= 0:
            break
        taken[leaders] = design.signature(features[items[k].item])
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
