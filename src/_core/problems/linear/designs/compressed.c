#include "problems/linear/designs/compressed.h"

/* Calls a function with or without shifts, so that a copy is compiled for each case. */
#define EITHER_WAY(function, X, ...) \
    ((X)->shifts ? function(*(X), 1, __VA_ARGS__) : function(*(X), 0, __VA_ARGS__))

PF_INLINE double entry(Lines X, int shifted, ptrdiff_t e, ptrdiff_t column) {
    const double x = ((const real *)X.values)[e];
    return shifted ? x - X.shifts[column] : x;
}

/* With this many columns their sums outgrow the cache, so each is asked for some entries ahead. */
enum { MANY_COLUMNS = 1 << 17, AHEAD = 24 };

PF_INLINE ptrdiff_t prefetch_end(Lines X) {
    return X.n_columns > MANY_COLUMNS ? X.starts[X.last] - AHEAD : 0;
}

PF_INLINE Structure sum_rows(Lines X, int shifted, const double *weights, const double *t,
                             ColumnSums *sums) {
    const ptrdiff_t ahead_until = prefetch_end(X);
    int repeated = 0;
    for (ptrdiff_t i = X.first; i < X.last; i++) {
        const double weight = weights[i], ti = t[i];
        const int counts = weight > 0, next_row = (int)i + 1;
        for (ptrdiff_t e = X.starts[i], end = X.starts[i + 1]; e < end; e++) {
            const ptrdiff_t j = X.indices[e];
            if ((size_t)j >= (size_t)X.n_columns) return OUT_OF_RANGE;
            if (e < ahead_until && (size_t)X.indices[e + AHEAD] < (size_t)X.n_columns)
                PREFETCH(sums + X.indices[e + AHEAD]);
            const double x = entry(X, shifted, e, j), weighted = weight * x;
            ColumnSums *sum = sums + j;
            repeated |= sum->next_row == next_row;
            sum->first += weighted, sum->second += weighted * x, sum->cross += ti * x;
            sum->count += counts, sum->next_row = next_row;
        }
    }
    return repeated ? NOT_CANONICAL : WELL_FORMED;
}

static Structure row_sums(const Lines *X, const double *weights, const double *t,
                          ColumnSums *sums) {
    return EITHER_WAY(sum_rows, X, weights, t, sums);
}

static Structure column_sums(const Lines *X, const double *weights, const double *t,
                             ColumnSums *sums) {
    int unsorted = 0;
    for (ptrdiff_t j = X->first; j < X->last; j++) {
        const double shift = X->shifts ? X->shifts[j] : 0;
        ColumnSums sum = {0};
        for (ptrdiff_t e = X->starts[j], end = X->starts[j + 1]; e < end; e++) {
            const ptrdiff_t i = X->indices[e];
            if ((size_t)i >= (size_t)X->n_rows) return OUT_OF_RANGE;
            const double x = entry(*X, 0, e, j) - shift, weighted = weights[i] * x;
            unsorted |= i < sum.next_row;
            sum.first += weighted, sum.second += weighted * x, sum.cross += t[i] * x;
            sum.count += weights[i] > 0, sum.next_row = (int)i + 1;
        }
        sums[j] = sum;
    }
    return unsorted ? NOT_CANONICAL : WELL_FORMED;
}

/* Several outputs are taken this many at a time, which fit in registers. */
enum { LANES = 8 };

PF_INLINE void multiply_lanes(Lines X, int shifted, ptrdiff_t i, const double *W,
                              ptrdiff_t n_outputs, int lanes, double *T) {
    double sums[LANES] = {0};
    for (ptrdiff_t e = X.starts[i], end = X.starts[i + 1]; e < end; e++) {
        const double x = entry(X, shifted, e, X.indices[e]), *w = W + X.indices[e] * n_outputs;
        PF_SIMD
        for (int k = 0; k < lanes; k++) sums[k] += x * w[k];
    }
    for (int k = 0; k < lanes; k++) T[k * X.n_rows + i] = sums[k];
}

PF_INLINE void correlate_lanes(Lines X, int shifted, ptrdiff_t i, const double *T,
                               ptrdiff_t n_outputs, int lanes, double *W) {
    double t[LANES];
    for (int k = 0; k < lanes; k++) t[k] = T[k * X.n_rows + i];
    if (lanes == 1 && t[0] == 0) return; /* The row is held out. */
    for (ptrdiff_t e = X.starts[i], end = X.starts[i + 1]; e < end; e++) {
        const double x = entry(X, shifted, e, X.indices[e]);
        double *w = W + X.indices[e] * n_outputs;
        PF_SIMD
        for (int k = 0; k < lanes; k++) w[k] += x * t[k];
    }
}

/* Runs its body on the outputs from k, with a constant number of `lanes`, until all are covered. */
#define FOR_EACH_LANE_GROUP(n_outputs, ...)                                           \
    do {                                                                              \
        ptrdiff_t k = 0;                                                              \
        for (; k + LANES <= (n_outputs); k += LANES) { const int lanes = LANES; __VA_ARGS__; } \
        if ((n_outputs) & 4) { const int lanes = 4; __VA_ARGS__; k += 4; }            \
        if ((n_outputs) & 2) { const int lanes = 2; __VA_ARGS__; k += 2; }            \
        if ((n_outputs) & 1) { const int lanes = 1; __VA_ARGS__; }                    \
    } while (0)

PF_INLINE double row_dot(Lines X, int shifted, ptrdiff_t i, const double *w) {
    double even = 0, odd = 0;
    ptrdiff_t e = X.starts[i];
    for (const ptrdiff_t end = X.starts[i + 1] - 1; e < end; e += 2) {
        even += entry(X, shifted, e, X.indices[e]) * w[X.indices[e]];
        odd += entry(X, shifted, e + 1, X.indices[e + 1]) * w[X.indices[e + 1]];
    }
    if (e < X.starts[i + 1]) even += entry(X, shifted, e, X.indices[e]) * w[X.indices[e]];
    return even + odd;
}

PF_INLINE void multiply_rows(Lines X, int shifted, const double *W, ptrdiff_t n_outputs,
                             double *T) {
    for (ptrdiff_t i = X.first; i < X.last; i++) {
        if (n_outputs == 1) T[i] = row_dot(X, shifted, i, W);
        else FOR_EACH_LANE_GROUP(
            n_outputs, multiply_lanes(X, shifted, i, W + k, n_outputs, lanes, T + k * X.n_rows));
    }
}

PF_INLINE void correlate_rows(Lines X, int shifted, const double *T, ptrdiff_t n_outputs,
                              double *W) {
    for (ptrdiff_t i = X.first; i < X.last; i++) {
        if (n_outputs == 1) correlate_lanes(X, shifted, i, T, 1, 1, W);
        else FOR_EACH_LANE_GROUP(
            n_outputs, correlate_lanes(X, shifted, i, T + k * X.n_rows, n_outputs, lanes, W + k));
    }
}

static void multiply(const Lines *X, const double *W, ptrdiff_t n_outputs, double *T) {
    EITHER_WAY(multiply_rows, X, W, n_outputs, T);
}

static void correlate(const Lines *X, const double *T, ptrdiff_t n_outputs, double *W) {
    EITHER_WAY(correlate_rows, X, T, n_outputs, W);
}

/* Whether an entry is wanted cannot be foreseen, so a batch of them is listed without a branch. */
static void collect(const Lines *lines, const double *weights, const int *slots, ptrdiff_t *cursors,
                    void *values, int *rows) {
    enum { BATCH = 512 };
    const Lines X = *lines;
    ptrdiff_t hits[BATCH];
    for (ptrdiff_t i = X.first; i < X.last; i++) {
        const ptrdiff_t end = X.starts[i + 1];
        for (ptrdiff_t e = X.starts[i]; e < end && weights[i] > 0;) {
            int count = 0;
            for (const ptrdiff_t stop = end - e < BATCH ? end : e + BATCH; e < stop; e++) {
                hits[count] = e;
                count += slots[X.indices[e]] >= 0;
            }
            for (int k = 0; k < count; k++) {
                const ptrdiff_t place = cursors[slots[X.indices[hits[k]]]]++;
                ((real *)values)[place] = ((const real *)X.values)[hits[k]];
                rows[place] = (int)i;
            }
        }
    }
}

/* Add the products of each entry, from `first` on, with itself and those before it. Two entries at
 * a time halve the loads, and the number of loops whose ends the processor must guess. */
PF_INLINE void add_outer_product(const Entry *row, ptrdiff_t first, ptrdiff_t count,
                                 ptrdiff_t first_new, double *out, ptrdiff_t stride) {
    for (ptrdiff_t a = count - 1; a >= first; a -= 2) {
        double *upper = out + (row[a].slot - first_new) * stride;
        const double x = row[a].value;
        upper[row[a].slot] += x * x;
        if (a == first) {
            for (ptrdiff_t b = 0; b < a; b++) upper[row[b].slot] += x * row[b].value;
            break;
        }
        double *lower = out + (row[a - 1].slot - first_new) * stride;
        const double y = row[a - 1].value;
        for (ptrdiff_t b = 0; b < a; b++) {
            const Entry other = row[b];
            upper[other.slot] += x * other.value;
            lower[other.slot] += y * other.value;
        }
    }
}

static void row_products(const Lines *lines, const int *slots, const Products *products,
                         Entry *row) {
    const Lines X = *lines;
    for (ptrdiff_t i = X.first; i < X.last; i++) {
        const double root = products->roots[i];
        if (root == 0) continue;
        ptrdiff_t count = products->n_ones;
        row[0] = (Entry){root, 0};
        for (ptrdiff_t e = X.starts[i], end = X.starts[i + 1]; e < end; e++) {
            const ptrdiff_t j = X.indices[e];
            const double x = entry(X, X.shifts != NULL, e, j);
            row[count] = (Entry){root * x, products->n_ones + slots[j]};
            count += slots[j] >= 0;
        }
        add_outer_product(row, 0, count, 0, products->out, products->stride);
    }
}

static void column_products(Column *columns, ptrdiff_t count, ptrdiff_t first, ptrdiff_t last,
                            const ptrdiff_t *row_starts, const Products *products, Entry *scratch) {
    const Products P = *products;
    Entry *ends[PRODUCT_STRIP];
    for (ptrdiff_t stop; first < last; first = stop) {
        stop = last - first < PRODUCT_STRIP ? last : first + PRODUCT_STRIP;
        for (ptrdiff_t i = first; i < stop; i++) {
            Entry *row = scratch + (row_starts[i] - row_starts[first]);
            for (ptrdiff_t c = 0; c < P.n_ones; c++) row[c] = (Entry){P.roots[c * P.n_rows + i], c};
            ends[i - first] = row + P.n_ones;
        }
        for (ptrdiff_t a = 0; a < count; a++) {
            const Column x = columns[a];
            const real *values = x.values;
            const double *roots = P.roots + (P.outputs ? P.outputs[a] * P.n_rows : 0);
            ptrdiff_t k = 0;
            for (; k < x.count && x.rows[k] < stop; k++)
                *ends[x.rows[k] - first]++ =
                    (Entry){roots[x.rows[k]] * (values[k] - x.shift), P.n_ones + a};
            columns[a].values = values + k, columns[a].rows += k, columns[a].count -= k;
        }
        for (ptrdiff_t i = first; i < stop; i++) {
            const Entry *row = scratch + (row_starts[i] - row_starts[first]);
            const ptrdiff_t length = ends[i - first] - row;
            ptrdiff_t first_new = P.first_new ? length : 0;
            while (first_new && row[first_new - 1].slot >= P.first_new) first_new--;
            add_outer_product(row, first_new, length, P.first_new, P.out, P.stride);
        }
    }
}

const CompressedKernels PF_VARIANT(compressed_kernels) = {
    row_sums, column_sums, multiply, correlate, collect, row_products, column_products,
};
