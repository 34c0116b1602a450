#include "problems/generic/kernels.h"

static void shrink(ptrdiff_t n, const void *x_, double step, const void *l1_, const void *l2_,
                   void *out_) {
    const real *x = x_, *l1 = l1_, *l2 = l2_, t = (real)step;
    real *out = out_;
    if (l2) {
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) out[i] = soft_threshold(x[i], t * l1[i]) / (1 + t * l2[i]);
    } else {
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) out[i] = soft_threshold(x[i], t * l1[i]);
    }
}

static double penalty(ptrdiff_t n, const void *x_, const void *l1_, const void *l2_) {
    const real *x = x_, *l1 = l1_, *l2 = l2_;
    double sum = 0;
    PF_SIMD_SUM(sum)
    for (ptrdiff_t i = 0; i < n; i++) sum += real_abs(x[i]) * (l1[i] + l2[i] * real_abs(x[i]) / 2);
    return sum;
}

static void project(ptrdiff_t n, const void *x_, const void *lower_, const void *upper_,
                    void *out_) {
    const real *x = x_, *lower = lower_, *upper = upper_;
    real *out = out_;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) out[i] = clip(x[i], lower[i], upper[i]);
}

/* Four rows at a time: each is read from memory for its product with x, and from cache for its
 * share of the result. */
static void normal(ptrdiff_t rows, ptrdiff_t n, const void *a_, const void *x_, const void *b_,
                   void *residual_, void *out_) {
    const real *a = a_, *x = x_, *b = b_;
    real *residual = residual_, *out = out_;
    for (ptrdiff_t j = 0; j < n; j++) out[j] = 0;
    ptrdiff_t i = 0;
    for (; i + 4 <= rows; i += 4) {
        const real *a0 = a + i * n, *a1 = a0 + n, *a2 = a1 + n, *a3 = a2 + n;
        real r0 = 0, r1 = 0, r2 = 0, r3 = 0;
        PF_SIMD_SUM(r0, r1, r2, r3)
        for (ptrdiff_t j = 0; j < n; j++) {
            r0 += a0[j] * x[j];
            r1 += a1[j] * x[j];
            r2 += a2[j] * x[j];
            r3 += a3[j] * x[j];
        }
        residual[i] = r0 -= b[i];
        residual[i + 1] = r1 -= b[i + 1];
        residual[i + 2] = r2 -= b[i + 2];
        residual[i + 3] = r3 -= b[i + 3];
        PF_SIMD
        for (ptrdiff_t j = 0; j < n; j++)
            out[j] += (r0 * a0[j] + r1 * a1[j]) + (r2 * a2[j] + r3 * a3[j]);
    }
    for (; i < rows; i++) {
        const real *row = a + i * n;
        real r = 0;
        PF_SIMD_SUM(r)
        for (ptrdiff_t j = 0; j < n; j++) r += row[j] * x[j];
        residual[i] = r -= b[i];
        PF_SIMD
        for (ptrdiff_t j = 0; j < n; j++) out[j] += r * row[j];
    }
}

const GenericKernels PF_VARIANT(generic_kernels) = {shrink, penalty, project, normal};
