#include "problems/generic/kernels.h"

static void shrink(ptrdiff_t n, const void *x_, double step, const void *l1_, const void *l2_,
                   int uniform, void *out_) {
    const real *x = x_, *l1 = l1_, *l2 = l2_, t = (real)step;
    real *out = out_;
    if (uniform) {
        const real threshold = t * l1[0], factor = l2 ? 1 / (1 + t * l2[0]) : 1;
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) out[i] = factor * soft_threshold(x[i], threshold);
    } else if (l2) {
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) out[i] = soft_threshold(x[i], t * l1[i]) / (1 + t * l2[i]);
    } else {
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) out[i] = soft_threshold(x[i], t * l1[i]);
    }
}

PF_INLINE real elastic(real x, real l1, real l2) { return real_abs(x) * (l1 + l2 * real_abs(x) / 2); }

static double penalty(ptrdiff_t n, const void *x_, const void *l1_, const void *l2_, int uniform) {
    const real *x = x_, *l1 = l1_, *l2 = l2_;
    double sum = 0;
    if (uniform) {
        const real first = l1[0], second = l2[0];
        PF_SIMD_SUM(sum)
        for (ptrdiff_t i = 0; i < n; i++) sum += elastic(x[i], first, second);
    } else {
        PF_SIMD_SUM(sum)
        for (ptrdiff_t i = 0; i < n; i++) sum += elastic(x[i], l1[i], l2[i]);
    }
    return sum;
}

static double largest(ptrdiff_t n, const void *x_) {
    enum { LANES = 32 };
    const real *x = x_;
    real lanes[LANES] = {0}, most = 0;
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        PF_SIMD
        for (int k = 0; k < LANES; k++) lanes[k] = at_least(lanes[k], real_abs(x[i + k]));
    }
    for (; i < n; i++) most = at_least(most, real_abs(x[i]));
    for (int k = 0; k < LANES; k++) most = at_least(most, lanes[k]);
    return most;
}

static void difference(ptrdiff_t n, double a, const void *x_, const void *y_, void *out_) {
    const real *x = x_, *y = y_;
    real *out = out_;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) out[i] = (real)a * (x[i] - y[i]);
}

static void unmap(ptrdiff_t n, double a, const void *x_, const void *mapped_, const void *shift_,
                  void *out_) {
    const real *x = x_, *mapped = mapped_, *shift = shift_;
    real *out = out_;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) {
        const real unmoved = x[i], moved = (real)a * (out[i] - shift[i]);
        out[i] = out[i] == mapped[i] ? unmoved : moved;
    }
}

static void add_products(ptrdiff_t n, const void *x_, const void *y_, void *out_) {
    const real *x = x_, *y = y_;
    real *out = out_;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) out[i] += x[i] * y[i];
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

const GenericKernels PF_VARIANT(generic_kernels) = {
    shrink, penalty, largest, difference, unmap, add_products, project, normal,
};
