/* The loops of the built-in functions and operators that gain from wide vectors. */
#ifndef PYFAST_GENERIC_KERNELS_H
#define PYFAST_GENERIC_KERNELS_H

#include "simd/variant.h"

typedef struct {
    /* The prox of step (l1 |x| + l2 x^2 / 2), entry by entry. `l2` may be NULL. */
    void (*shrink)(ptrdiff_t n, const void *x, double step, const void *l1, const void *l2,
                   void *out);
    /* The sum of l1 |x| + l2 x^2 / 2. */
    double (*penalty)(ptrdiff_t n, const void *x, const void *l1, const void *l2);
    void (*project)(ptrdiff_t n, const void *x, const void *lower, const void *upper, void *out);
    /* residual = A x - b and out = A' residual, in one pass over a row-major A. */
    void (*normal)(ptrdiff_t rows, ptrdiff_t columns, const void *a, const void *x, const void *b,
                   void *residual, void *out);
} GenericKernels;

PF_DECLARE_VARIANTS(GenericKernels, generic_kernels)

#endif
