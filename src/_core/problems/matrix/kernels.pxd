cdef extern from "problems/matrix/kernels.h" nogil:
    ctypedef struct Rule:
        double bound
        double smoothing
        double relaxation
        double carry
        double cap

    ctypedef struct Sums:
        double absolute
        double capped
        double paired
        double aligned
        double infeasible
        double multiplier
        double disagreement

    ctypedef struct MatrixKernels:
        void (*target)(
            Py_ssize_t n, const void* x, const void* v, const Rule* rule, double* out
        ) noexcept nogil
        double (*multiplier)(
            Py_ssize_t n, const void* x, const void* v, const Rule* rule, double* out
        ) noexcept nogil
        void (*advance)(
            Py_ssize_t n, const void* x, const void* v, const double* low_rank, const Rule* rule,
            void* out, void* low_rank_copy, Sums* sums
        ) noexcept nogil
        void (*rescale)(Py_ssize_t n, const void* x, void* v, const Rule* rule) noexcept nogil
        void (*separate)(
            Py_ssize_t n, const void* x, const void* v, const void* low_rank, const Rule* rule,
            double rho, void* sparse, void* y
        ) noexcept nogil
        void (*travel)(
            Py_ssize_t n, const void* x, const void* v, const Rule* rule, const void* w,
            const Rule* w_rule, double* totals
        ) noexcept nogil
        void (*survey)(Py_ssize_t n, const void* x, double* totals) noexcept nogil
        void (*mix_rows)(
            Py_ssize_t n, const double* matrix, Py_ssize_t count, const Py_ssize_t* rows,
            const double* weights, double* out
        ) noexcept nogil

    const MatrixKernels* matrix_kernels(int isa, int single)


cdef inline void* address(array) except NULL:
    """Where the entries of a contiguous NumPy array begin."""
    return <void*><size_t>array.ctypes.data


cdef inline Sums no_sums() noexcept nogil:
    return Sums(0, 0, 0, 0, 0, 0, 0)
