#include "problems/linear/column.h"

/* Reading the two halves at once keeps more memory requests in flight. */
static double dot(ptrdiff_t n, const void *x_, double centre, const double *t) {
    const real *x = x_;
    const ptrdiff_t half = n / 2;
    double low = 0, high = 0;
    PF_SIMD_SUM(low, high)
    for (ptrdiff_t i = 0; i < half; i++) {
        low += (x[i] - centre) * t[i];
        high += (x[half + i] - centre) * t[half + i];
    }
    return low + high + (n % 2 ? (x[n - 1] - centre) * t[n - 1] : 0);
}

static void add(ptrdiff_t n, const void *x_, double centre, double factor, const double *weights,
                double *t) {
    const real *x = x_;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) t[i] += factor * weights[i] * (x[i] - centre);
}

const ColumnKernels PF_VARIANT(column_kernels) = {dot, add};
