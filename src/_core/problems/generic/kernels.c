#include "problems/generic/kernels.h"

PF_INLINE real shrunk(real x, real t, real left, real right) {
    return x - clip(x, t * left, t * right);
}

static void shrink(ptrdiff_t n, const void *x_, double step, const void *left_, const void *right_,
                   const void *l2_, int uniform, void *out_) {
    const real *x = x_, *left = left_, *right = right_, *l2 = l2_, t = (real)step;
    real *out = out_;
    if (uniform) {
        const real least = left[0], greatest = right[0], factor = l2 ? 1 / (1 + t * l2[0]) : 1;
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) out[i] = factor * shrunk(x[i], t, least, greatest);
    } else if (l2) {
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) out[i] = shrunk(x[i], t, left[i], right[i]) / (1 + t * l2[i]);
    } else {
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) out[i] = shrunk(x[i], t, left[i], right[i]);
    }
}

PF_INLINE real elastic(real x, real left, real right, real l2) {
    return x * ((x > 0 ? right : left) + l2 * x / 2);
}

static double penalty(ptrdiff_t n, const void *x_, const void *left_, const void *right_,
                      const void *l2_, int uniform) {
    const real *x = x_, *left = left_, *right = right_, *l2 = l2_;
    double sum = 0;
    if (uniform) {
        const real least = left[0], greatest = right[0], weight = l2[0];
        PF_SIMD_SUM(sum)
        for (ptrdiff_t i = 0; i < n; i++) sum += elastic(x[i], least, greatest, weight);
    } else {
        PF_SIMD_SUM(sum)
        for (ptrdiff_t i = 0; i < n; i++) sum += elastic(x[i], left[i], right[i], l2[i]);
    }
    return sum;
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

const GenericKernels PF_VARIANT(generic_kernels) = {shrink, penalty, unmap, project};
