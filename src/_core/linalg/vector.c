#include "linalg/vector.h"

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

static void difference(ptrdiff_t n, double a, const void *x_, const void *y_, void *out_) {
    const real *x = x_, *y = y_;
    real *out = out_;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) out[i] = (real)a * (x[i] - y[i]);
}

static void add_products(ptrdiff_t n, const void *x_, const void *y_, void *out_) {
    const real *x = x_, *y = y_;
    real *out = out_;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) out[i] += x[i] * y[i];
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

static void absorb(ptrdiff_t n, void *column_, void *vectors, ptrdiff_t count, ptrdiff_t stride) {
    real *column = column_, *x = vectors;
    for (ptrdiff_t k = 0; k < count; k++, x += stride) {
        const real length = real_sqrt(column[0] * column[0] + x[0] * x[0]);
        const real cosine = column[0] / length, sine = x[0] / length;
        column[0] = length;
        PF_SIMD
        for (ptrdiff_t i = 1; i < n; i++) {
            const real kept = column[i];
            column[i] = cosine * kept + sine * x[i];
            x[i] = cosine * x[i] - sine * kept;
        }
    }
}

const VectorKernels PF_VARIANT(vector_kernels) = {
    dot, squared_distance, combine, extrapolate, difference, add_products, normal, absorb,
};
