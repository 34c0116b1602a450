/* Products of matrices so narrow that BLAS would spend most of its time on packing them. */
#ifndef PYFAST_NARROW_H
#define PYFAST_NARROW_H

#include "simd/variant.h"

enum { OVERHANG = 8 }; /* Entries past the end of a row-major panel that are read, and not used. */

/* A depth×order matrix Z, whose rows or columns are contiguous and `lead` apart. Its Gram matrix is
 * wanted from column `first_new` on, which goes to the first column of `out`. */
typedef struct {
    const double *entries;
    ptrdiff_t depth, order, lead, first_new;
    double *out;
    ptrdiff_t stride;
} GramPanel;

typedef struct {
    /* Add the part of ZᵀZ that is on or above the diagonal. */
    void (*gram_of_rows)(const GramPanel *);
    void (*gram_of_columns)(const GramPanel *);
    /* out[t] = xᵀyₜ, for `count` vectors yₜ of length n that lie end to end. */
    void (*dots)(ptrdiff_t n, const double *x, const double *y, ptrdiff_t count, double *out);
} NarrowKernels;

PF_DECLARE_VARIANTS(NarrowKernels, narrow_kernels)

#endif
