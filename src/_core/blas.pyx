"""SciPy's BLAS and LAPACK, for either precision. Matrices are column-major.

Sizes are 64-bit here, and one that the libraries' 32-bit integers cannot hold raises.
"""

from libc.limits cimport INT_MAX
from scipy.linalg cimport cython_blas, cython_lapack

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


cdef int gemv(
    char trans, Py_ssize_t m, Py_ssize_t n, double alpha, const floating* a, Py_ssize_t lda,
    const floating* x, double beta, floating* y
) except -1 nogil:
    """y = alpha·op(A)·x + beta·y, for an m×n A."""
    cdef int m_ = as_int(m), n_ = as_int(n), lda_ = as_stride(lda)
    cdef floating alpha_ = alpha, beta_ = beta
    cdef Py_ssize_t i
    if m == 0 or n == 0:  # BLAS would return without applying beta.
        for i in range(m if trans == c"N" else n):
            y[i] = beta_ * y[i] if beta else 0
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
    if floating is float:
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
    if floating is float:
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
