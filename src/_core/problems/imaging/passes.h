/* The pointwise passes of split Bregman and of its dual bound. An input that is NULL is zero. */
#ifndef PYFAST_IMAGING_PASSES_H
#define PYFAST_IMAGING_PASSES_H

#include "problems/imaging/norm.h"

/* A term's split variable and scaled multiplier, before and after a step, which may be in place.
 * With x = Au, a step forms t = relaxation x + (1 - relaxation) v + y, and leaves v = prox(t) and
 * y = t - v. */
typedef struct {
    const void *v, *y;
    void *new_v, *new_y;
    double relaxation;
} Block;

/* What the `measure` kernels sum: the function at x, then <x, y>, |x|², |v|², |y|², |x - v|²,
 * and what the entries of a loss have beyond its cap. */
enum { VALUE, PRODUCT, X_SQUARED, V_SQUARED, Y_SQUARED, RESIDUAL, EXCESS };

/* A sum of Euclidean norms of x, or of its differences. Items are the spans of each group. */
typedef struct {
    Grid grid;
    Norm norm;
    int differences;
    const void *x;
    void *out;
    Block block;
    double radius; /* Of the ball that holds y. */
    double scale;
    double softness, kept; /* prox(t) = kept (t - the projection of softness t on the ball). */
    double knee; /* Shorter vectors have the Huber function's quadratic value. */
} NormPass;

/* The last is no loss, but holds an entry at 0 where `data` is 1 and not 0. */
typedef enum { NO_NOISE, GAUSSIAN, POISSON, IMPULSE, HELD_AT_ZERO } Noise;

/* The negative log-likelihood of `data` where `observed`, within a box. Items are spans. */
typedef struct {
    ptrdiff_t size;
    Noise noise;
    const void *data;
    const unsigned char *observed; /* NULL for everywhere. */
    double lower, upper, cap;
    const void *x;
    Block block;
    double scale;
    const void *lead; /* A step leaves new_lead = (1 - relaxation) lead + y - new_y. */
    void *new_lead;
} LossPass;

/* out = clip(a x + b y + constant, lower, upper). Items are spans. */
typedef struct {
    ptrdiff_t size;
    double a, b, constant, lower, upper;
    const void *x, *y;
    void *out;
} Blend;

enum { POSITIVE, NEGATIVE, SQUARED };

/* A spectrum x of `pitch` numbers a line, with the symbol
 *
 *     S = weight gain² + slope L + ridge,    L = line_symbol[line] + column_symbol[column].
 *
 * The gain repeats after `gain_lines`, and the Laplacian L after `lines`. Items are the spans of
 * each line. `multiplicity` is how many coefficients of the whole spectrum a column stands for. */
typedef struct {
    ptrdiff_t pitch, lines, gain_lines;
    const void *gain, *line_symbol, *column_symbol, *multiplicity;
    double weight, slope, ridge;
    const void *target;
    void *x;
    void *other;
    double relaxation, smoothing;
} SpectralPass;

enum { ALIGNMENT, CURVATURE };

typedef struct {
    /* out = x + scale div(y - v), for a NormPass whose items are all the spans. */
    Part pull;
    /* The step of a block, which sums |new_v - v|². For a loss, `scale` is 1 / rho. */
    Part update_norm, update_loss;
    Part measure_norm, measure_loss;
    /* Add scale x, or its differences, to `out`. Give the highest squared length in the sum, and
     * its Y_SQUARED. Then reflect it into the ball. */
    Part correct_norm;
    /* Minus the conjugate of the loss, at scale x. */
    Part dual_loss;
    Part blend;
    /* Subtract a Blend's x from its `out`, but let no entry change its sign unless y is 1 there. */
    Part absorb;
    /* The POSITIVE and NEGATIVE parts of a Blend's x, its SQUARED norm, and its range with 0. */
    Part totals;
    /* x = (x + weight gain target) / S, and other = relaxation gain x + (1 - relaxation) target.
     * It sums |other - target|². */
    Part solve;
    /* Sum half the square of r = gain x - target. Then other = x, and x = gain r. */
    Part misfit;
    /* With `other` as the anchor a, and r = gain a - target (0 without a target):
     * x = (x + gain r + smoothing L a) / S, and a -= x. For the new a it sums the ALIGNMENT
     * <r, target>, and the CURVATURE |r|² + smoothing <a, L a>. */
    Part restore;
} PassKernels;

PF_DECLARE_VARIANTS(PassKernels, pass_kernels)

#endif
