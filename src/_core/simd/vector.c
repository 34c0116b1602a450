#include "simd/vector.h"

/* A sum runs over the two halves of its vectors at once, so that one addition need not wait for
 * the one before it. */

static double dot(ptrdiff_t n, const void *x_, const void *y_) {
    const real *x = x_, *y = y_;
    const ptrdiff_t half = n / 2;
    double low = 0, high = 0;
    PF_SIMD_SUM(low, high)
    for (ptrdiff_t i = 0; i < half; i++) {
        low += (double)x[i] * y[i];
        high += (double)x[half + i] * y[half + i];
    }
    return low + high + (n % 2 ? (double)x[n - 1] * y[n - 1] : 0);
}

PF_INLINE double square(double x) { return x * x; }

static double squared_distance(ptrdiff_t n, const void *x_, const void *y_) {
    const real *x = x_, *y = y_;
    const ptrdiff_t half = n / 2;
    double low = 0, high = 0;
    PF_SIMD_SUM(low, high)
    for (ptrdiff_t i = 0; i < half; i++) {
        low += square(x[i] - y[i]);
        high += square(x[half + i] - y[half + i]);
    }
    return low + high + (n % 2 ? square(x[n - 1] - y[n - 1]) : 0);
}

static void combine(ptrdiff_t n, double a, const void *x_, double b, const void *y_, void *out_) {
    const real *x = x_, *y = y_;
    real *out = out_;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) out[i] = (real)a * x[i] + (real)b * y[i];
}

static void extrapolate(ptrdiff_t n, const void *x_, const void *y_, double momentum, void *out_) {
    const real *x = x_, *y = y_;
    real *out = out_;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) out[i] = x[i] + (real)momentum * (x[i] - y[i]);
}

const VectorKernels PF_VARIANT(vector_kernels) = {dot, squared_distance, combine, extrapolate};
