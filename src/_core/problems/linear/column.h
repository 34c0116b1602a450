/* The two halves of a coordinate step on one contiguous column, which is centred as it is read. */
#ifndef PYFAST_COLUMN_H
#define PYFAST_COLUMN_H

#include "simd/variant.h"

typedef struct {
    double (*dot)(ptrdiff_t n, const void *x, double centre, const double *t);
    /* t += factor weights (x - centre) */
    void (*add)(ptrdiff_t n, const void *x, double centre, double factor, const double *weights,
                double *t);
} ColumnKernels;

PF_DECLARE_VARIANTS(ColumnKernels, column_kernels)

#endif
