/* The passes over entries of robust PCA and of the graphical lasso.
 *
 * Robust PCA keeps one array, v = s + u, from which the sparse part s and the scaled multiplier u
 * both follow: u = clip(v). Data and state have the variant's precision; all else is double. A NaN
 * in the data x is a missing entry, where u is zero and s is free.
 */
#ifndef PYFAST_MATRIX_KERNELS_H
#define PYFAST_MATRIX_KERNELS_H

#include "simd/variant.h"

typedef struct {
    double bound;      /* alpha / rho */
    double smoothing;  /* sigma / (sigma + 1 / rho), for norms smoothed by sigma */
    double relaxation;
    double carry;      /* rho over the next step's rho */
    double cap;        /* The most that the sums let one residual count. */
} Rule;

/* Sums over the observed entries of r = x - l, of c = clip(r, cap), and of the step's new
 * s and u. */
typedef struct {
    double absolute;      /* |r| */
    double capped;        /* |c| */
    double paired;        /* u c */
    double aligned;       /* u l */
    double infeasible;    /* r^2, where s is zero */
    double multiplier;    /* u^2 */
    double disagreement;  /* (u - what the low-rank half of the step took u to be)^2 */
} Sums;

typedef struct {
    /* out = x - s + u, which the low-rank half of a step shrinks. */
    void (*target)(ptrdiff_t n, const void *x, const void *v, const Rule *rule, double *out);
    /* out = u. Returns the sum of u x. */
    double (*multiplier)(ptrdiff_t n, const void *x, const void *v, const Rule *rule, double *out);
    /* The sparse half, given the low-rank part l. Adds to `sums`; `out` may be `v`. */
    void (*advance)(ptrdiff_t n, const void *x, const void *v, const double *l, const Rule *rule,
                    void *out, void *l_copy, Sums *sums);
    /* Rewrite v for a rho that is 1 / carry times as large. */
    void (*rescale)(ptrdiff_t n, const void *x, void *v, const Rule *rule);
    /* sparse = x - l where s is not zero, and y = rho u; `y` may be `v`. */
    void (*separate)(ptrdiff_t n, const void *x, const void *v, const void *l, const Rule *rule,
                     double rho, void *sparse, void *y);
    /* totals = the squared distances of s, and of u in the units of `rule`, from those of the state
     * w; `w_rule->carry` converts its u. */
    void (*travel)(ptrdiff_t n, const void *x, const void *v, const Rule *rule, const void *w,
                   const Rule *w_rule, double *totals);
    /* totals = the number of observed entries, and the sums of |x| and x^2 over them. */
    void (*survey)(ptrdiff_t n, const void *x, double *totals);
    /* out = the sum of weights[k] times row rows[k] of a matrix with n columns. */
    void (*mix_rows)(ptrdiff_t n, const double *matrix, ptrdiff_t count, const ptrdiff_t *rows,
                     const double *weights, double *out);
} MatrixKernels;

PF_DECLARE_VARIANTS(MatrixKernels, matrix_kernels)

#endif
