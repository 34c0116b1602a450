#include "problems/graphical_lasso/kernels.h"

/* Four rows at a time, so that `out` is read and written a quarter as often. */
static void mix_rows(ptrdiff_t n, const double *matrix, ptrdiff_t count, const ptrdiff_t *rows,
                     const double *weights, double *out) {
    ptrdiff_t k = 0;
    for (ptrdiff_t i = 0; i < n; i++) out[i] = 0;
    for (; k + 4 <= count; k += 4) {
        const double *a = matrix + rows[k] * n, *b = matrix + rows[k + 1] * n;
        const double *c = matrix + rows[k + 2] * n, *d = matrix + rows[k + 3] * n;
        const double wa = weights[k], wb = weights[k + 1], wc = weights[k + 2], wd = weights[k + 3];
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) out[i] += wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i];
    }
    for (; k < count; k++) {
        const double *a = matrix + rows[k] * n, weight = weights[k];
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) out[i] += weight * a[i];
    }
}

const ColumnKernels PF_VARIANT(column_kernels) = {mix_rows};
