from cython cimport floating

from pyfast._core.memory cimport Buffer


cdef int as_int(Py_ssize_t size) except -1 nogil
cdef int gemv(
    char trans, Py_ssize_t m, Py_ssize_t n, double alpha, const floating* a, Py_ssize_t lda,
    const floating* x, double beta, floating* y
) except -1 nogil
cdef int symv(
    char uplo, Py_ssize_t n, double alpha, const floating* a, Py_ssize_t lda, const floating* x,
    double beta, floating* y
) except -1 nogil
cdef int trsv(
    char uplo, char trans, Py_ssize_t n, const floating* a, Py_ssize_t lda, floating* x
) except -1 nogil
cdef int gemm(
    char trans_a, char trans_b, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k, double alpha,
    const floating* a, Py_ssize_t lda, const floating* b, Py_ssize_t ldb, double beta, floating* c,
    Py_ssize_t ldc
) except -1 nogil
cdef int syrk(
    char uplo, char trans, Py_ssize_t n, Py_ssize_t k, double alpha, const floating* a,
    Py_ssize_t lda, double beta, floating* c, Py_ssize_t ldc
) except -1 nogil
cdef int trsm(
    char side, char uplo, char trans, Py_ssize_t m, Py_ssize_t n, double alpha, const floating* a,
    Py_ssize_t lda, floating* b, Py_ssize_t ldb
) except -1 nogil
cdef int potrf(char uplo, Py_ssize_t n, floating* a, Py_ssize_t lda) except -1 nogil
cdef int potri(char uplo, Py_ssize_t n, floating* a, Py_ssize_t lda) except -1 nogil
cdef int syevd(
    char uplo, Py_ssize_t n, floating* a, Py_ssize_t lda, floating* values, Buffer work,
    bint vectors=*
) except -1 nogil
cdef int gesdd(
    Py_ssize_t m, Py_ssize_t n, floating* a, Py_ssize_t lda, floating* values, floating* u,
    Py_ssize_t ldu, floating* vt, Py_ssize_t ldvt, Buffer work
) except -1 nogil
cdef int gelqf(
    Py_ssize_t m, Py_ssize_t n, floating* a, Py_ssize_t lda, floating* work, Py_ssize_t n_work
) except -1 nogil
