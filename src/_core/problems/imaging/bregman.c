#include "problems/imaging/bregman.h"

/* Keeps a norm taken in units of a tiny threshold finite. */
static const real HUGE_SQUARE = 1e36f;

/* A sum is taken in this many parts, whatever the number of threads. */
enum { PARTS = 64 };

static void pull(
    const Grid *g, const void *v_, const void *y_, double scale, void *out_, int threads
) {
    const real *v = v_, *y = y_;
    const ptrdiff_t spans = spans_per_channel(g), size = grid_size(g);
    PF_PARALLEL_FOR(threads)
    for (ptrdiff_t k = 0; k < g->channels * spans; k++) {
        const Span span = nth_span(g, k / spans, k % spans);
        real *out = (real *)out_ + span.at;
        memset(out, 0, span.count * sizeof(real));
        for (int d = 0; d < g->ndim; d++) {
            if (y) add_outflow(g, &span, d, y + d * size + span.at, scale, out);
            add_outflow(g, &span, d, v + d * size + span.at, -scale, out);
        }
    }
}

/* Runs its body with `at` on each component of the group of differences that begins at direction
 * `first` of the span, `d` on its direction and `pixel` on its place in the image. */
#define FOR_EACH_COMPONENT(g, norm, span, first)                                             \
    for (int d = first; d < first + directions_in_group(g, norm); d++)                       \
        for (ptrdiff_t m = 0, pixel = span.at, at = pixel + d * grid_size(g); m < norm.members; \
             m++, pixel += grid_pixels(g), at += grid_pixels(g))

/* The spans of the first channel of each group that shares a norm. */
PF_INLINE ptrdiff_t leading_spans(const Grid *g, Norm norm) {
    return g->channels / norm.members * spans_per_channel(g);
}

PF_INLINE Span leading_span(const Grid *g, Norm norm, ptrdiff_t k) {
    const ptrdiff_t spans = spans_per_channel(g);
    return nth_span(g, k / spans * norm.members, k % spans);
}

static void update_slopes(
    const Grid *g, Norm norm, const void *u, Block block, double threshold, double kept_,
    int threads
) {
    const real *v = block.v, *y = block.y, relaxation = block.relaxation, kept = kept_;
    const real unit = threshold > 0 ? fmin(1 / threshold, 1e37) : 0, shrinks = threshold > 0;
    real *new_v = block.new_v, *new_y = block.new_y;
    PF_PARALLEL_FOR(threads)
    for (ptrdiff_t k = 0; k < leading_spans(g, norm); k++) {
        const Span span = leading_span(g, norm, k);
        const ptrdiff_t n = span.count;
        real slope[SPAN], factor[SPAN];
        for (int first = 0; first < g->ndim; first += directions_in_group(g, norm)) {
            memset(factor, 0, n * sizeof(real));
            FOR_EACH_COMPONENT(g, norm, span, first) {
                difference(g, &span, d, (const real *)u + pixel, slope);
                PF_SIMD
                for (ptrdiff_t i = 0; i < n; i++) {
                    const real t = relaxation * slope[i] + (1 - relaxation) * v[at + i] + y[at + i];
                    new_v[at + i] = t;
                    factor[i] += (t * unit) * (t * unit);
                }
            }
            PF_SIMD
            for (ptrdiff_t i = 0; i < n; i++)
                factor[i] = factor[i] > HUGE_SQUARE ? 0 : shrinks * into_ball(factor[i]);
            FOR_EACH_COMPONENT(g, norm, span, first) {
                PF_SIMD
                for (ptrdiff_t i = 0; i < n; i++) {
                    const real inside = factor[i] * new_v[at + i], beyond = new_v[at + i] - inside;
                    new_v[at + i] = kept * beyond;
                    new_y[at + i] = inside + (1 - kept) * beyond;
                }
            }
        }
    }
}

PF_INLINE real relaxed(const Block *block, const real *x, ptrdiff_t i) {
    const real *v = block->v, *y = block->y, relaxation = block->relaxation;
    return relaxation * x[i] + (1 - relaxation) * v[i] + y[i];
}

static void update_coefficients(
    ptrdiff_t n, const void *x, Block block, double threshold, double softness
) {
    real *new_v = block.new_v, *new_y = block.new_y;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) {
        const real t = relaxed(&block, x, i), y = clip((real)softness * t, -threshold, threshold);
        new_v[i] = t - y;
        new_y[i] = y;
    }
}

static void update_pixels(
    ptrdiff_t n, const void *u, Block block, const void *target_, const unsigned char *observed,
    double pull, double lower, double upper
) {
    const real *target = target_;
    real *new_v = block.new_v, *new_y = block.new_y;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) {
        const real t = relaxed(&block, u, i);
        const real move = target ? (real)pull * observed[i] * (target[i] - t) : 0;
        const real v = clip(t + move, lower, upper);
        new_v[i] = v;
        new_y[i] = (t + move - v) - move;
    }
}

static double variation(const Grid *g, Norm norm, const void *u, int threads) {
    const ptrdiff_t spans = leading_spans(g, norm);
    double parts[PARTS] = {0}, total = 0;
    PF_PARALLEL_FOR(threads)
    for (int part = 0; part < PARTS; part++)
        for (ptrdiff_t k = spans * part / PARTS; k < spans * (part + 1) / PARTS; k++) {
            const Span span = leading_span(g, norm, k);
            parts[part] += span_variation(g, norm, &span, u);
        }
    for (int part = 0; part < PARTS; part++) total += parts[part];
    return total;
}

/* `correct`, on the spans from `begin` to `end`. */
static double correct_spans(
    const Grid *g, Norm norm, ptrdiff_t begin, ptrdiff_t end, const void *z, double scale,
    double radius, real *y, real *mirrored, double *excess
) {
    real slope[SPAN], factor[SPAN];
    double squares[SPAN], peaks[SPAN] = {0}, outside = 0, peak = 0;
    for (ptrdiff_t k = begin; k < end; k++) {
        const Span span = leading_span(g, norm, k);
        const ptrdiff_t n = span.count;
        for (int first = 0; first < g->ndim; first += directions_in_group(g, norm)) {
            memset(squares, 0, n * sizeof(double));
            FOR_EACH_COMPONENT(g, norm, span, first) {
                difference(g, &span, d, (const real *)z + pixel, slope);
                PF_SIMD
                for (ptrdiff_t i = 0; i < n; i++) {
                    y[at + i] += (real)scale * slope[i];
                    squares[i] += (double)y[at + i] * y[at + i];
                }
            }
            PF_SIMD_SUM(outside)
            for (ptrdiff_t i = 0; i < n; i++) {
                const double inverse = inverse_root_64(squares[i] + 1e-300);
                const double length = squares[i] * inverse;
                const double beyond = length < radius ? 0 : length - radius;
                peaks[i] = length > peaks[i] ? length : peaks[i];
                outside += beyond * beyond;
                factor[i] = at_least(1 - 2 * beyond * inverse, 0);
            }
            FOR_EACH_COMPONENT(g, norm, span, first) {
                PF_SIMD
                for (ptrdiff_t i = 0; i < n; i++) mirrored[at + i] = factor[i] * y[at + i];
            }
        }
    }
    for (int i = 0; i < SPAN; i++) peak = peaks[i] > peak ? peaks[i] : peak;
    *excess = outside;
    return peak;
}

static double correct(
    const Grid *g, Norm norm, const void *z, double scale, double radius, void *y, void *mirrored,
    double *excess, int threads
) {
    const ptrdiff_t spans = leading_spans(g, norm), parts = spans < PARTS ? 1 : PARTS;
    double peaks[PARTS], outside[PARTS], peak = 0;
    PF_PARALLEL_FOR(threads)
    for (ptrdiff_t k = 0; k < parts; k++)
        peaks[k] = correct_spans(
            g, norm, spans * k / parts, spans * (k + 1) / parts, z, scale, radius, y, mirrored,
            &outside[k]
        );
    *excess = 0;
    for (ptrdiff_t k = 0; k < parts; k++) {
        peak = peaks[k] > peak ? peaks[k] : peak;
        *excess += outside[k];
    }
    return peak;
}

/* The sums and differences of two runs, over √2. The map is its own inverse. */
PF_INLINE void butterflies(
    ptrdiff_t n, const real *a, const real *b, ptrdiff_t read_step, real *sums, real *differences,
    ptrdiff_t write_step
) {
    const real scale = 0.70710678118654752440;
    PF_SIMD
    for (ptrdiff_t i = 0; i < n; i++) {
        const real first = a[i * read_step], second = b[i * read_step];
        sums[i * write_step] = scale * (first + second);
        differences[i * write_step] = scale * (first - second);
    }
}

static void haar_along_line(ptrdiff_t length, int inverse, const real *x, real *out) {
    const ptrdiff_t pairs = length / 2, averages = length - pairs;
    if (inverse) butterflies(pairs, x, x + averages, 1, out, out + 1, 2);
    else butterflies(pairs, x, x + 1, 2, out, out + averages, 1);
    if (length % 2) out[inverse ? length - 1 : pairs] = x[inverse ? pairs : length - 1];
}

static void haar_across_lines(
    ptrdiff_t length, ptrdiff_t stride, ptrdiff_t n, int inverse, const real *x, real *out
) {
    const ptrdiff_t pairs = length / 2, averages = length - pairs;
    for (ptrdiff_t k = 0; k < averages; k++) {
        const ptrdiff_t fine = 2 * k * stride, coarse = k * stride, detail = averages * stride;
        const real *from = x + (inverse ? coarse : fine);
        real *to = out + (inverse ? fine : coarse);
        if (k == pairs) memcpy(to, from, n * sizeof(real));
        else if (inverse) butterflies(n, from, from + detail, 1, to, to + stride, 1);
        else butterflies(n, from, from + stride, 1, to, to + detail, 1);
    }
}

static void haar(
    const Grid *g, const ptrdiff_t box[3], int axis, int inverse, const void *x_, void *out_
) {
    const ptrdiff_t strides[2] = {g->rows * g->columns, g->columns};
    for (ptrdiff_t channel = 0; channel < g->channels; channel++)
        for (ptrdiff_t plane = 0; plane < (axis == 0 ? 1 : box[0]); plane++)
            for (ptrdiff_t row = 0; row < (axis == 1 ? 1 : box[1]); row++) {
                const ptrdiff_t at = span_at(g, channel, plane, row, 0, 0).at;
                const real *x = (const real *)x_ + at;
                real *out = (real *)out_ + at;
                if (axis == 2) haar_along_line(box[2], inverse, x, out);
                else haar_across_lines(box[axis], strides[axis], box[2], inverse, x, out);
            }
}

static void weigh(
    ptrdiff_t lines, ptrdiff_t period, ptrdiff_t pitch, ptrdiff_t first, ptrdiff_t n,
    const void *symbol_, const void *offset_, void *x_
) {
    const real *offset = offset_;
    real *x = x_;
    for (ptrdiff_t k = 0; k < lines; k++) {
        const real *symbol = (const real *)symbol_ + k % period * pitch + first;
        const ptrdiff_t at = k * pitch + first;
        if (offset) {
            PF_SIMD
            for (ptrdiff_t i = 0; i < n; i++) x[at + i] = symbol[i] * x[at + i] + offset[at + i];
        } else {
            PF_SIMD
            for (ptrdiff_t i = 0; i < n; i++) x[at + i] *= symbol[i];
        }
    }
}

/* Pixels whose sums stay in registers while the taps go by. */
enum { RUN = 256 / sizeof(real) };

PF_INLINE void correlate_run(
    ptrdiff_t n, ptrdiff_t taps, const ptrdiff_t *offsets, const double *weights, const real *x,
    real *out
) {
    real sums[RUN] = {0};
    for (ptrdiff_t tap = 0; tap < taps; tap++) {
        const real weight = weights[tap], *shifted = x + offsets[tap];
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) sums[i] += weight * shifted[i];
    }
    memcpy(out, sums, n * sizeof(real));
}

static void correlate(
    const Grid *g, const Grid *wide, ptrdiff_t taps, const ptrdiff_t *offsets,
    const double *weights, const void *padded, void *out_, int threads
) {
    const ptrdiff_t lines = g->planes * g->rows, n = g->columns;
    PF_PARALLEL_FOR(threads)
    for (ptrdiff_t k = 0; k < g->channels * lines; k++) {
        const Span line = span_at(wide, k / lines, k % lines / g->rows, k % g->rows, 0, 0);
        const real *x = (const real *)padded + line.at;
        real *out = (real *)out_ + k * n;
        if (n < RUN) correlate_run(n, taps, offsets, weights, x, out);
        else
            for (ptrdiff_t i = 0; i < n; i += RUN) {
                const ptrdiff_t at = i + RUN < n ? i : n - RUN; /* The last run overlaps. */
                correlate_run(RUN, taps, offsets, weights, x + at, out + at);
            }
    }
}

const BregmanKernels PF_VARIANT(bregman_kernels) = {
    gradient_of, pull, update_slopes, update_coefficients, update_pixels, variation, correct, haar,
    weigh, correlate,
};
