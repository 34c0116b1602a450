#include "problems/qp/weigh.h"

PF_INLINE real take(Entries entries, real a) {
    if (entries == MAGNITUDES) return real_abs(a);
    if (entries == SQUARES) return a * a;
    if (entries == LOGARITHMS) return a != 0 ? (real)log(real_abs(a)) : (real)0;
    if (entries == PATTERN) return a != 0 ? (real)1 : (real)0;
    return a;
}

/* Rows are taken four at a time, so that the vectors are read once for all four. */
PF_INLINE void weigh_rows(Entries entries, int both, ptrdiff_t rows, ptrdiff_t columns,
                          const real *a, const real *x, const real *y, real *by_row,
                          real *by_column) {
    ptrdiff_t i = 0;
    for (; i + 4 <= rows; i += 4, a += 4 * columns) {
        const real *b = a + columns, *c = b + columns, *d = c + columns;
        const real ya = both ? y[i] : 0, yb = both ? y[i + 1] : 0;
        const real yc = both ? y[i + 2] : 0, yd = both ? y[i + 3] : 0;
        real ta = 0, tb = 0, tc = 0, td = 0;
        PF_SIMD_SUM(ta, tb, tc, td)
        for (ptrdiff_t j = 0; j < columns; j++) {
            const real ea = take(entries, a[j]), eb = take(entries, b[j]);
            const real ec = take(entries, c[j]), ed = take(entries, d[j]);
            ta += ea * x[j];
            tb += eb * x[j];
            tc += ec * x[j];
            td += ed * x[j];
            if (both) by_column[j] += (ea * ya + eb * yb) + (ec * yc + ed * yd);
        }
        by_row[i] = ta;
        by_row[i + 1] = tb;
        by_row[i + 2] = tc;
        by_row[i + 3] = td;
    }
    for (; i < rows; i++, a += columns) {
        const real weight = both ? y[i] : 0;
        real total = 0;
        PF_SIMD_SUM(total)
        for (ptrdiff_t j = 0; j < columns; j++) {
            const real entry = take(entries, a[j]);
            total += entry * x[j];
            if (both) by_column[j] += entry * weight;
        }
        by_row[i] = total;
    }
}

PF_INLINE void weigh_as(Entries entries, ptrdiff_t rows, ptrdiff_t columns, const real *a,
                        const real *x, const real *y, real *by_row, real *by_column) {
    if (!y) {
        weigh_rows(entries, 0, rows, columns, a, x, y, by_row, by_column);
        return;
    }
    for (ptrdiff_t j = 0; j < columns; j++) by_column[j] = 0;
    weigh_rows(entries, 1, rows, columns, a, x, y, by_row, by_column);
}

static void weigh(Entries entries, ptrdiff_t rows, ptrdiff_t columns, const void *a, const void *x,
                  const void *y, void *by_row, void *by_column) {
    switch (entries) { /* Each case is compiled with its own constant. */
    case VALUES: weigh_as(VALUES, rows, columns, a, x, y, by_row, by_column); break;
    case MAGNITUDES: weigh_as(MAGNITUDES, rows, columns, a, x, y, by_row, by_column); break;
    case SQUARES: weigh_as(SQUARES, rows, columns, a, x, y, by_row, by_column); break;
    case LOGARITHMS: weigh_as(LOGARITHMS, rows, columns, a, x, y, by_row, by_column); break;
    case PATTERN: weigh_as(PATTERN, rows, columns, a, x, y, by_row, by_column); break;
    }
}

static void rescale(ptrdiff_t n, double factor, const void *scales_, const void *x_, void *out_) {
    const real *scales = scales_, *x = x_;
    real *out = out_;
    PF_SIMD
    for (ptrdiff_t j = 0; j < n; j++) out[j] = x[j] * ((real)factor * scales[j]);
}

const WeighKernels PF_VARIANT(weigh_kernels) = {weigh, rescale};
