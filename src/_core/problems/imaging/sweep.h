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

typedef struct {
    double misfit, variation, dual;
} Measures;

typedef struct {
    /* Take `count` steps in place, step k with momenta[k] and with shares[k] of the average. */
    void (*sweep)(
        const Denoising *problem, void *current, void *previous, const double *momenta,
        const double *shares, int count, int threads
    );
    /* u = image + weight div p */
    void (*recover)(const Denoising *problem, const void *p, int threads);
    /* The primal terms at x + offset and the dual at scale p, in double precision, against the
     * caller's own `data`, which is double if `wide` and has its mean near `centre`. */
    Measures (*measure)(
        const Denoising *problem, const void *x, const void *p, double scale, const void *data,
        int wide, double centre, double offset, int threads
    );
} SweepKernels;

PF_DECLARE_VARIANTS(SweepKernels, sweep_kernels)

#endif
