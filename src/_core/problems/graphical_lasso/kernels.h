/* The graphical lasso's product of a covariance with a sparse vector, in double precision. */
#ifndef PYFAST_GRAPHICAL_LASSO_KERNELS_H
#define PYFAST_GRAPHICAL_LASSO_KERNELS_H

#include "simd/variant.h"

typedef struct {
    /* out = the sum of weights[k] times row rows[k] of a matrix with n columns. */
    void (*mix_rows)(ptrdiff_t n, const double *matrix, ptrdiff_t count, const ptrdiff_t *rows,
                     const double *weights, double *out);
} ColumnKernels;

PF_DECLARE_VARIANTS(ColumnKernels, column_kernels)

#endif
