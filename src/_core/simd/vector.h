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
} VectorKernels;

PF_DECLARE_VARIANTS(VectorKernels, vector_kernels)

#endif
