/* Weighted sums along the rows and the columns of a dense matrix, in one pass over it. */
#ifndef PYFAST_WEIGH_H
#define PYFAST_WEIGH_H

#include "simd/variant.h"

/* What stands in the sums for an entry a: a itself, |a|, a², log |a|, or 1. A zero stays zero. */
typedef enum { VALUES, MAGNITUDES, SQUARES, LOGARITHMS, PATTERN } Entries;

typedef struct {
    /* With B made of the `entries` of a row-major A: by_row = Bx and, unless y is NULL,
     * by_column = Bᵀy. */
    void (*weigh)(Entries entries, ptrdiff_t rows, ptrdiff_t columns, const void *a, const void *x,
                  const void *y, void *by_row, void *by_column);
    /* out = factor·scales·x, entry by entry; `out` may be x. */
    void (*rescale)(ptrdiff_t n, double factor, const void *scales, const void *x, void *out);
} WeighKernels;

PF_DECLARE_VARIANTS(WeighKernels, weigh_kernels)

#endif
