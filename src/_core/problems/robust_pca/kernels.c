#include "problems/robust_pca/kernels.h"

PF_INLINE double observed(double x, double value) { return x == x ? value : 0; }

PF_INLINE double within(double x, double bound) {
    const double above = x < -bound ? -bound : x;
    return above > bound ? bound : above;
}

PF_INLINE double multiplier_of(double x, double v, SparseStep rule) {
    return observed(x, within((1 - rule.smoothing) * v, rule.bound));
}

PF_INLINE int is_outlier(double v, SparseStep rule) {
    return fabs((1 - rule.smoothing) * v) > rule.bound;
}

static void target(ptrdiff_t n, const void *x_, const void *v_, const SparseStep *rule_,
                   double *out) {
    const real *x = x_, *v = v_;
    const SparseStep rule = *rule_;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++)
        out[i] = observed(x[i], x[i]) - v[i] + 2 * multiplier_of(x[i], v[i], rule);
}

static double multiplier(ptrdiff_t n, const void *x_, const void *v_, const SparseStep *rule_,
                         double *out) {
    const real *x = x_, *v = v_;
    const SparseStep rule = *rule_;
    double paired = 0;
    PF_SIMD_SUM(paired)
    for (ptrdiff_t i = 0; i < n; i++) {
        out[i] = multiplier_of(x[i], v[i], rule);
        paired += out[i] * observed(x[i], x[i]);
    }
    return paired;
}

static void advance(ptrdiff_t n, const void *x_, const void *v_, const double *l,
                    const SparseStep *rule_, void *out_, void *l_copy_, ResidualSums *sums) {
    const real *x = x_, *v = v_;
    real *out = out_, *l_copy = l_copy_;
    const SparseStep rule = *rule_;
    double absolute = 0, capped = 0, paired = 0, aligned = 0;
    double infeasible = 0, squares = 0, disagreement = 0;
    PF_SIMD_SUM(absolute, capped, paired, aligned, infeasible, squares, disagreement)
    for (ptrdiff_t i = 0; i < n; i++) {
        const double datum = x[i], state = v[i], u = multiplier_of(datum, state, rule);
        /* What the shrinkage took from its target: the low-rank half's multiplier. */
        const double taken = (1 - rule.smoothing) * (observed(datum, datum) - state + 2 * u - l[i]);
        const double next = state + rule.relaxation * (taken - u);
        const double next_u = multiplier_of(datum, next, rule);
        const double r = observed(datum, datum - l[i]);
        out[i] = (real)(next + (rule.carry - 1) * next_u);
        l_copy[i] = (real)l[i];
        absolute += fabs(r);
        capped += fabs(within(r, rule.cap));
        paired += next_u * within(r, rule.cap);
        aligned += next_u * l[i];
        infeasible += is_outlier(next, rule) ? 0 : r * r;
        squares += next_u * next_u;
        disagreement += (next_u - taken) * (next_u - taken);
    }
    sums->absolute += absolute;
    sums->capped += capped;
    sums->paired += paired;
    sums->aligned += aligned;
    sums->infeasible += infeasible;
    sums->multiplier += squares;
    sums->disagreement += disagreement;
}

static void rescale(ptrdiff_t n, const void *x_, void *v_, const SparseStep *rule_) {
    const real *x = x_;
    real *v = v_;
    const SparseStep rule = *rule_;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++)
        v[i] = (real)(v[i] + (rule.carry - 1) * multiplier_of(x[i], v[i], rule));
}

static void separate(ptrdiff_t n, const void *x_, const void *v_, const void *l_,
                     const SparseStep *rule_, double rho, void *sparse_, void *y_) {
    const real *x = x_, *v = v_, *l = l_;
    real *sparse = sparse_, *y = y_;
    const SparseStep rule = *rule_;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) {
        const double datum = x[i], state = v[i], r = observed(datum, datum - l[i]);
        sparse[i] = (real)(is_outlier(state, rule) ? r : 0);
        y[i] = (real)(rho * multiplier_of(datum, state, rule));
    }
}

static void travel(ptrdiff_t n, const void *x_, const void *v_, const SparseStep *rule_,
                   const void *w_, const SparseStep *w_rule_, double *totals) {
    const real *x = x_, *v = v_, *w = w_;
    const SparseStep rule = *rule_, w_rule = *w_rule_;
    double primal = 0, dual = 0;
    PF_SIMD_SUM(primal, dual)
    for (ptrdiff_t i = 0; i < n; i++) {
        const double u = multiplier_of(x[i], v[i], rule), w_u = multiplier_of(x[i], w[i], w_rule);
        const double s_change = (v[i] - u) - (w[i] - w_u), u_change = u - w_rule.carry * w_u;
        primal += s_change * s_change;
        dual += u_change * u_change;
    }
    totals[0] = primal, totals[1] = dual;
}

static void survey(ptrdiff_t n, const void *x_, double *totals) {
    const real *x = x_;
    double count = 0, absolute = 0, squares = 0;
    PF_SIMD_SUM(count, absolute, squares)
    for (ptrdiff_t i = 0; i < n; i++) {
        const double datum = observed(x[i], x[i]);
        count += observed(x[i], 1);
        absolute += fabs(datum);
        squares += datum * datum;
    }
    totals[0] = count, totals[1] = absolute, totals[2] = squares;
}

const EntryKernels PF_VARIANT(entry_kernels) = {
    target, multiplier, advance, rescale, separate, travel, survey,
};
