/* The passes over entries of robust PCA.
 *
 * Robust PCA keeps one array, v = s + u, from which the sparse part s and the scaled multiplier u
 * both follow: u = clip(v). Data and state have the variant's precision; all else is double. A NaN
 * in the data x is a missing entry, where u is zero and s is free.
 */
#ifndef PYFAST_ROBUST_PCA_KERNELS_H
#define PYFAST_ROBUST_PCA_KERNELS_H

#include "simd/variant.h"

/* The parameters of the sparse half of a step. */
typedef struct {
    double bound;      /* alpha / rho */
    double smoothing;  /* sigma / (sigma + 1 / rho), for norms smoothed by sigma */
    double relaxation;
    double carry;      /* rho over the next step's rho */
    double cap;        /* The most that the sums let one residual count. */
} SparseStep;

/* ResidualSums over the observed entries of r = x - l, of c = clip(r, cap), and of the step's new
 * s and u. */
typedef struct {
    double absolute;      /* |r| */
    double capped;        /* |c| */
    double paired;        /* u c */
    double aligned;       /* u l */
    double infeasible;    /* r^2, where s is zero */
    double multiplier;    /* u^2 */
    double disagreement;  /* (u - what the low-rank half of the step took u to be)^2 */
} ResidualSums;

typedef struct {
    /* out = x - s + u, which the low-rank half of a step shrinks. */
    void (*target)(ptrdiff_t n, const void *x, const void *v, const SparseStep *rule, double *out);
    /* out = u. Returns the sum of u x. */
    double (*multiplier)(ptrdiff_t n, const void *x, const void *v, const SparseStep *rule,
                         double *out);
    /* The sparse half, given the low-rank part l. Adds to `sums`; `out` may be `v`. */
    void (*advance)(ptrdiff_t n, const void *x, const void *v, const double *l,
                    const SparseStep *rule, void *out, void *l_copy, ResidualSums *sums);
    /* Rewrite v for a rho that is 1 / carry times as large. */
    void (*rescale)(ptrdiff_t n, const void *x, void *v, const SparseStep *rule);
    /* sparse = x - l where s is not zero, and y = rho u; `y` may be `v`. */
    void (*separate)(ptrdiff_t n, const void *x, const void *v, const void *l,
                     const SparseStep *rule, double rho, void *sparse, void *y);
    /* totals = the squared distances of s, and of u in the units of `rule`, from those of the state
     * w; `w_rule->carry` converts its u. */
    void (*travel)(ptrdiff_t n, const void *x, const void *v, const SparseStep *rule, const void *w,
                   const SparseStep *w_rule, double *totals);
    /* totals = the number of observed entries, and the sums of |x| and x^2 over them. */
    void (*survey)(ptrdiff_t n, const void *x, double *totals);
} EntryKernels;

PF_DECLARE_VARIANTS(EntryKernels, entry_kernels)

#endif
