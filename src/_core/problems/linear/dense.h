/* Passes over a dense matrix in either order and precision. Columns are centred as they are read,
 * so a large mean costs no digits, and all arithmetic is in double precision. */
#ifndef PYFAST_DENSE_H
#define PYFAST_DENSE_H

#include "simd/variant.h"

/* Some columns of a run of rows. Vectors over rows begin at the tile's first row; vectors over
 * columns have one entry for each listed column. */
typedef struct {
    const void *data; /* The first row's entry in column 0. */
    ptrdiff_t stride; /* From one contiguous column, or row, to the next. */
    ptrdiff_t rows;
    ptrdiff_t count;
    const ptrdiff_t *columns;
    int consecutive;      /* The listed columns are neighbours, in rising order. */
    const double *centre; /* Indexed by column, not by place in the list. */
} Tile;

typedef struct {
    /* first += Xᵀ weights, second += (X∘X)ᵀ weights, cross += Xᵀ t, for consecutive columns */
    void (*moments)(const Tile *tile, const double *weights, const double *t, double *first,
                    double *second, double *cross);
    /* out = X values */
    void (*multiply)(const Tile *tile, const double *values, double *out);
    /* out += Xᵀ t */
    void (*correlate)(const Tile *tile, const double *t, double *out);
    /* panel = diag(scales) X, packed in the order of the source */
    void (*pack)(const Tile *tile, const double *scales, double *panel);
} TileKernels;

typedef struct {
    TileKernels by_column, by_row;
} DenseKernels;

PF_DECLARE_VARIANTS(DenseKernels, dense_kernels)

#endif
