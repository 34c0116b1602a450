/* Each loss and its derivatives, on a strip of rows. */
#ifndef PYFAST_LIKELIHOODS_H
#define PYFAST_LIKELIHOODS_H

#include "simd/variant.h"

enum { STRIP = 512 }; /* The most rows in a strip. */

/* Arrays have a line for each output, `pitch` apart. With row weights s, the Hessian of one row's
 * loss is diag(curvature) − coupling·couplingᵀ. */
typedef struct {
    ptrdiff_t rows, n_outputs, pitch;
    const double *y, *weights;
    double *residual;  /* Holds the linear predictor η on entry, and −s·loss′ on return. */
    double *curvature; /* Not written by the squared loss, whose curvature is s. */
    double *coupling;  /* NULL unless the outputs interact. */
    double ceiling;    /* The most that a classifier's loss on one row counts for. */
} Strip;

typedef struct {
    double loss;    /* Σ s·loss. */
    double pearson; /* Σ s·(y − μ)²/variance(μ), which bounds the divergence of y from μ. */
} LossSums;

typedef LossSums (*Likelihood)(const Strip *);

typedef struct {
    Likelihood squared, logistic, multinomial, poisson;
    /* out = x + constant + y, where y may be NULL. */
    void (*shift)(ptrdiff_t n, const double *x, double constant, const double *y, double *out);
    double (*sum)(ptrdiff_t n, const double *x);
    void (*root)(ptrdiff_t n, const double *x, double *out);
    /* residual = H·residual, and residual −= H·step for a step that is the same on every row. */
    void (*apply_hessian)(const Strip *);
    void (*subtract_hessian)(const Strip *, const double *step);
} LikelihoodKernels;

PF_DECLARE_VARIANTS(LikelihoodKernels, likelihood_kernels)

#endif
