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

static void forward(ptrdiff_t height, ptrdiff_t width, const void *panel, void *x_) {
    const real *a = panel; /* At the diagonal, with `height` rows left from there. */
    real *x = x_;
    const ptrdiff_t stride = height;
    for (; width >= GROUP; width -= GROUP, height -= GROUP, a += GROUP * (stride + 1), x += GROUP) {
        x[1] -= a[1] * x[0];
        x[2] -= a[2] * x[0] + a[stride + 2] * x[1];
        x[3] -= a[3] * x[0] + a[stride + 3] * x[1] + a[2 * stride + 3] * x[2];
        subtract_group(height - GROUP, a + GROUP, stride, x, x + GROUP);
    }
    for (; width; width--, height--, a += stride + 1, x++) {
        subtract_column(height - 1, a + 1, x[0], x + 1);
    }
}

static void backward(ptrdiff_t height, ptrdiff_t width, const void *panel, void *x_) {
    real *x = x_;
    ptrdiff_t j = width;
    while (j % GROUP) {
        j--;
        const real *a = (const real *)panel + j * height;
        real total = 0;
        PF_SIMD_SUM(total)
        for (ptrdiff_t i = j + 1; i < height; i++) total += a[i] * x[i];
        x[j] -= total;
    }
    while (j) {
        j -= GROUP;
        const real *a = (const real *)panel + j * height;
        const real *b = a + height, *c = b + height, *d = c + height;
        real ta = 0, tb = 0, tc = 0, td = 0;
        PF_SIMD_SUM(ta, tb, tc, td)
        for (ptrdiff_t i = j + GROUP; i < height; i++) {
            ta += a[i] * x[i];
            tb += b[i] * x[i];
            tc += c[i] * x[i];
            td += d[i] * x[i];
        }
        x[j + 3] -= td;
        x[j + 2] -= tc + c[j + 3] * x[j + 3];
        x[j + 1] -= tb + b[j + 3] * x[j + 3] + b[j + 2] * x[j + 2];
        x[j] -= ta + a[j + 3] * x[j + 3] + a[j + 2] * x[j + 2] + a[j + 1] * x[j + 1];
    }
}

const PanelKernels PF_VARIANT(panel_kernels) = {subtract, forward, backward};
