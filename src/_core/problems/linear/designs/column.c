#include "problems/linear/designs/column.h"

/* Sums a term over the column's entries x and their rows i. Several partial sums hide the time that
 * one addition must wait for the last. */
#define SUM_OVER_ENTRIES(column, term)                                     \
    do {                                                                   \
        const real *values = (column)->values;                             \
        const int *rows = (column)->rows;                                  \
        const ptrdiff_t count = (column)->count, part = count / 4;         \
        const double shift = (column)->shift;                              \
        double a = 0, b = 0, c = 0, d = 0;                                 \
        if (rows) {                                                        \
            for (ptrdiff_t k = 0; k < 4 * part; k += 4) {                  \
                ADD_TERM(a, k, rows[k], term);                             \
                ADD_TERM(b, k + 1, rows[k + 1], term);                     \
                ADD_TERM(c, k + 2, rows[k + 2], term);                     \
                ADD_TERM(d, k + 3, rows[k + 3], term);                     \
            }                                                              \
        } else {                                                           \
            PF_SIMD_SUM(a, b, c, d)                                        \
            for (ptrdiff_t k = 0; k < part; k++) {                         \
                ADD_TERM(a, k, k, term);                                   \
                ADD_TERM(b, k + part, k + part, term);                     \
                ADD_TERM(c, k + 2 * part, k + 2 * part, term);             \
                ADD_TERM(d, k + 3 * part, k + 3 * part, term);             \
            }                                                              \
        }                                                                  \
        for (ptrdiff_t k = 4 * part; k < count; k++)                       \
            ADD_TERM(a, k, rows ? rows[k] : k, term);                      \
        sum = (a + b) + (c + d);                                           \
    } while (0)

#define ADD_TERM(total, entry, row, term)       \
    do {                                        \
        const double x = values[entry] - shift; \
        const ptrdiff_t i = (row);              \
        total += (term);                        \
    } while (0)

static double dot(const Column *column, const double *weights, const double *t) {
    double sum;
    if (weights) SUM_OVER_ENTRIES(column, x * weights[i] * t[i]);
    else SUM_OVER_ENTRIES(column, x * t[i]);
    return column->scale * sum;
}

static double square(const Column *column, const double *weights, const double *other) {
    double sum;
    if (other) SUM_OVER_ENTRIES(column, x * x * weights[i] * other[i]);
    else SUM_OVER_ENTRIES(column, x * x * weights[i]);
    return column->scale * column->scale * sum;
}

static void add(const Column *column, double factor, const double *weights, double *t) {
    const real *values = column->values;
    const int *rows = column->rows;
    const ptrdiff_t count = column->count;
    const double shift = column->shift, a = factor * column->scale;
    if (rows && weights) {
        for (ptrdiff_t k = 0; k < count; k++)
            t[rows[k]] += a * (values[k] - shift) * weights[rows[k]];
    } else if (rows) {
        for (ptrdiff_t k = 0; k < count; k++) t[rows[k]] += a * (values[k] - shift);
    } else if (weights) {
        PF_SIMD
        for (ptrdiff_t i = 0; i < count; i++) t[i] += a * (values[i] - shift) * weights[i];
    } else {
        PF_SIMD
        for (ptrdiff_t i = 0; i < count; i++) t[i] += a * (values[i] - shift);
    }
}

/* The first column is in cache from its own product, so adding it hides the wait for the second. */
PF_INLINE double add_and_sum(const real *x, double a, const double *weights, const real *y,
                             ptrdiff_t count, double *t) {
    const ptrdiff_t half = count / 2;
    double low = 0, high = 0;
    PF_SIMD_SUM(low, high)
    for (ptrdiff_t i = 0; i < half; i++) {
        const ptrdiff_t k = i + half;
        low += y[i] * (t[i] += a * x[i] * (weights ? weights[i] : 1));
        high += y[k] * (t[k] += a * x[k] * (weights ? weights[k] : 1));
    }
    for (ptrdiff_t i = 2 * half; i < count; i++)
        low += y[i] * (t[i] += a * x[i] * (weights ? weights[i] : 1));
    return low + high;
}

static double add_then_dot(const Column *first, double factor, const double *weights,
                           const Column *second, double *t) {
    const real *x = first->values, *y = second->values;
    const double a = factor * first->scale;
    return second->scale * (weights ? add_and_sum(x, a, weights, y, first->count, t)
                                    : add_and_sum(x, a, NULL, y, first->count, t));
}

const ColumnKernels PF_VARIANT(column_kernels) = {dot, add, square, add_then_dot};
