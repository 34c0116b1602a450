#include "problems/linear/likelihoods.h"

#include "simd/exp_log.h"

PF_INLINE double limited(double loss, double ceiling) { return loss > ceiling ? ceiling : loss; }

/* ½(y − η)². */
static LossSums squared(const Strip *strip) {
    const double *s = strip->weights;
    double squares = 0;
    for (ptrdiff_t k = 0; k < strip->n_outputs; k++) {
        const double *y = strip->y + k * strip->pitch;
        double *residual = strip->residual + k * strip->pitch;
        PF_SIMD_SUM(squares)
        for (ptrdiff_t i = 0; i < strip->rows; i++) {
            const double difference = y[i] - residual[i];
            residual[i] = s[i] * difference;
            squares += residual[i] * difference;
        }
    }
    return (LossSums){squares / 2, squares / 2};
}

/* log(1 + exp(−margin)), where the margin is η if y is 1, and −η if y is 0. */
static LossSums logistic(const Strip *strip) {
    const double *y = strip->y, *s = strip->weights, ceiling = strip->ceiling;
    double *residual = strip->residual, *curvature = strip->curvature, loss = 0, pearson = 0;
    double odds[STRIP];
    PF_SIMD
    for (ptrdiff_t i = 0; i < strip->rows; i++) odds[i] = clipped_exp((1 - 2 * y[i]) * residual[i]);
    PF_SIMD_SUM(loss, pearson)
    for (ptrdiff_t i = 0; i < strip->rows; i++) {
        const double sign = 2 * y[i] - 1, clipped = -sign * residual[i] - LARGEST_EXPONENT;
        const double right = 1 / (1 + odds[i]), wrong = odds[i] * right;
        loss += s[i] * limited(positive_log(1 + odds[i]) + (clipped > 0 ? clipped : 0), ceiling);
        pearson += s[i] * odds[i];
        residual[i] = s[i] * sign * wrong;
        curvature[i] = s[i] * wrong * right;
    }
    return (LossSums){loss, pearson};
}

/* log Σ exp(ηₖ) − η of the class y. */
static LossSums multinomial(const Strip *strip) {
    const ptrdiff_t n = strip->rows, pitch = strip->pitch;
    const double *y = strip->y, *s = strip->weights, ceiling = strip->ceiling;
    double largest[STRIP], own[STRIP], total[STRIP], roots[STRIP], loss = 0, pearson = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        largest[i] = own[i] = strip->residual[(ptrdiff_t)y[i] * pitch + i];
        total[i] = 0;
    }
    for (ptrdiff_t k = 0; k < strip->n_outputs; k++) {
        const double *eta = strip->residual + k * pitch;
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) largest[i] = eta[i] > largest[i] ? eta[i] : largest[i];
    }
    for (ptrdiff_t k = 0; k < strip->n_outputs; k++) {
        double *eta = strip->residual + k * pitch;
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) total[i] += eta[i] = clipped_exp(eta[i] - largest[i]);
    }
    PF_SIMD_SUM(loss, pearson)
    for (ptrdiff_t i = 0; i < n; i++) {
        loss += s[i] * limited(positive_log(total[i]) + (largest[i] - own[i]), ceiling);
        pearson += s[i] * (total[i] * clipped_exp(largest[i] - own[i]) - 1);
        total[i] = 1 / total[i], roots[i] = sqrt(s[i]);
    }
    for (ptrdiff_t k = 0; k < strip->n_outputs; k++) {
        const double label = (double)k;
        double *residual = strip->residual + k * pitch, *curvature = strip->curvature + k * pitch;
        double *coupling = strip->coupling + k * pitch;
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) {
            const double probability = residual[i] * total[i];
            residual[i] = s[i] * ((y[i] == label ? 1.0 : 0.0) - probability);
            curvature[i] = s[i] * probability, coupling[i] = roots[i] * probability;
        }
    }
    return (LossSums){loss, pearson};
}

/* exp(η) − y·η. */
static LossSums poisson(const Strip *strip) {
    const double *y = strip->y, *s = strip->weights;
    double *residual = strip->residual, *curvature = strip->curvature, loss = 0, pearson = 0;
    PF_SIMD_SUM(loss, pearson)
    for (ptrdiff_t i = 0; i < strip->rows; i++) {
        const double eta = residual[i], mean = clipped_exp(eta);
        loss += s[i] * (mean - y[i] * (eta < LARGEST_EXPONENT ? eta : 0));
        residual[i] = s[i] * (y[i] - mean);
        curvature[i] = s[i] * mean;
        pearson += residual[i] * (y[i] - mean) / mean;
    }
    return (LossSums){loss, pearson};
}

static void shift(ptrdiff_t n, const double *x, double constant, const double *y, double *out) {
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) out[i] = x[i] + constant;
    if (!y) return;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) out[i] += y[i];
}

static double sum(ptrdiff_t n, const double *x) {
    const ptrdiff_t part = n / 4;
    double a = 0, b = 0, c = 0, d = 0;
    PF_SIMD_SUM(a, b, c, d)
    for (ptrdiff_t i = 0; i < part; i++)
        a += x[i], b += x[i + part], c += x[i + 2 * part], d += x[i + 3 * part];
    for (ptrdiff_t i = 4 * part; i < n; i++) a += x[i];
    return (a + b) + (c + d);
}

static void root(ptrdiff_t n, const double *x, double *out) {
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) out[i] = sqrt(x[i]);
}

PF_INLINE const double *curvature_of(const Strip *strip, ptrdiff_t k) {
    return strip->curvature ? strip->curvature + k * strip->pitch : strip->weights;
}

/* residual −= coupling·mixed, for each output. */
PF_INLINE void subtract_coupling(const Strip *strip, const double *mixed) {
    for (ptrdiff_t k = 0; strip->coupling && k < strip->n_outputs; k++) {
        const double *coupling = strip->coupling + k * strip->pitch;
        double *residual = strip->residual + k * strip->pitch;
        PF_SIMD
        for (ptrdiff_t i = 0; i < strip->rows; i++) residual[i] -= coupling[i] * mixed[i];
    }
}

static void apply_hessian(const Strip *strip) {
    double mixed[STRIP] = {0};
    for (ptrdiff_t k = 0; k < strip->n_outputs; k++) {
        const double *curvature = curvature_of(strip, k);
        double *residual = strip->residual + k * strip->pitch;
        if (strip->coupling) {
            const double *coupling = strip->coupling + k * strip->pitch;
            PF_SIMD
            for (ptrdiff_t i = 0; i < strip->rows; i++) mixed[i] += coupling[i] * residual[i];
        }
        PF_SIMD
        for (ptrdiff_t i = 0; i < strip->rows; i++) residual[i] *= curvature[i];
    }
    subtract_coupling(strip, mixed);
}

static void subtract_hessian(const Strip *strip, const double *step) {
    double mixed[STRIP] = {0};
    for (ptrdiff_t k = 0; k < strip->n_outputs; k++) {
        const double *curvature = curvature_of(strip, k), length = step[k];
        double *residual = strip->residual + k * strip->pitch;
        if (strip->coupling) {
            const double *coupling = strip->coupling + k * strip->pitch;
            PF_SIMD
            for (ptrdiff_t i = 0; i < strip->rows; i++) mixed[i] -= coupling[i] * length;
        }
        PF_SIMD
        for (ptrdiff_t i = 0; i < strip->rows; i++) residual[i] -= curvature[i] * length;
    }
    subtract_coupling(strip, mixed);
}

const LikelihoodKernels PF_VARIANT(likelihood_kernels) = {
    squared, logistic, multinomial, poisson, shift, sum, root, apply_hessian, subtract_hessian,
};
