/* The loops of the built-in functions that gain from wide vectors. */
#ifndef PYFAST_GENERIC_KERNELS_H
#define PYFAST_GENERIC_KERNELS_H

#include "simd/variant.h"

typedef struct {
    /* The prox of step (max(left x, right x) + l2 x^2 / 2), entry by entry. `l2` may be NULL. If
     * the weights are `uniform`, only their first entries are read. */
    void (*shrink)(ptrdiff_t n, const void *x, double step, const void *left, const void *right,
                   const void *l2, int uniform, void *out);
    /* The sum of that function's values. */
    double (*penalty)(ptrdiff_t n, const void *x, const void *left, const void *right,
                      const void *l2, int uniform);
    /* out = x where out = mapped, and a (out - shift) elsewhere. */
    void (*unmap)(ptrdiff_t n, double a, const void *x, const void *mapped, const void *shift,
                  void *out);
    void (*project)(ptrdiff_t n, const void *x, const void *lower, const void *upper, void *out);
} GenericKernels;

PF_DECLARE_VARIANTS(GenericKernels, generic_kernels)

#endif
