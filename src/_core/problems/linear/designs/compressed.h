/* Passes over a matrix in compressed rows or columns, as SciPy stores it. Sums are in float64. */
#ifndef PYFAST_COMPRESSED_H
#define PYFAST_COMPRESSED_H

#include "problems/linear/designs/column.h"

/* The lines from `first` up to `last`. A line is a row of CSR, or a column of CSC. */
typedef struct {
    const void *values;
    const int *indices;
    const long long *starts;
    const double *shifts; /* Taken from each stored entry of a column; NULL for none. */
    ptrdiff_t n_rows, n_columns, first, last;
} Lines;

/* The sums over one column, side by side so that an entry touches one cache line. */
typedef struct {
    double first, second, cross; /* Σ weight·x, Σ weight·x² and Σ t·x. */
    int count;                   /* Of the entries in rows that have weight. */
    int next_row;                /* One past the last row that had an entry. */
} ColumnSums;

typedef enum { WELL_FORMED, NOT_CANONICAL, OUT_OF_RANGE } Structure;

/* A stored entry of one row, and the place of its column in a Gram block. */
typedef struct {
    double value;
    ptrdiff_t slot;
} Entry;

/* The sums Σᵢ zᵢₐ·zᵢᵦ for zᵢₐ = xᵢₐ·roots[outputs[a]·n_rows + i]. The first `n_ones` columns are
 * ones, and column c of those has output c. The new columns of the block go to `out`. */
typedef struct {
    const double *roots;
    const ptrdiff_t *outputs; /* NULL for zeros. */
    ptrdiff_t n_rows, n_ones, first_new;
    double *out;
    ptrdiff_t stride;
} Products;

enum { PRODUCT_STRIP = 1024 }; /* Rows that are turned from columns into rows at once. */

typedef struct {
    /* Add to each column's sums. They are the first to read the indices, and so check them. */
    Structure (*row_sums)(const Lines *, const double *weights, const double *t, ColumnSums *);
    Structure (*column_sums)(const Lines *, const double *weights, const double *t, ColumnSums *);

    /* The rest read rows. W has a row for each column, and T a row for each output. */
    /* T = (XW)ᵀ, and W += XᵀTᵀ. */
    void (*multiply)(const Lines *, const double *W, ptrdiff_t n_outputs, double *T);
    void (*correlate)(const Lines *, const double *T, ptrdiff_t n_outputs, double *W);
    /* Copy the entries, in rows that have weight, of each column j with slots[j] ≥ 0 to the place
     * cursors[slots[j]], which moves on. */
    void (*collect)(const Lines *, const double *weights, const int *slots, ptrdiff_t *cursors,
                    void *values, int *rows);
    /* Products of the columns that have slots. Each lands on either side of the diagonal. */
    void (*row_products)(const Lines *, const int *slots, const Products *, Entry *scratch);

    /* Products of gathered columns over the rows from `first` up to `last`, above the diagonal.
     * Row i has row_starts[i + 1] − row_starts[i] entries, the ones included. The columns are used
     * up, and must begin at or after `first`. */
    void (*column_products)(Column *, ptrdiff_t count, ptrdiff_t first, ptrdiff_t last,
                            const ptrdiff_t *row_starts, const Products *, Entry *scratch);
} CompressedKernels;

PF_DECLARE_VARIANTS(CompressedKernels, compressed_kernels)

#endif
