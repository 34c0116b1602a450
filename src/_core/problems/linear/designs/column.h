/* Products with one column, which is sparse or dense. Sums are in float64. */
#ifndef PYFAST_COLUMN_H
#define PYFAST_COLUMN_H

#include "simd/variant.h"

/* For an address that the processor cannot foresee. */
#ifdef __GNUC__
#define PREFETCH(address) __builtin_prefetch(address)
#else
#define PREFETCH(address) (void)(address)
#endif

/* The entries are scale·(value − shift), on rising `rows`; or on every row if that is NULL. */
typedef struct {
    const void *values;
    const int *rows;
    ptrdiff_t count;
    double shift, scale;
} Column;

/* Where a function takes weights, they may be NULL for ones. */
typedef struct {
    /* Σ x·weight·t. */
    double (*dot)(const Column *, const double *weights, const double *t);
    /* t += factor·x·weight. */
    void (*add)(const Column *, double factor, const double *weights, double *t);
    /* Σ x²·weight·other. Only `other` may be NULL. */
    double (*square)(const Column *, const double *weights, const double *other);
    /* `add` of one dense column and `dot` of another, with t read once. Neither has a shift. */
    double (*add_then_dot)(const Column *, double factor, const double *weights, const Column *,
                           double *t);
} ColumnKernels;

PF_DECLARE_VARIANTS(ColumnKernels, column_kernels)

#endif
