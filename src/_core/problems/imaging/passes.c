#include "problems/imaging/passes.h"

#include <float.h>

/* Sums run in `real` within a span, where they lose little, and in double across spans. */

static const real TINY = sizeof(real) == 4 ? FLT_MIN : (real)DBL_MIN;
/* Keeps a norm that is taken in units of a tiny radius finite. */
static const real HUGE_SQUARE = 1e36f;

PF_INLINE real square(real x) { return x * x; }

/* Add all that a `measure` kernel sums but the value. */
PF_INLINE void compare(ptrdiff_t n, const real *x, const real *v, const real *y, Sums *sums) {
    real product = 0, xx = 0, vv = 0, yy = 0, residual = 0;
    PF_SIMD_SUM(product, xx, vv, yy, residual)
    for (ptrdiff_t i = 0; i < n; i++) {
        product += x[i] * y[i], residual += square(x[i] - v[i]);
        xx += square(x[i]), vv += square(v[i]), yy += square(y[i]);
    }
    sums->of[PRODUCT] += product, sums->of[RESIDUAL] += residual;
    sums->of[X_SQUARED] += xx, sums->of[V_SQUARED] += vv, sums->of[Y_SQUARED] += yy;
}

/* ---- Norms ---------------------------------------------------------------------------------- */

/* Runs its body on each set of directions, from `first` on, that share a norm on `span`. */
#define FOR_EACH_GROUP(job)                                                        \
    for (ptrdiff_t k = begin; k < end; k++)                                        \
        for (Span span = nth_span(&job->grid, job->norm.members, k); span.count; span.count = 0) \
            for (int first = 0; first < job->grid.ndim;                            \
                 first += directions_in_group(&job->grid, job->norm))

/* Runs its body with `at` on each component of such a group, `d` on its direction and `pixel` on
 * its place in the image. */
#define FOR_EACH_COMPONENT(job)                                                          \
    for (int d = first; d < first + directions_in_group(&job->grid, job->norm); d++)     \
        for (ptrdiff_t m = 0, pixel = span.at, at = pixel + d * grid_size(&job->grid);   \
             m < job->norm.members;                                                      \
             m++, pixel += grid_pixels(&job->grid), at += grid_pixels(&job->grid))

PF_INLINE const real *component(
    const NormPass *job, const Span *span, int d, ptrdiff_t pixel, real *scratch
) {
    if (!job->differences) return (const real *)job->x + pixel;
    difference(&job->grid, span, d, (const real *)job->x + pixel, scratch);
    return scratch;
}

PF_PART(pull) {
    const NormPass *job = job_;
    const Grid *g = &job->grid;
    const real *v = job->block.v, *y = job->block.y;
    for (ptrdiff_t k = begin; k < end; k++) {
        const Span span = nth_span(g, 1, k);
        real *out = (real *)job->out + span.at;
        if (!job->x) memset(out, 0, span.count * sizeof(real));
        for (int d = 0; d < g->ndim; d++) {
            if (y) add_outflow(g, &span, d, y + d * grid_size(g) + span.at, job->scale, out);
            add_outflow(g, &span, d, v + d * grid_size(g) + span.at, -job->scale, out);
        }
    }
}

PF_PART(update_norm) {
    const NormPass *job = job_;
    const real relaxation = job->block.relaxation, kept = job->kept;
    const real unit = job->radius > 0 ? fmin(job->softness / job->radius, 1e37) : 0;
    const real softness = job->radius > 0 ? job->softness : 0;
    real scratch[SPAN], factor[SPAN];
    FOR_EACH_GROUP(job) {
        const ptrdiff_t n = span.count;
        memset(factor, 0, n * sizeof(real));
        FOR_EACH_COMPONENT(job) {
            const real *x = component(job, &span, d, pixel, scratch);
            const real *v = or_zeros(job->block.v, at), *y = or_zeros(job->block.y, at);
            real *t = (real *)job->block.new_y + at;
            PF_SIMD
            for (ptrdiff_t i = 0; i < n; i++) {
                t[i] = relaxation * x[i] + (1 - relaxation) * v[i] + y[i];
                factor[i] += square(t[i] * unit);
            }
        }
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++)
            factor[i] = factor[i] > HUGE_SQUARE ? 0 : softness * into_ball(factor[i]);
        FOR_EACH_COMPONENT(job) {
            const real *v = or_zeros(job->block.v, at);
            real *new_v = (real *)job->block.new_v + at, *t = (real *)job->block.new_y + at;
            real motion = 0;
            PF_SIMD_SUM(motion)
            for (ptrdiff_t i = 0; i < n; i++) {
                const real inside = factor[i] * t[i], beyond = t[i] - inside;
                motion += square(kept * beyond - v[i]);
                new_v[i] = kept * beyond;
                t[i] = inside + (1 - kept) * beyond;
            }
            sums->of[0] += motion;
        }
    }
}

PF_PART(measure_norm) {
    const NormPass *job = job_;
    const real knee = fmin(job->knee, 1e37), curvature = knee > TINY ? 1 / (2 * knee) : 0;
    real scratch[SPAN], squares[SPAN];
    FOR_EACH_GROUP(job) {
        const ptrdiff_t n = span.count;
        real value = 0;
        memset(squares, 0, n * sizeof(real));
        FOR_EACH_COMPONENT(job) {
            const real *x = component(job, &span, d, pixel, scratch);
            compare(n, x, or_zeros(job->block.v, at), or_zeros(job->block.y, at), sums);
            PF_SIMD
            for (ptrdiff_t i = 0; i < n; i++) squares[i] += square(x[i]);
        }
        PF_SIMD_SUM(value)
        for (ptrdiff_t i = 0; i < n; i++) {
            const real length = real_sqrt(squares[i]);
            value += length < knee ? curvature * squares[i] : length - knee / 2;
        }
        sums->of[VALUE] += value;
    }
}

PF_PART(correct_norm) {
    const NormPass *job = job_;
    /* Lengths are in units of the radius, so that their squares stay in range. */
    const real scale = job->scale, unit = fmin(1 / job->radius, 1e37);
    real scratch[SPAN], factor[SPAN], peaks[SPAN] = {0};
    FOR_EACH_GROUP(job) {
        const ptrdiff_t n = span.count;
        real energy = 0;
        memset(factor, 0, n * sizeof(real));
        FOR_EACH_COMPONENT(job) {
            const real *x = component(job, &span, d, pixel, scratch);
            real *y = (real *)job->out + at;
            PF_SIMD_SUM(energy)
            for (ptrdiff_t i = 0; i < n; i++) {
                y[i] += scale * x[i];
                energy += square(y[i]);
                factor[i] += square(y[i] * unit);
            }
        }
        sums->of[Y_SQUARED] += energy;
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) {
            peaks[i] = at_least(peaks[i], factor[i]);
            factor[i] = at_least(2 * into_ball(at_most(factor[i], HUGE_SQUARE)) - 1, 0);
        }
        FOR_EACH_COMPONENT(job) {
            real *y = (real *)job->out + at;
            PF_SIMD
            for (ptrdiff_t i = 0; i < n; i++) y[i] *= factor[i];
        }
    }
    for (int i = 0; i < SPAN; i++) /* With fmax here, GCC 12 for ARM crashes. */
        if (peaks[i] > sums->highest) sums->highest = peaks[i];
    if (job->radius < 1e-37) sums->highest = INFINITY; /* Too small a ball to measure against. */
}

/* ---- Losses --------------------------------------------------------------------------------- */

/* The w that minimises step (w - f log w) + (w - t)²/2, by the root that does not cancel. */
PF_INLINE real poisson_prox(real t, real f, real step) {
    const real a = t - step, root = real_sqrt(a * a + 4 * step * f);
    return a >= 0 ? (a + root) / 2 : 2 * step * f / (root - a);
}

PF_PART(update_loss) {
    const LossPass *job = job_;
    const real relaxation = job->block.relaxation, step = job->scale;
    const real share = job->scale / (1 + job->scale), lower = job->lower, upper = job->upper;
    real t[SPAN], move[SPAN];
    for (ptrdiff_t at = begin * SPAN; at < end * SPAN; at += SPAN) {
        const ptrdiff_t n = span_length(job->size, at);
        const real *x = (const real *)job->x + at, *f = or_zeros(job->data, at);
        const real *v = or_zeros(job->block.v, at), *y = or_zeros(job->block.y, at);
        const real *lead = or_zeros(job->lead, at);
        real *new_v = (real *)job->block.new_v + at, *new_y = (real *)job->block.new_y + at;
        real *new_lead = job->new_lead ? (real *)job->new_lead + at : move, motion = 0;
        for (ptrdiff_t i = 0; i < n; i++) t[i] = relaxation * x[i] + (1 - relaxation) * v[i] + y[i];

        if (job->noise == GAUSSIAN)
            for (ptrdiff_t i = 0; i < n; i++) move[i] = share * (t[i] - f[i]);
        else if (job->noise == IMPULSE)
            for (ptrdiff_t i = 0; i < n; i++) move[i] = clip(t[i] - f[i], -step, step);
        else if (job->noise == POISSON)
            for (ptrdiff_t i = 0; i < n; i++)
                move[i] = at_most(t[i] - poisson_prox(t[i], f[i], step), step);
        else /* With no data, f is 0. */
            for (ptrdiff_t i = 0; i < n; i++) move[i] = f[i] * t[i];
        if (job->observed)
            for (ptrdiff_t i = 0; i < n; i++) move[i] *= job->observed[at + i];

        PF_SIMD_SUM(motion)
        for (ptrdiff_t i = 0; i < n; i++) {
            const real unbounded = t[i] - move[i], w = clip(unbounded, lower, upper);
            const real multiplier = move[i] + (unbounded - w);
            motion += square(w - v[i]);
            new_lead[i] = (1 - relaxation) * lead[i] + (y[i] - multiplier);
            new_v[i] = w, new_y[i] = multiplier;
        }
        sums->of[0] += motion;
    }
}

/* w - f + f log(f / w), in a form that keeps its digits where w is near f. */
PF_INLINE double kullback_leibler(double w, double f) {
    if (f == 0) return w < 0 ? INFINITY : w;
    if (w <= 0) return INFINITY;
    return w - f - f * (2 * w < f ? log(w / f) : log1p((w - f) / f));
}

/* The loss of each entry, which is 0 where nothing was observed. */
PF_INLINE void losses(const LossPass *job, ptrdiff_t at, const double *w, double *out) {
    const ptrdiff_t n = span_length(job->size, at);
    const real *f = or_zeros(job->data, at);
    if (job->noise == GAUSSIAN)
        for (ptrdiff_t i = 0; i < n; i++) out[i] = (w[i] - f[i]) * (w[i] - f[i]) / 2;
    else if (job->noise == IMPULSE)
        for (ptrdiff_t i = 0; i < n; i++) out[i] = fabs(w[i] - f[i]);
    else if (job->noise == POISSON)
        for (ptrdiff_t i = 0; i < n; i++) out[i] = kullback_leibler(w[i], f[i]);
    else memset(out, 0, n * sizeof(double));
    if (job->observed)
        for (ptrdiff_t i = 0; i < n; i++) out[i] = job->observed[at + i] ? out[i] : 0;
}

PF_PART(measure_loss) {
    const LossPass *job = job_;
    const double cap = job->cap;
    double w[SPAN], loss[SPAN], value = 0, excess = 0;
    for (ptrdiff_t at = begin * SPAN; at < end * SPAN; at += SPAN) {
        const ptrdiff_t n = span_length(job->size, at);
        const real *x = (const real *)job->x + at;
        compare(n, x, or_zeros(job->block.v, at), or_zeros(job->block.y, at), sums);
        for (ptrdiff_t i = 0; i < n; i++) w[i] = x[i];
        losses(job, at, w, loss);
        PF_SIMD_SUM(value, excess)
        for (ptrdiff_t i = 0; i < n; i++)
            value += loss[i], excess += loss[i] > cap ? loss[i] - cap : 0;
    }
    sums->of[VALUE] = value, sums->of[EXCESS] = excess;
}

/* The least of loss(w) - q w is at the free minimiser, clipped to the box. If there is none and
 * the box is open on that side, the sum is not finite, and the caller has no bound. */
PF_PART(dual_loss) {
    const LossPass *job = job_;
    const double scale = job->scale, lower = job->lower, upper = job->upper;
    const double top = job->noise != NO_NOISE, bottom = -top; /* The slopes that the loss has. */
    double q[SPAN], w[SPAN], loss[SPAN], value = 0;
    for (ptrdiff_t at = begin * SPAN; at < end * SPAN; at += SPAN) {
        const ptrdiff_t n = span_length(job->size, at);
        const real *x = (const real *)job->x + at, *f = or_zeros(job->data, at);
        for (ptrdiff_t i = 0; i < n; i++) q[i] = scale * x[i];

        if (job->noise == GAUSSIAN)
            for (ptrdiff_t i = 0; i < n; i++) w[i] = f[i] + q[i];
        else if (job->noise == POISSON)
            for (ptrdiff_t i = 0; i < n; i++)
                w[i] = q[i] > 1 ? upper : f[i] == 0 ? 0 : f[i] / (1 - q[i]);
        else if (job->noise == HELD_AT_ZERO) memset(w, 0, n * sizeof(double));
        else
            for (ptrdiff_t i = 0; i < n; i++)
                w[i] = q[i] > top ? upper : q[i] < bottom ? lower : f[i];
        if (job->observed)
            for (ptrdiff_t i = 0; i < n; i++)
                w[i] = job->observed[at + i] ? w[i] : q[i] > 0 ? upper : lower;
        for (ptrdiff_t i = 0; i < n; i++) w[i] = w[i] < lower ? lower : w[i] > upper ? upper : w[i];

        losses(job, at, w, loss);
        PF_SIMD_SUM(value)
        for (ptrdiff_t i = 0; i < n; i++) value += loss[i] - q[i] * w[i];
    }
    sums->of[0] = value;
}

/* ---- Vectors -------------------------------------------------------------------------------- */

PF_PART(blend) {
    const Blend *job = job_;
    const real a = job->a, b = job->b, constant = job->constant;
    const real lower = job->lower, upper = job->upper;
    for (ptrdiff_t at = begin * SPAN; at < end * SPAN; at += SPAN) {
        const ptrdiff_t n = span_length(job->size, at);
        const real *x = or_zeros(job->x, at), *y = or_zeros(job->y, at);
        real *out = (real *)job->out + at;
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++)
            out[i] = clip(a * x[i] + b * y[i] + constant, lower, upper);
    }
}

PF_PART(absorb) {
    const Blend *job = job_;
    for (ptrdiff_t at = begin * SPAN; at < end * SPAN; at += SPAN) {
        const ptrdiff_t n = span_length(job->size, at);
        const real *x = (const real *)job->x + at, *is_free = or_zeros(job->y, at);
        real *out = (real *)job->out + at;
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) {
            const real moved = out[i] - x[i];
            const real kept = out[i] > 0 ? at_least(moved, 0) : out[i] < 0 ? at_most(moved, 0) : 0;
            out[i] = is_free[i] ? moved : kept;
        }
    }
}

PF_PART(totals) {
    const Blend *job = job_;
    real highest[SPAN] = {0}, lowest[SPAN] = {0};
    double positive = 0, negative = 0, squared = 0;
    for (ptrdiff_t at = begin * SPAN; at < end * SPAN; at += SPAN) {
        const ptrdiff_t n = span_length(job->size, at);
        const real *x = (const real *)job->x + at;
        PF_SIMD_SUM(positive, negative, squared)
        for (ptrdiff_t i = 0; i < n; i++) {
            positive += at_least(x[i], 0), negative += at_most(x[i], 0), squared += square(x[i]);
            highest[i] = at_least(highest[i], x[i]), lowest[i] = at_most(lowest[i], x[i]);
        }
    }
    sums->of[POSITIVE] = positive, sums->of[NEGATIVE] = negative, sums->of[SQUARED] = squared;
    for (int i = 0; i < SPAN; i++) {
        if (highest[i] > sums->highest) sums->highest = highest[i];
        if (lowest[i] < sums->lowest) sums->lowest = lowest[i];
    }
}

/* ---- Spectra -------------------------------------------------------------------------------- */

typedef struct {
    ptrdiff_t n;
    const real *gain, *column_symbol, *multiplicity, *target;
    real line_symbol, *x, *other;
} Coefficients;

/* Span k of a spectrum. What would be written to a NULL `other` goes to `spare`. */
PF_INLINE Coefficients coefficients(const SpectralPass *job, ptrdiff_t k, real *spare) {
    const ptrdiff_t line = k / spans_in(job->pitch), first = k % spans_in(job->pitch) * SPAN;
    const ptrdiff_t at = line * job->pitch + first;
    return (Coefficients){
        span_length(job->pitch, first),
        or_zeros(job->gain, line % job->gain_lines * job->pitch + first),
        (const real *)job->column_symbol + first,
        (const real *)job->multiplicity + first,
        or_zeros(job->target, at),
        ((const real *)job->line_symbol)[line % job->lines],
        (real *)job->x + at,
        job->other ? (real *)job->other + at : spare,
    };
}

/* What no term sees, such as a mean, is left at 0. */
PF_INLINE real quotient(real x, real symbol) { return symbol > TINY ? x / symbol : 0; }

PF_PART(solve) {
    const SpectralPass *job = job_;
    const real weight = job->weight, slope = job->slope, ridge = job->ridge;
    const real relaxation = job->relaxation;
    real spare[SPAN];
    for (ptrdiff_t k = begin; k < end; k++) {
        const Coefficients c = coefficients(job, k, spare);
        real motion = 0;
        PF_SIMD_SUM(motion)
        for (ptrdiff_t i = 0; i < c.n; i++) {
            const real gain = c.gain[i], laplacian = c.line_symbol + c.column_symbol[i];
            const real symbol = weight * gain * gain + slope * laplacian + ridge;
            const real x = quotient(c.x[i] + weight * gain * c.target[i], symbol);
            const real move = relaxation * (gain * x - c.target[i]);
            c.x[i] = x, c.other[i] = c.target[i] + move;
            motion += square(move);
        }
        sums->of[0] += motion;
    }
}

PF_PART(misfit) {
    const SpectralPass *job = job_;
    real spare[SPAN];
    for (ptrdiff_t k = begin; k < end; k++) {
        const Coefficients c = coefficients(job, k, spare);
        real squared = 0;
        PF_SIMD_SUM(squared)
        for (ptrdiff_t i = 0; i < c.n; i++) {
            const real residual = c.gain[i] * c.x[i] - c.target[i];
            squared += c.multiplicity[i] * square(residual);
            c.other[i] = c.x[i];
            c.x[i] = c.gain[i] * residual;
        }
        sums->of[0] += squared / 2;
    }
}

PF_PART(restore) {
    const SpectralPass *job = job_;
    const real weight = job->weight, slope = job->slope, ridge = job->ridge;
    const real smoothing = job->smoothing, fitted = job->target != NULL;
    real spare[SPAN] = {0};
    for (ptrdiff_t k = begin; k < end; k++) {
        const Coefficients c = coefficients(job, k, spare);
        real alignment = 0, curvature = 0;
        PF_SIMD_SUM(alignment, curvature)
        for (ptrdiff_t i = 0; i < c.n; i++) {
            const real gain = c.gain[i], laplacian = c.line_symbol + c.column_symbol[i];
            const real symbol = weight * gain * gain + slope * laplacian + ridge;
            real anchor = c.other[i], residual = fitted * (gain * anchor - c.target[i]);
            const real z =
                quotient(c.x[i] + gain * residual + smoothing * laplacian * anchor, symbol);
            anchor -= z, residual -= fitted * gain * z;
            alignment += c.multiplicity[i] * residual * c.target[i];
            curvature +=
                c.multiplicity[i] * (square(residual) + smoothing * laplacian * square(anchor));
            c.x[i] = z, c.other[i] = anchor;
        }
        sums->of[ALIGNMENT] += alignment, sums->of[CURVATURE] += curvature;
    }
}

const PassKernels PF_VARIANT(pass_kernels) = {
    pull, update_norm, update_loss, measure_norm, measure_loss, correct_norm, dual_loss, blend,
    absorb, totals, solve, misfit, restore,
};
