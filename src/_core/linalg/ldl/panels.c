#include "linalg/ldl/panels.h"

/* Columns are taken four at a time, so that the vector is read once for all four. */
enum { GROUP = 4 };

PF_INLINE void subtract_group(ptrdiff_t height, const real *a, ptrdiff_t stride, const real *x,
                              real *y) {
    const real *b = a + stride, *c = b + stride, *d = c + stride;
    const real xa = x[0], xb = x[1], xc = x[2], xd = x[3];
    PF_SIMD
    for (ptrdiff_t i = 0; i < height; i++) {
        y[i] -= (xa * a[i] + xb * b[i]) + (xc * c[i] + xd * d[i]);
    }
}

PF_INLINE void subtract_column(ptrdiff_t height, const real *a, real x, real *y) {
    PF_SIMD
    for (ptrdiff_t i = 0; i < height; i++) y[i] -= x * a[i];
}

static void subtract(ptrdiff_t height, ptrdiff_t width, const void *a_, ptrdiff_t stride,
                     const void *x_, void *y) {
    const real *a = a_, *x = x_;
    ptrdiff_t j = 0;
    for (; j + GROUP <= width; j += GROUP) subtract_group(height, a + j * stride, stride, x + j, y);
    for (; j < width; j++) subtract_column(height, a + j * stride, x[j], y);
}

/* The reciprocal does not wait for x, as a division would. */
PF_INLINE real over_pivot(real x, const real *pivot, int is_unit) {
    return is_unit ? x : x * (1 / *pivot);
}

/* `a` is at the diagonal, with `height` rows left from there. */
PF_INLINE void substitute_down(ptrdiff_t height, ptrdiff_t width, const real *a, ptrdiff_t stride,
                               int is_unit, real *x) {
    for (; width >= GROUP; width -= GROUP, height -= GROUP, a += GROUP * (stride + 1), x += GROUP) {
        const real *b = a + stride, *c = b + stride, *d = c + stride;
        x[0] = over_pivot(x[0], a, is_unit);
        x[1] = over_pivot(x[1] - a[1] * x[0], b + 1, is_unit);
        x[2] = over_pivot(x[2] - (a[2] * x[0] + b[2] * x[1]), c + 2, is_unit);
        x[3] = over_pivot(x[3] - (a[3] * x[0] + b[3] * x[1] + c[3] * x[2]), d + 3, is_unit);
        subtract_group(height - GROUP, a + GROUP, stride, x, x + GROUP);
    }
    for (; width; width--, height--, a += stride + 1, x++) {
        x[0] = over_pivot(x[0], a, is_unit);
        subtract_column(height - 1, a + 1, x[0], x + 1);
    }
}

PF_INLINE void substitute_up(ptrdiff_t height, ptrdiff_t width, const real *panel, ptrdiff_t stride,
                             int is_unit, real *x) {
    ptrdiff_t j = width;
    while (j % GROUP) {
        j--;
        const real *a = panel + j * stride;
        real total = 0;
        PF_SIMD_SUM(total)
        for (ptrdiff_t i = j + 1; i < height; i++) total += a[i] * x[i];
        x[j] = over_pivot(x[j] - total, a + j, is_unit);
    }
    while (j) {
        j -= GROUP;
        const real *a = panel + j * stride, *b = a + stride, *c = b + stride, *d = c + stride;
        real ta = 0, tb = 0, tc = 0, td = 0;
        PF_SIMD_SUM(ta, tb, tc, td)
        for (ptrdiff_t i = j + GROUP; i < height; i++) {
            ta += a[i] * x[i];
            tb += b[i] * x[i];
            tc += c[i] * x[i];
            td += d[i] * x[i];
        }
        x[j + 3] = over_pivot(x[j + 3] - td, d + j + 3, is_unit);
        tc += c[j + 3] * x[j + 3];
        x[j + 2] = over_pivot(x[j + 2] - tc, c + j + 2, is_unit);
        tb = tb + b[j + 3] * x[j + 3] + b[j + 2] * x[j + 2];
        x[j + 1] = over_pivot(x[j + 1] - tb, b + j + 1, is_unit);
        ta = ta + a[j + 3] * x[j + 3] + a[j + 2] * x[j + 2] + a[j + 1] * x[j + 1];
        x[j] = over_pivot(x[j] - ta, a + j, is_unit);
    }
}

static void forward(ptrdiff_t height, ptrdiff_t width, const void *panel, void *x) {
    substitute_down(height, width, panel, height, 1, x);
}

static void backward(ptrdiff_t height, ptrdiff_t width, const void *panel, void *x) {
    substitute_up(height, width, panel, height, 1, x);
}

static void solve(ptrdiff_t order, const void *lower, ptrdiff_t stride, void *x) {
    substitute_down(order, order, lower, stride, 0, x);
    substitute_up(order, order, lower, stride, 0, x);
}

const PanelKernels PF_VARIANT(panel_kernels) = {subtract, forward, backward, solve};
