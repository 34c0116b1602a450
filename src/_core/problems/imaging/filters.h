/* The passes inside the linear operators of imaging: blurs, coils and wavelets. */
#ifndef PYFAST_IMAGING_FILTERS_H
#define PYFAST_IMAGING_FILTERS_H

#include "simd/grid.h"

/* An image within a larger array, the frame, which has margins no wider than the image. */
typedef struct {
    Grid grid;
    ptrdiff_t shape[MOST_AXES], margin[MOST_AXES];
    ptrdiff_t stride[MOST_AXES]; /* Of the frame's channels, and then of each axis but the last. */
    /* 0 for a real frame. A complex one has no margins, and each of its channels holds 1 of the
     * image's, as its real part, or 2. */
    int parts;
    int extends; /* The margins continue the image, as the grid's boundary says, or else are 0. */
    void *image, *frame;
} Framing;

/* out[i] = the sum over the taps of weight times x[i + offset]. Items are spans. */
typedef struct {
    ptrdiff_t size, taps;
    const ptrdiff_t *offsets;
    const void *weights, *x;
    void *out;
} Correlation;

/* Complex vectors of `size` reals: `factors` holds `count` of them. Items are spans. */
typedef struct {
    ptrdiff_t size, count;
    const void *factors, *x;
    void *out;
} Modulation;

/* The complex numbers of an array of `size` reals that start at rising `places`. */
typedef struct {
    ptrdiff_t size, count;
    const ptrdiff_t *places;
    void *array, *samples;
} Sampling;

enum { LONGEST_FILTER = 128 };

/* One level of a periodised orthogonal filter bank, or its inverse, along one axis of the corner
 * `box` of every channel. The last of an odd number of samples passes into the averages. An axis
 * of -1 copies the corner. Items are the corner's lines. */
typedef struct {
    Grid grid;
    ptrdiff_t box[MOST_AXES];
    int axis, inverse, length;
    const void *filters; /* Low-pass, then high-pass, as PyWavelets decomposes with them. */
    const void *x;
    void *out;
} Halving;

typedef struct {
    Part frame;   /* From the image to the frame, by the frame's lines. */
    Part unframe; /* Its adjoint, by the image's lines. */
    Part correlate;
    Part modulate;   /* out[k] = factors[k] x. With one factor, `out` may be x. */
    Part demodulate; /* Its adjoint. */
    Part sample, unsample; /* Items are samples. */
    Part halve;
} FilterKernels;

PF_DECLARE_VARIANTS(FilterKernels, filter_kernels)

#endif
