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

static void shrink_unevenly(ptrdiff_t n, const void *x_, double step, const void *left_,
                            const void *right_, void *out_) {
    const real *x = x_, *left = left_, *right = right_, t = (real)step;
    real *out = out_;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) out[i] = x[i] - clip(x[i], t * left[i], t * right[i]);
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

static void project(ptrdiff_t n, const void *x_, const void *lower_, const void *upper_,
                    void *out_) {
    const real *x = x_, *lower = lower_, *upper = upper_;
    real *out = out_;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) out[i] = clip(x[i], lower[i], upper[i]);
}

const GenericKernels PF_VARIANT(generic_kernels) = {
    shrink, shrink_unevenly, penalty, largest, unmap, project,
};
