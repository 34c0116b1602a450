# The declarations of kernels.h.

cdef extern from "problems/robust_pca/kernels.h" nogil:
    ctypedef struct SparseStep:
        double bound
        double smoothing
        double relaxation
        double carry
        double cap

    ctypedef struct ResidualSums:
        double absolute
        double capped
        double paired
        double aligned
        double infeasible
        double multiplier
        double disagreement

    ctypedef struct EntryKernels:
        void (*target)(
            Py_ssize_t n, const void* x, const void* v, const SparseStep* rule, double* out
        ) noexcept nogil
        double (*multiplier)(
            Py_ssize_t n, const void* x, const void* v, const SparseStep* rule, double* out
        ) noexcept nogil
        void (*advance)(
            Py_ssize_t n, const void* x, const void* v, const double* low_rank,
            const SparseStep* rule, void* out, void* low_rank_copy, ResidualSums* sums
        ) noexcept nogil
        void (*rescale)(
            Py_ssize_t n, const void* x, void* v, const SparseStep* rule
        ) noexcept nogil
        void (*separate)(
            Py_ssize_t n, const void* x, const void* v, const void* low_rank,
            const SparseStep* rule, double rho, void* sparse, void* y
        ) noexcept nogil
        void (*travel)(
            Py_ssize_t n, const void* x, const void* v, const SparseStep* rule, const void* w,
            const SparseStep* w_rule, double* totals
        ) noexcept nogil
        void (*survey)(Py_ssize_t n, const void* x, double* totals) noexcept nogil

    const EntryKernels* entry_kernels(int isa, int single)


cdef inline void* address(array) except NULL:
    """Where the entries of a contiguous NumPy array begin."""
    return <void*><size_t>array.ctypes.data


cdef inline ResidualSums no_sums() noexcept nogil:
    return ResidualSums(0, 0, 0, 0, 0, 0, 0)


def survey(data):
    """The number of entries of a contiguous array that are not NaN, their Σ|x| and their Σx²."""
    cdef const EntryKernels* kernels = entry_kernels(instruction_set(), data.itemsize == 4)
    cdef const void* entries = address(data)
    cdef Py_ssize_t size = data.size
    cdef double totals[3]
    with nogil:
        kernels.survey(size, entries, totals)
    return int(totals[0]), totals[1], totals[2]
