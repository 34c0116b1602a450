/* Fast AMA for total-variation denoising: several fused steps in one pass over memory. */
#ifndef PYFAST_IMAGING_SWEEP_H
#define PYFAST_IMAGING_SWEEP_H

#include "problems/imaging/norm.h"

/* Loops load, and discard, the element before a field and the one after `u`. */
enum { MARGIN = 16 };

/* A field p is the multiplier over `weight`, so it lies in the unit ball. */
typedef struct {
    Grid grid;
    Norm norm;
    ptrdiff_t stride; /* From one direction of a field to the next. */
    double weight;
    double step;      /* rho / weight */
    const void *image;
    void *u;       /* Scratch: image + weight div p. */
    void *average; /* A running mean of u, or NULL. */
} Denoising;

/* `count` steps in place, step k with momenta[k] and with shares[k] of the average. */
typedef struct {
    const Denoising *problem;
    void *p, *q; /* The latest field, and the one before. */
    const double *momenta, *shares;
    int count;
    /* For each group of channels. A band must be over 2 `count` + 1 slices thick. */
    ptrdiff_t bands, seams;
} Sweep;

/* The primal point x + offset and the dual point scale p. They are measured in double precision,
 * against the caller's own `data`, which is double if `wide` and has its mean near `centre`. */
typedef struct {
    const Denoising *problem;
    const void *x, *p, *data;
    int wide;
    double scale, centre, offset;
} Pair;

/* What `measure` sums. The last is half the square of u - image - div y. */
enum { MISFIT, VARIATION, DUAL_VALUE, IMBALANCE };

typedef struct {
    Part sweep_bands, sweep_seams; /* Of a Sweep: every band first, and then every seam. */
    Part recover; /* Of a Pair: u = image + weight div p, by spans. */
    Part measure; /* Of a Pair, by the spans of each group of channels. */
} SweepKernels;

/* The axis that carries the wavefront. */
static inline ptrdiff_t outer_length(const Grid *g) { return g->ndim > 1 ? g->shape[0] : 1; }

PF_DECLARE_VARIANTS(SweepKernels, sweep_kernels)

#endif
