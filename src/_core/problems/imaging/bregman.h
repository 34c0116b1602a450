/* The passes between the transforms of split Bregman. No result depends on `threads`. */
#ifndef PYFAST_IMAGING_BREGMAN_H
#define PYFAST_IMAGING_BREGMAN_H

#include "problems/imaging/norm.h"

/* A block of the state before and after a step: the split variable and its scaled multiplier.
 * With Au the block's image of u, a step forms t = relaxation Au + (1 - relaxation) v + y, and
 * leaves v = prox(t), y = t - v. */
typedef struct {
    const void *v, *y;
    void *new_v, *new_y;
    double relaxation;
} Block;

typedef struct {
    void (*gradient)(const Grid *grid, const void *u, void *out, int threads);
    /* out = scale div(y - v), where a NULL y is zero. */
    void (*pull)(
        const Grid *grid, const void *v, const void *y, double scale, void *out, int threads
    );
    /* A = grad, and prox(t) = kept shrink(t, threshold) by groups. */
    void (*update_slopes)(
        const Grid *grid, Norm norm, const void *u, Block block, double threshold, double kept,
        int threads
    );
    /* A = I, and prox(t) = t - clip(softness t, -threshold, threshold). */
    void (*update_coefficients)(
        ptrdiff_t n, const void *x, Block block, double threshold, double softness
    );
    /* A = I, and prox(t) = clip(t + pull (target - t), lower, upper); `pull` acts only where
     * `observed`, and without a target not at all. */
    void (*update_pixels)(
        ptrdiff_t n, const void *u, Block block, const void *target, const unsigned char *observed,
        double pull, double lower, double upper
    );
    double (*variation)(const Grid *grid, Norm norm, const void *u, int threads);
    /* y += scale grad z, and `mirrored` is y reflected into the ball of this radius. Returns the
     * largest norm in y, and in `excess` the sum of the squared distances from the ball. */
    double (*correct)(
        const Grid *grid, Norm norm, const void *z, double scale, double radius, void *y,
        void *mirrored, double *excess, int threads
    );
    /* One level of the orthonormal Haar transform, or its inverse, along one axis of the corner
     * `box` of every channel. The last of an odd number of samples passes into the averages. */
    void (*haar)(
        const Grid *grid, const ptrdiff_t box[3], int axis, int inverse, const void *x, void *out
    );
    /* x = symbol x + offset on `n` columns of each line, where a NULL offset is zero. The lines of
     * all three are `pitch` apart, and those of the symbol repeat after `period`. */
    void (*weigh)(
        ptrdiff_t lines, ptrdiff_t period, ptrdiff_t pitch, ptrdiff_t first, ptrdiff_t n,
        const void *symbol, const void *offset, void *x
    );
    /* The valid part of a correlation: the sum over the taps of weight times `padded` at that
     * offset. `grid` is the shape of `out`, and `wide` that of `padded`. */
    void (*correlate)(
        const Grid *grid, const Grid *wide, ptrdiff_t taps, const ptrdiff_t *offsets,
        const double *weights, const void *padded, void *out, int threads
    );
} BregmanKernels;

PF_DECLARE_VARIANTS(BregmanKernels, bregman_kernels)

#endif
