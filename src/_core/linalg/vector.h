/* Arithmetic on whole vectors. Sums are taken in double precision; `out` may be an input. */
#ifndef PYFAST_VECTOR_H
#define PYFAST_VECTOR_H

#include "simd/variant.h"

typedef struct {
    double (*dot)(ptrdiff_t n, const void *x, const void *y);
    double (*squared_distance)(ptrdiff_t n, const void *x, const void *y);
    /* out = a x + b y */
    void (*combine)(ptrdiff_t n, double a, const void *x, double b, const void *y, void *out);
    /* out = x + momentum (x - y) */
    void (*extrapolate)(ptrdiff_t n, const void *x, const void *y, double momentum, void *out);
    /* out = a (x - y) */
    void (*difference)(ptrdiff_t n, double a, const void *x, const void *y, void *out);
    /* out += x y, entry by entry. */
    void (*add_products)(ptrdiff_t n, const void *x, const void *y, void *out);
    /* residual = A x - b and out = A' residual, in one pass over a row-major A. */
    void (*normal)(ptrdiff_t rows, ptrdiff_t columns, const void *a, const void *x, const void *b,
                   void *residual, void *out);
    /* Rotate each of `count` vectors, `stride` apart, into `column` to zero its first entry. */
    void (*absorb)(ptrdiff_t n, void *column, void *vectors, ptrdiff_t count, ptrdiff_t stride);
} VectorKernels;

PF_DECLARE_VARIANTS(VectorKernels, vector_kernels)

#endif
