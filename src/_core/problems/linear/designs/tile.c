#include "problems/linear/designs/tile.h"

/* The main loops read four lines at once: that keeps more memory requests in flight, and loads the
 * vector that the lines share a quarter as often. A last group of fewer repeats its final line. */

PF_INLINE ptrdiff_t capped(ptrdiff_t k, ptrdiff_t count) { return k < count ? k : count - 1; }
PF_INLINE double or_zero(const double *x, ptrdiff_t k, ptrdiff_t count) {
    return k < count ? x[k] : 0;
}

enum { ENTRIES_A_LINE = 64 / sizeof(real) };

/* ---- Column-major ---- */

PF_INLINE const real *column(const Tile *tile, ptrdiff_t k) {
    return (const real *)tile->data + tile->columns[capped(k, tile->count)] * tile->stride;
}
PF_INLINE double centre(const Tile *tile, ptrdiff_t k) {
    return tile->centre[tile->columns[capped(k, tile->count)]];
}

static void column_moments(const Tile *tile, const double *weights, const double *t, double *first,
                           double *second, double *cross) {
    for (ptrdiff_t k = 0; k < tile->count; k += 2) {
        const real *a = column(tile, k), *b = column(tile, k + 1);
        const double ca = centre(tile, k), cb = centre(tile, k + 1);
        double a1 = 0, a2 = 0, at = 0, b1 = 0, b2 = 0, bt = 0;
        PF_SIMD_SUM(a1, a2, at, b1, b2, bt)
        for (ptrdiff_t i = 0; i < tile->rows; i++) {
            const double x = a[i] - ca, y = b[i] - cb;
            a1 += weights[i] * x, a2 += weights[i] * x * x, at += t[i] * x;
            b1 += weights[i] * y, b2 += weights[i] * y * y, bt += t[i] * y;
        }
        first[k] += a1, second[k] += a2, cross[k] += at;
        if (k + 1 < tile->count) first[k + 1] += b1, second[k + 1] += b2, cross[k + 1] += bt;
    }
}

static void column_multiply(const Tile *tile, const double *values, double *out) {
    const ptrdiff_t count = tile->count;
    for (ptrdiff_t i = 0; i < tile->rows; i++) out[i] = 0;
    for (ptrdiff_t k = 0; k < count; k += 4) {
        const real *a = column(tile, k), *b = column(tile, k + 1);
        const real *c = column(tile, k + 2), *d = column(tile, k + 3);
        const double ca = centre(tile, k), cb = centre(tile, k + 1);
        const double cc = centre(tile, k + 2), cd = centre(tile, k + 3);
        const double va = values[k], vb = or_zero(values, k + 1, count);
        const double vc = or_zero(values, k + 2, count), vd = or_zero(values, k + 3, count);
        PF_SIMD
        for (ptrdiff_t i = 0; i < tile->rows; i++)
            out[i] += va * (a[i] - ca) + vb * (b[i] - cb) + vc * (c[i] - cc) + vd * (d[i] - cd);
    }
}

static void column_correlate(const Tile *tile, const double *t, double *out) {
    for (ptrdiff_t k = 0; k < tile->count; k += 4) {
        const real *a = column(tile, k), *b = column(tile, k + 1);
        const real *c = column(tile, k + 2), *d = column(tile, k + 3);
        const double ca = centre(tile, k), cb = centre(tile, k + 1);
        const double cc = centre(tile, k + 2), cd = centre(tile, k + 3);
        double sa = 0, sb = 0, sc = 0, sd = 0;
        PF_SIMD_SUM(sa, sb, sc, sd)
        for (ptrdiff_t i = 0; i < tile->rows; i++) {
            sa += t[i] * (a[i] - ca), sb += t[i] * (b[i] - cb);
            sc += t[i] * (c[i] - cc), sd += t[i] * (d[i] - cd);
        }
        const double sums[] = {sa, sb, sc, sd};
        for (ptrdiff_t l = 0; l < 4 && k + l < tile->count; l++) out[k + l] += sums[l];
    }
}

static void column_pack(const Tile *tile, RowScales scales, double *panel, ptrdiff_t lead) {
    for (ptrdiff_t k = 0; k < tile->count; k++, panel += lead) {
        const real *x = column(tile, k);
        const double c = centre(tile, k);
        /* A tile's columns are too short for the processor to read ahead by itself. */
        for (ptrdiff_t i = 0; i < tile->rows; i += ENTRIES_A_LINE) PREFETCH(column(tile, k + 2) + i);
        if (scales.roots) {
            const ptrdiff_t output = scales.outputs ? scales.outputs[k] : 0;
            const double *roots = scales.roots + output * scales.pitch;
            PF_SIMD
            for (ptrdiff_t i = 0; i < tile->rows; i++) panel[i] = roots[i] * (x[i] - c);
        } else {
            PF_SIMD
            for (ptrdiff_t i = 0; i < tile->rows; i++) panel[i] = x[i] - c;
        }
    }
}

/* ---- Row-major ---- */

PF_INLINE const real *row(const Tile *tile, ptrdiff_t i) {
    return (const real *)tile->data + capped(i, tile->rows) * tile->stride;
}

/* Runs its body for each place k in the list and its column j, without a gather if it can. */
#define FOR_EACH_COLUMN(tile, SIMD, ...)                                  \
    do {                                                                  \
        const ptrdiff_t count = (tile)->count, *columns = (tile)->columns; \
        if (count && (tile)->consecutive) {                               \
            const ptrdiff_t first_column = columns[0];                    \
            SIMD for (ptrdiff_t k = 0; k < count; k++) {                  \
                const ptrdiff_t j = first_column + k;                     \
                __VA_ARGS__                                               \
            }                                                             \
        } else {                                                          \
            for (ptrdiff_t k = 0; k < count; k++) {                       \
                const ptrdiff_t j = columns[k];                           \
                __VA_ARGS__                                               \
            }                                                             \
        }                                                                 \
    } while (0)

static void row_moments(const Tile *tile, const double *weights, const double *t, double *first,
                        double *second, double *cross) {
    const ptrdiff_t n = tile->rows;
    const double *mean = tile->centre;
    for (ptrdiff_t i = 0; i < n; i += 4) {
        const real *a = row(tile, i), *b = row(tile, i + 1);
        const real *c = row(tile, i + 2), *d = row(tile, i + 3);
        const double wa = weights[i], wb = or_zero(weights, i + 1, n);
        const double wc = or_zero(weights, i + 2, n), wd = or_zero(weights, i + 3, n);
        const double ta = t[i], tb = or_zero(t, i + 1, n);
        const double tc = or_zero(t, i + 2, n), td = or_zero(t, i + 3, n);
        FOR_EACH_COLUMN(tile, PF_SIMD, {
            const double xa = a[j] - mean[j], xb = b[j] - mean[j];
            const double xc = c[j] - mean[j], xd = d[j] - mean[j];
            first[k] += wa * xa + wb * xb + wc * xc + wd * xd;
            second[k] += wa * xa * xa + wb * xb * xb + wc * xc * xc + wd * xd * xd;
            cross[k] += ta * xa + tb * xb + tc * xc + td * xd;
        });
    }
}

static void row_multiply(const Tile *tile, const double *values, double *out) {
    const double *mean = tile->centre;
    for (ptrdiff_t i = 0; i < tile->rows; i += 4) {
        const real *a = row(tile, i), *b = row(tile, i + 1);
        const real *c = row(tile, i + 2), *d = row(tile, i + 3);
        double sa = 0, sb = 0, sc = 0, sd = 0;
        FOR_EACH_COLUMN(tile, PF_SIMD_SUM(sa, sb, sc, sd), {
            sa += values[k] * (a[j] - mean[j]), sb += values[k] * (b[j] - mean[j]);
            sc += values[k] * (c[j] - mean[j]), sd += values[k] * (d[j] - mean[j]);
        });
        const double sums[] = {sa, sb, sc, sd};
        for (ptrdiff_t l = 0; l < 4 && i + l < tile->rows; l++) out[i + l] = sums[l];
    }
}

static void row_correlate(const Tile *tile, const double *t, double *out) {
    const ptrdiff_t n = tile->rows;
    const double *mean = tile->centre;
    for (ptrdiff_t i = 0; i < n; i += 4) {
        const real *a = row(tile, i), *b = row(tile, i + 1);
        const real *c = row(tile, i + 2), *d = row(tile, i + 3);
        const double ta = t[i], tb = or_zero(t, i + 1, n);
        const double tc = or_zero(t, i + 2, n), td = or_zero(t, i + 3, n);
        FOR_EACH_COLUMN(tile, PF_SIMD, {
            out[k] += ta * (a[j] - mean[j]) + tb * (b[j] - mean[j]) + tc * (c[j] - mean[j]) +
                      td * (d[j] - mean[j]);
        });
    }
}

static void row_pack(const Tile *tile, RowScales scales, double *panel, ptrdiff_t lead) {
    const ptrdiff_t n = tile->rows;
    const double *mean = tile->centre;
    for (ptrdiff_t i = 0; scales.outputs && i < n; i++) {
        const real *x = row(tile, i);
        const double *roots = scales.roots + i;
        FOR_EACH_COLUMN(tile, PF_SIMD, {
            panel[i * lead + k] = roots[scales.outputs[k] * scales.pitch] * (x[j] - mean[j]);
        });
    }
    for (ptrdiff_t i = 0; !scales.outputs && i < n; i += 4) {
        const real *x[4];
        double roots[4], *out[4];
        for (int l = 0; l < 4; l++) {
            x[l] = row(tile, i + l), out[l] = panel + capped(i + l, n) * lead;
            roots[l] = scales.roots ? scales.roots[capped(i + l, n)] : 1;
        }
        FOR_EACH_COLUMN(tile, PF_SIMD, {
            const double shift = mean[j];
            for (int l = 0; l < 4; l++) out[l][k] = roots[l] * (x[l][j] - shift);
        });
    }
}

const DenseKernels PF_VARIANT(tile_kernels) = {
    {column_moments, column_multiply, column_correlate, column_pack},
    {row_moments, row_multiply, row_correlate, row_pack},
};
