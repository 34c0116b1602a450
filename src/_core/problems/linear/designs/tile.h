/* Products with part of a dense matrix, which is centred as it is read. Sums are in float64. */
#ifndef PYFAST_TILE_H
#define PYFAST_TILE_H

#include "problems/linear/designs/column.h"

/* Some consecutive rows, and a list of columns. Vectors over the columns follow that list. */
typedef struct {
    const void *data; /* The tile's first row, at the matrix's first column. */
    ptrdiff_t stride; /* From one line of the matrix to the next. */
    ptrdiff_t rows, count;
    const ptrdiff_t *columns;
    int consecutive;      /* Each column in the list is the one after the last. */
    const double *centre; /* Indexed by the matrix's columns. */
} Tile;

/* Factors on a tile's rows. Column k takes those at roots + outputs[k]·pitch. Without `outputs`
 * every column takes the first, and without `roots` none does. */
typedef struct {
    const double *roots;
    const ptrdiff_t *outputs;
    ptrdiff_t pitch;
} RowScales;

typedef struct {
    /* Add Σ weight·x, Σ weight·x² and Σ t·x for each column. */
    void (*moments)(const Tile *, const double *weights, const double *t, double *first,
                    double *second, double *cross);
    /* out = X·values. */
    void (*multiply)(const Tile *, const double *values, double *out);
    /* out += Xᵀt. */
    void (*correlate)(const Tile *, const double *t, double *out);
    /* Copy the scaled tile, in the matrix's own order, with `lead` from one line to the next. */
    void (*pack)(const Tile *, RowScales, double *panel, ptrdiff_t lead);
} TileKernels;

typedef struct {
    TileKernels by_column, by_row;
} DenseKernels;

PF_DECLARE_VARIANTS(DenseKernels, tile_kernels)

#endif
