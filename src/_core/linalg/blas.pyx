"""SciPy's BLAS and LAPACK, for either precision. Matrices are column-major.

Sizes are 64-bit here, and one that the libraries' 32-bit integers cannot hold raises. While BLAS is
held to one thread, the large products of `gemv`, `gemm` and `syrk` are shared among the pool's.
"""

from libc.limits cimport INT_MAX
from libc.math cimport sqrt
from scipy.linalg cimport cython_blas, cython_lapack

from pyfast._core.runtime cimport blas_threads_for, piece_start, run_pieces

from numpy.linalg import LinAlgError

cdef int ONE = 1
cdef char NON_UNIT = c"N"


cdef int as_int(Py_ssize_t size) except -1 nogil:
    if not 0 <= size <= INT_MAX:
        with gil:
            raise ValueError(f"A size of {size} does not fit the 32-bit integers of BLAS.")
    return <int>size


cdef inline int as_stride(Py_ssize_t stride) except -1 nogil:
    """A leading dimension, which must be positive even for an empty matrix."""
    return as_int(max(stride, 1))


cdef enum:
    VECTOR_GRAIN = 200_000    # The entries of a matrix-vector product that are worth a thread,
    MATRIX_GRAIN = 1_500_000  # and the multiply-adds of a product of matrices.
    NARROWEST_PIECE = 32      # Each piece packs the whole of one operand again.
    SHORTEST_RUN = 512        # A piece that reads less of each column wastes the prefetcher.
    LONG_PIECE = 100          # In grains. Longer ones are halved, for threads of uneven speed.


cdef enum Routine:
    GEMV
    GEMM
    SYRK


cdef struct Product:  # The arguments of one of those. Its pieces are parts of the output.
    Routine routine
    bint single
    char uplo, trans_a, trans_b
    Py_ssize_t m, n, k
    double alpha
    const void* a
    Py_ssize_t lda
    const void* b
    Py_ssize_t ldb
    double beta
    void* c
    Py_ssize_t ldc
    Py_ssize_t n_pieces


cdef bint shared(Product p) noexcept nogil:
    """Make a product on several threads and return True, if it is large enough."""
    cdef double work = <double>p.m * p.n * p.k / (2 if p.routine == SYRK else 1)
    cdef double grain = VECTOR_GRAIN if p.routine == GEMV else MATRIX_GRAIN
    cdef int threads = blas_threads_for(work, grain)
    p.n_pieces = threads * (2 if work > LONG_PIECE * grain * threads else 1)
    cdef bint cuts_columns = p.routine == GEMV and p.trans_a == c"N"
    p.n_pieces = min(
        p.n_pieces, max(p.m, p.n) // (SHORTEST_RUN if cuts_columns else NARROWEST_PIECE)
    )
    if threads < 2 or p.n_pieces < 2:
        return False
    run_pieces(take_piece, &p, p.n_pieces, threads)
    return True


cdef void take_piece(void* context, Py_ssize_t piece, int lane) noexcept nogil:
    cdef Product* p = <Product*>context
    if p.single:
        multiply_piece(p, piece, <float*>p.a, <float*>p.b, <float*>p.c)
    else:
        multiply_piece(p, piece, <double*>p.a, <double*>p.b, <double*>p.c)


cdef inline Py_ssize_t cut_at(const Product* p, Py_ssize_t piece) noexcept nogil:
    """The row or column of the output at which a piece begins. A triangle is cut by area."""
    cdef Py_ssize_t size = max(p.m, p.n), start = piece_start(size, piece, p.n_pieces)
    if p.routine == SYRK:
        start = <Py_ssize_t>(size * sqrt(<double>piece / p.n_pieces))
    return size if piece == p.n_pieces else start // 8 * 8


cdef int multiply_piece(
    const Product* p, Py_ssize_t piece, floating* a, floating* b, floating* c
) except -1 nogil:
    cdef Py_ssize_t first = cut_at(p, piece), count = cut_at(p, piece + 1) - first
    cdef floating* rows = a + first * (1 if p.trans_a == c"N" else p.lda)  # Those of op(A).
    cdef floating* columns = b + first * (p.ldb if p.trans_b == c"N" else 1)
    if p.routine == GEMV:
        if p.trans_a == c"N":
            return gemv(c"N", count, p.k, p.alpha, rows, p.lda, b, p.beta, c + first)
        return gemv(c"T", p.k, count, p.alpha, rows, p.lda, b, p.beta, c + first)

    cdef Py_ssize_t m = p.m, n = p.n
    if p.routine == SYRK:  # A triangle on the diagonal, and the block between it and the edge.
        syrk(
            p.uplo, p.trans_a, count, p.k, p.alpha, rows, p.lda, p.beta, c + first * (p.ldc + 1),
            p.ldc,
        )
        m = n = first
    if p.uplo == c"L" or p.routine == GEMM and m > n:
        a, c, m = rows, c + first, count
    else:
        b, c, n = columns, c + first * p.ldc, count
    return gemm(p.trans_a, p.trans_b, m, n, p.k, p.alpha, a, p.lda, b, p.ldb, p.beta, c, p.ldc)


cdef int gemv(
    char trans, Py_ssize_t m, Py_ssize_t n, double alpha, const floating* a, Py_ssize_t lda,
    const floating* x, double beta, floating* y
) except -1 nogil:
    """y = alpha·op(A)·x + beta·y, for an m×n A."""
    cdef int m_ = as_int(m), n_ = as_int(n), lda_ = as_stride(lda)
    cdef floating alpha_ = alpha, beta_ = beta
    cdef Py_ssize_t i, size = m if trans == c"N" else n
    if m == 0 or n == 0:  # BLAS would return without applying beta.
        for i in range(size):
            y[i] = beta_ * y[i] if beta else 0
    elif <double>m * n > VECTOR_GRAIN and shared(Product(
        GEMV, floating is float, 0, trans, c"T", size, 1, m + n - size, alpha, a, lda, x, 1, beta,
        y, 1, 0,
    )):
        pass
    elif floating is float:
        cython_blas.sgemv(
            &trans, &m_, &n_, &alpha_, <float*>a, &lda_, <float*>x, &ONE, &beta_, y, &ONE
        )
    else:
        cython_blas.dgemv(
            &trans, &m_, &n_, &alpha_, <double*>a, &lda_, <double*>x, &ONE, &beta_, y, &ONE
        )
    return 0


cdef int symv(
    char uplo, Py_ssize_t n, double alpha, const floating* a, Py_ssize_t lda, const floating* x,
    double beta, floating* y
) except -1 nogil:
    """y = alpha·A·x + beta·y, reading one triangle of A."""
    cdef int n_ = as_int(n), lda_ = as_stride(lda)
    cdef floating alpha_ = alpha, beta_ = beta
    if floating is float:
        cython_blas.ssymv(&uplo, &n_, &alpha_, <float*>a, &lda_, <float*>x, &ONE, &beta_, y, &ONE)
    else:
        cython_blas.dsymv(&uplo, &n_, &alpha_, <double*>a, &lda_, <double*>x, &ONE, &beta_, y, &ONE)
    return 0


cdef int trsv(
    char uplo, char trans, Py_ssize_t n, const floating* a, Py_ssize_t lda, floating* x
) except -1 nogil:
    """x = op(A)⁻¹·x, for a triangular A."""
    cdef int n_ = as_int(n), lda_ = as_stride(lda)
    if floating is float:
        cython_blas.strsv(&uplo, &trans, &NON_UNIT, &n_, <float*>a, &lda_, x, &ONE)
    else:
        cython_blas.dtrsv(&uplo, &trans, &NON_UNIT, &n_, <double*>a, &lda_, x, &ONE)
    return 0


cdef int gemm(
    char trans_a, char trans_b, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, double alpha,
    const floating* a, Py_ssize_t lda, const floating* b, Py_ssize_t ldb, double beta, floating* c,
    Py_ssize_t ldc
) except -1 nogil:
    """C = alpha·op(A)·op(B) + beta·C, for an m×n C and an inner size k."""
    cdef int m_ = as_int(m), n_ = as_int(n), k_ = as_int(k)
    cdef int lda_ = as_stride(lda), ldb_ = as_stride(ldb), ldc_ = as_stride(ldc)
    cdef floating alpha_ = alpha, beta_ = beta
    if <double>m * n * k > MATRIX_GRAIN and shared(Product(
        GEMM, floating is float, 0, trans_a, trans_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc,
        0,
    )):
        pass
    elif floating is float:
        cython_blas.sgemm(
            &trans_a, &trans_b, &m_, &n_, &k_, &alpha_, <float*>a, &lda_, <float*>b, &ldb_, &beta_,
            c, &ldc_
        )
    else:
        cython_blas.dgemm(
            &trans_a, &trans_b, &m_, &n_, &k_, &alpha_, <double*>a, &lda_, <double*>b, &ldb_,
            &beta_, c, &ldc_
        )
    return 0


cdef int syrk(
    char uplo, char trans, Py_ssize_t n, Py_ssize_t k, double alpha, const floating* a,
    Py_ssize_t lda, double beta, floating* c, Py_ssize_t ldc
) except -1 nogil:
    """One triangle of the n×n C = alpha·op(A)·op(A)ᵀ + beta·C, for an inner size k."""
    cdef int n_ = as_int(n), k_ = as_int(k), lda_ = as_stride(lda), ldc_ = as_stride(ldc)
    cdef floating alpha_ = alpha, beta_ = beta
    cdef char other = c"T" if trans == c"N" else c"N"
    if <double>n * n * k > MATRIX_GRAIN and shared(Product(
        SYRK, floating is float, uplo, trans, other, n, n, k, alpha, a, lda, a, lda, beta, c, ldc, 0
    )):
        pass
    elif floating is float:
        cython_blas.ssyrk(&uplo, &trans, &n_, &k_, &alpha_, <float*>a, &lda_, &beta_, c, &ldc_)
    else:
        cython_blas.dsyrk(&uplo, &trans, &n_, &k_, &alpha_, <double*>a, &lda_, &beta_, c, &ldc_)
    return 0


cdef int trsm(
    char side, char uplo, char trans, Py_ssize_t m, Py_ssize_t n, double alpha, const floating* a,
    Py_ssize_t lda, floating* b, Py_ssize_t ldb
) except -1 nogil:
    """The m×n B = alpha·op(A)⁻¹·B (side L) or alpha·B·op(A)⁻¹ (side R), for a triangular A."""
    cdef int m_ = as_int(m), n_ = as_int(n), lda_ = as_stride(lda), ldb_ = as_stride(ldb)
    cdef floating alpha_ = alpha
    if floating is float:
        cython_blas.strsm(
            &side, &uplo, &trans, &NON_UNIT, &m_, &n_, &alpha_, <float*>a, &lda_, b, &ldb_
        )
    else:
        cython_blas.dtrsm(
            &side, &uplo, &trans, &NON_UNIT, &m_, &n_, &alpha_, <double*>a, &lda_, b, &ldb_
        )
    return 0


cdef int potrf(char uplo, Py_ssize_t n, floating* a, Py_ssize_t lda) except -1 nogil:
    """Cholesky's factor, in place. Returns 0, or the order of the first minor not positive."""
    cdef int n_ = as_int(n), lda_ = as_stride(lda), info
    if floating is float:
        cython_lapack.spotrf(&uplo, &n_, a, &lda_, &info)
    else:
        cython_lapack.dpotrf(&uplo, &n_, a, &lda_, &info)
    return info


cdef int potri(char uplo, Py_ssize_t n, floating* a, Py_ssize_t lda) except -1 nogil:
    """One triangle of the inverse, from `potrf`'s factor. Returns 0 unless that is singular."""
    cdef int n_ = as_int(n), lda_ = as_stride(lda), info
    if floating is float:
        cython_lapack.spotri(&uplo, &n_, a, &lda_, &info)
    else:
        cython_lapack.dpotri(&uplo, &n_, a, &lda_, &info)
    return info


cdef int require_convergence(int info, const char* what) except -1 nogil:
    if info:
        with gil:
            raise LinAlgError(f"The {what.decode()} failed (LAPACK's info is {info}).")
    return 0


cdef inline int workspace_size(double query) except -1 nogil:
    # The answer to a query comes as a float, which single precision may have rounded down.
    return as_int(<Py_ssize_t>(query * (1 + 1e-6)) + 1)


cdef int syevd(
    char uplo, Py_ssize_t n, floating* a, Py_ssize_t lda, floating* values, Buffer work,
    bint vectors=True
) except -1 nogil:
    """Rising eigenvalues of a finite symmetric A, which becomes the eigenvectors, or is lost."""
    cdef int n_ = as_int(n), lda_ = as_stride(lda), n_reals = -1, n_ints = -1, int_query, info = 0
    cdef floating real_query
    cdef floating* reals = &real_query
    cdef int* ints = &int_query
    cdef char job = c"V" if vectors else c"N"
    as_int(2 * n * n + 6 * n + 1)  # LAPACK would overflow as it works out this workspace.
    while True:  # A query of the workspace, then the work.
        if floating is float:
            cython_lapack.ssyevd(
                &job, &uplo, &n_, a, &lda_, values, reals, &n_reals, ints, &n_ints, &info
            )
        else:
            cython_lapack.dsyevd(
                &job, &uplo, &n_, a, &lda_, values, reals, &n_reals, ints, &n_ints, &info
            )
        if info or n_reals >= 0:
            return require_convergence(info, "eigendecomposition")
        n_reals, n_ints = workspace_size(real_query), int_query
        reals = <floating*>work.reserve(<Py_ssize_t>n_reals + n_ints, sizeof(floating))
        ints = <int*>(reals + n_reals)


cdef int gesdd(
    Py_ssize_t m, Py_ssize_t n, floating* a, Py_ssize_t lda, floating* values, floating* u,
    Py_ssize_t ldu, floating* vt, Py_ssize_t ldvt, Buffer work
) except -1 nogil:
    """The thin SVD of a finite m×n A, which is destroyed. The singular values fall."""
    cdef int m_ = as_int(m), n_ = as_int(n), n_reals = -1, int_query, info = 0
    cdef int lda_ = as_stride(lda), ldu_ = as_stride(ldu), ldvt_ = as_stride(ldvt)
    cdef Py_ssize_t rank = min(m, n)
    cdef floating real_query
    cdef floating* reals = &real_query
    cdef int* ints = &int_query
    cdef char job = c"S"
    as_int(4 * rank * rank + 7 * rank)  # LAPACK would overflow as it works out this workspace.
    while True:  # A query of the workspace, then the work.
        if floating is float:
            cython_lapack.sgesdd(
                &job, &m_, &n_, a, &lda_, values, u, &ldu_, vt, &ldvt_, reals, &n_reals, ints, &info
            )
        else:
            cython_lapack.dgesdd(
                &job, &m_, &n_, a, &lda_, values, u, &ldu_, vt, &ldvt_, reals, &n_reals, ints, &info
            )
        if info or n_reals >= 0:
            return require_convergence(info, "singular value decomposition")
        n_reals = workspace_size(real_query)
        reals = <floating*>work.reserve(n_reals + 8 * rank, sizeof(floating))
        ints = <int*>(reals + n_reals)


cdef int gelqf(
    Py_ssize_t m, Py_ssize_t n, floating* a, Py_ssize_t lda, floating* work, Py_ssize_t n_work
) except -1 nogil:
    """The L of the m×n A = LQ, in A's lower triangle. `work` holds 2m reals; 65m is faster."""
    cdef int m_ = as_int(m), n_ = as_int(n), lda_ = as_stride(lda), info
    cdef int n_reals = as_int(n_work - m)
    if floating is float:
        cython_lapack.sgelqf(&m_, &n_, a, &lda_, work, work + m, &n_reals, &info)
    else:
        cython_lapack.dgelqf(&m_, &n_, a, &lda_, work, work + m, &n_reals, &info)
    return require_convergence(info, "LQ factorisation")


def multiply(floating[::1, :] a, floating[::1, :] b, floating[::1, :] c, str flags):
    """C += op(A)·op(B) from Python, for flags such as "NT"; "LN" is `syrk`, and "N" is `gemv`."""
    cdef Py_ssize_t m = c.shape[0], n = c.shape[1], lda = a.shape[0], ldb = b.shape[0]
    cdef char first = ord(flags[0]), last = ord(flags[len(flags) - 1])
    cdef Py_ssize_t k = lda * a.shape[1] // m
    if len(flags) == 1:
        gemv(first, lda, a.shape[1], 1, &a[0, 0], lda, &b[0, 0], 1, &c[0, 0])
    elif flags[0] in "LU":
        syrk(first, last, n, k, 1, &a[0, 0], lda, 1, &c[0, 0], m)
    else:
        gemm(first, last, m, n, k, 1, &a[0, 0], lda, &b[0, 0], ldb, 1, &c[0, 0], m)
