#include "problems/imaging/filters.h"

#include <string.h>

/* ---- Frames --------------------------------------------------------------------------------- */

/* The pixel that a place in a margin repeats. */
PF_INLINE ptrdiff_t source_of(const Grid *g, ptrdiff_t place, ptrdiff_t n) {
    if (place < 0) return g->periodic ? place + n : -1 - place;
    return place < n ? place : g->periodic ? place - n : 2 * n - 1 - place;
}

PF_PART(frame) {
    const Framing *job = job_;
    const Grid *g = &job->grid;
    const ptrdiff_t n = g->columns, margin = job->margin[g->ndim - 1];
    const ptrdiff_t width = job->shape[g->ndim - 1];
    for (ptrdiff_t k = begin; k < end; k++) {
        ptrdiff_t index[MOST_AXES], line = locate(g->ndim, job->shape, k, index);
        real *out = (real *)job->frame + line * job->stride[0];
        int is_blank = 0;
        if (job->parts) line *= job->parts;
        for (int d = 0; d < g->ndim - 1; d++) {
            const ptrdiff_t place = index[d] - job->margin[d];
            const ptrdiff_t reach = job->extends * job->margin[d];
            is_blank |= place < -reach || place >= g->shape[d] + reach;
            line = line * g->shape[d] + source_of(g, place, g->shape[d]);
            out += index[d] * job->stride[d + 1];
        }
        if (is_blank) {
            memset(out, 0, width * sizeof(real));
            continue;
        }
        const real *x = (const real *)job->image + line * n;
        if (job->parts == 2) {
            const real *imaginary = x + grid_pixels(g);
            PF_SIMD
            for (ptrdiff_t i = 0; i < n; i++) out[2 * i] = x[i], out[2 * i + 1] = imaginary[i];
        } else if (job->parts) {
            PF_SIMD
            for (ptrdiff_t i = 0; i < n; i++) out[2 * i] = x[i], out[2 * i + 1] = 0;
        } else {
            memset(out, 0, margin * sizeof(real));
            memcpy(out + margin, x, n * sizeof(real));
            memset(out + margin + n, 0, (width - margin - n) * sizeof(real));
            for (ptrdiff_t i = 0; i < job->extends * margin; i++) {
                out[i] = x[source_of(g, i - margin, n)];
                out[margin + n + i] = x[source_of(g, n + i, n)];
            }
        }
    }
}

/* Add to a line of the image every line of the frame that repeats it, from axis d on. */
static void fold(const Framing *job, const ptrdiff_t *index, int d, const real *x, real *out) {
    const Grid *g = &job->grid;
    const ptrdiff_t n = g->shape[d], margin = job->margin[d];
    if (d == g->ndim - 1) {
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) out[i] += x[margin + i];
        for (ptrdiff_t i = 0; i < margin; i++) {
            out[source_of(g, i - margin, n)] += x[i];
            out[source_of(g, n + i, n)] += x[margin + n + i];
        }
        return;
    }
    const ptrdiff_t i = index[d], mirrored = g->periodic ? i : n - 1 - i;
    const ptrdiff_t places[3] = {i, mirrored - n, mirrored + n};
    for (int k = 0; k < 3; k++)
        if (-margin <= places[k] && places[k] < n + margin)
            fold(job, index, d + 1, x + (margin + places[k]) * job->stride[d + 1], out);
}

PF_PART(unframe) {
    const Framing *job = job_;
    const Grid *g = &job->grid;
    const ptrdiff_t n = g->columns, parts = job->parts ? job->parts : 1;
    for (ptrdiff_t k = begin; k < end; k++) {
        ptrdiff_t index[MOST_AXES];
        const ptrdiff_t channel = locate(g->ndim, g->shape, k, index);
        const real *x = (const real *)job->frame + channel / parts * job->stride[0];
        real *out = (real *)job->image + k * n;
        if (job->extends) {
            memset(out, 0, n * sizeof(real));
            fold(job, index, 0, x, out);
            continue;
        }
        for (int d = 0; d < g->ndim - 1; d++) x += (index[d] + job->margin[d]) * job->stride[d + 1];
        if (job->parts) {
            x += channel % parts;
            PF_SIMD
            for (ptrdiff_t i = 0; i < n; i++) out[i] = x[2 * i];
        } else {
            memcpy(out, x + job->margin[g->ndim - 1], n * sizeof(real));
        }
    }
}

/* ---- Sums of shifted copies ----------------------------------------------------------------- */

/* The sums of a run stay in registers while the taps go by. Compilers keep them there only if they
 * are declared as vectors, so where that cannot be said, a vector is one number. */
#if defined(__GNUC__) && defined(__AVX2__)
typedef real Vector __attribute__((vector_size(32)));
#elif defined(__GNUC__)
typedef real Vector __attribute__((vector_size(16)));
#else
typedef real Vector;
#endif

enum { LANES = sizeof(Vector) / sizeof(real), REGISTERS = 8, RUN = REGISTERS * LANES };

PF_INLINE void correlate_run(
    const int count, ptrdiff_t taps, const ptrdiff_t *offsets, const real *weights, const real *x,
    real *out
) {
    Vector totals[REGISTERS] = {0}, shifted;
    for (ptrdiff_t tap = 0; tap < taps; tap++) {
        PF_PRAGMA(GCC unroll 8)
        for (int k = 0; k < count; k++) {
            memcpy(&shifted, x + offsets[tap] + k * LANES, sizeof shifted);
            totals[k] += weights[tap] * shifted;
        }
    }
    PF_PRAGMA(GCC unroll 8)
    for (int k = 0; k < count; k++) {
        shifted = totals[k];
        memcpy(out + k * LANES, &shifted, sizeof shifted);
    }
}

static void correlate_line(
    ptrdiff_t n, ptrdiff_t taps, const ptrdiff_t *offsets, const real *weights, const real *x,
    real *out
) {
    ptrdiff_t i = 0;
    for (; i + RUN <= n; i += RUN) correlate_run(REGISTERS, taps, offsets, weights, x + i, out + i);
    for (; i < n && n >= LANES; i += LANES) {
        const ptrdiff_t at = i + LANES < n ? i : n - LANES; /* The last vector overlaps. */
        correlate_run(1, taps, offsets, weights, x + at, out + at);
    }
    for (; i < n; i++) {
        out[i] = 0;
        for (ptrdiff_t tap = 0; tap < taps; tap++) out[i] += weights[tap] * x[i + offsets[tap]];
    }
}

PF_PART(correlate) {
    const Correlation *job = job_;
    const ptrdiff_t first = begin * SPAN, last = end * SPAN < job->size ? end * SPAN : job->size;
    correlate_line(
        last - first, job->taps, job->offsets, job->weights, (const real *)job->x + first,
        (real *)job->out + first
    );
}

/* ---- Complex products and samples ----------------------------------------------------------- */

PF_PART(modulate) {
    const Modulation *job = job_;
    const ptrdiff_t first = begin * SPAN, last = end * SPAN < job->size ? end * SPAN : job->size;
    const real *x = job->x;
    for (ptrdiff_t k = 0; k < job->count; k++) {
        const real *factor = (const real *)job->factors + k * job->size;
        real *out = (real *)job->out + k * job->size;
        PF_SIMD
        for (ptrdiff_t i = first; i < last; i += 2) {
            const real a = x[i], b = x[i + 1], c = factor[i], d = factor[i + 1];
            out[i] = a * c - b * d, out[i + 1] = b * c + a * d;
        }
    }
}

PF_PART(demodulate) {
    const Modulation *job = job_;
    real total[SPAN];
    for (ptrdiff_t at = begin * SPAN; at < end * SPAN; at += SPAN) {
        const ptrdiff_t n = span_length(job->size, at);
        memset(total, 0, n * sizeof(real));
        for (ptrdiff_t k = 0; k < job->count; k++) {
            const real *factor = (const real *)job->factors + k * job->size + at;
            const real *x = (const real *)job->x + k * job->size + at;
            PF_SIMD
            for (ptrdiff_t i = 0; i < n; i += 2) {
                const real a = x[i], b = x[i + 1], c = factor[i], d = factor[i + 1];
                total[i] += a * c + b * d, total[i + 1] += b * c - a * d;
            }
        }
        memcpy((real *)job->out + at, total, n * sizeof(real));
    }
}

PF_PART(sample) {
    const Sampling *job = job_;
    real *samples = job->samples;
    for (ptrdiff_t k = begin; k < end; k++)
        memcpy(samples + 2 * k, (const real *)job->array + job->places[k], 2 * sizeof(real));
}

PF_PART(unsample) {
    const Sampling *job = job_;
    const ptrdiff_t first = begin ? job->places[begin] : 0;
    const ptrdiff_t last = end < job->count ? job->places[end] : job->size;
    real *array = job->array;
    memset(array + first, 0, (last - first) * sizeof(real));
    for (ptrdiff_t k = begin; k < end; k++)
        memcpy(array + job->places[k], (const real *)job->samples + 2 * k, 2 * sizeof(real));
}

/* ---- Wavelets -------------------------------------------------------------------------------
 *
 * With F taps, average k is the sum over j of low[j] x[2k + F/2 - j], and detail k likewise. */

PF_INLINE ptrdiff_t wrapped(ptrdiff_t i, ptrdiff_t period) {
    if (0 <= i && i < period) return i;
    return (i % period + period) % period;
}

/* out[i] = x[start + i], where x has this period. */
PF_INLINE void copy_around(
    const real *x, ptrdiff_t period, ptrdiff_t start, ptrdiff_t n, real *out
) {
    for (ptrdiff_t at = wrapped(start, period), count; n; n -= count, out += count, at = 0) {
        count = period - at < n ? period - at : n;
        memcpy(out, x + at, count * sizeof(real));
    }
}

/* The taps that make sample m, as the average or detail that each reads and its weight. */
PF_INLINE void synthesis_taps(const Halving *job, ptrdiff_t m, ptrdiff_t *pair, real *weights) {
    const int half = job->length / 2, parity = (m + half) % 2;
    for (int tap = 0; tap < job->length; tap++) {
        const int j = 2 * (tap % half) + parity;
        pair[tap] = (m - half + j) / 2;
        weights[tap] = ((const real *)job->filters)[tap / half * job->length + j];
    }
}

/* One output line, number m along the axis. `x` is the first input line along that axis. */
static void halve_across(
    const Halving *job, ptrdiff_t m, ptrdiff_t stride, const real *x, real *out
) {
    const ptrdiff_t n = job->box[job->grid.ndim - 1], length = job->box[job->axis];
    const ptrdiff_t pairs = length / 2, averages = length - pairs;
    const int taps = job->length;
    ptrdiff_t offsets[LONGEST_FILTER];
    real weights[LONGEST_FILTER];
    if (length % 2 && m == (job->inverse ? length - 1 : pairs)) {
        memcpy(out, x + (job->inverse ? pairs : length - 1) * stride, n * sizeof(real));
    } else if (job->inverse) {
        synthesis_taps(job, m, offsets, weights);
        for (int tap = 0; tap < taps; tap++)
            offsets[tap] = (wrapped(offsets[tap], pairs) + (2 * tap >= taps) * averages) * stride;
        correlate_line(n, taps, offsets, weights, x, out);
    } else {
        const ptrdiff_t k = m < pairs ? m : m - averages;
        for (int j = 0; j < taps; j++)
            offsets[j] = wrapped(2 * k + taps / 2 - j, 2 * pairs) * stride;
        correlate_line(n, taps, offsets, (const real *)job->filters + (m > k) * taps, x, out);
    }
}

/* Along a line, the even and the odd samples go into the two rows of a window, so that each tap
 * reads a contiguous run; or else the averages and the details do. */
enum { WINDOW = SPAN + LONGEST_FILTER };

typedef struct {
    ptrdiff_t offsets[2][LONGEST_FILTER]; /* For each of the two kinds of output. */
    real weights[2][LONGEST_FILTER];
} WindowTaps;

static void plan_along(const Halving *job, WindowTaps *plan) {
    const real *filters = job->filters;
    const int taps = job->length;
    for (int kind = 0; kind < 2; kind++) {
        if (job->inverse) synthesis_taps(job, kind, plan->offsets[kind], plan->weights[kind]);
        else memcpy(plan->weights[kind], filters + kind * taps, taps * sizeof(real));
        for (int tap = 0, back = taps - 1; tap < taps; tap++, back--) {
            if (job->inverse) plan->offsets[kind][tap] += taps / 2 + (2 * tap >= taps) * WINDOW;
            else plan->offsets[kind][tap] = back / 2 + back % 2 * WINDOW;
        }
    }
}

static void halve_along(const Halving *job, const WindowTaps *plan, const real *x, real *out) {
    const ptrdiff_t length = job->box[job->axis], pairs = length / 2, averages = length - pairs;
    const int taps = job->length, half = taps / 2;
    real window[2 * WINDOW], mixed[2 * WINDOW];
    for (ptrdiff_t first = 0; first < pairs; first += SPAN) {
        const ptrdiff_t n = span_length(pairs, first);
        real *outputs[2] = {out + first, out + averages + first};
        if (job->inverse) {
            copy_around(x, pairs, first - half, n + taps, window);
            copy_around(x + averages, pairs, first - half, n + taps, window + WINDOW);
            outputs[0] = mixed, outputs[1] = mixed + WINDOW;
        } else {
            copy_around(x, 2 * pairs, 2 * first + 1 - half, 2 * (n + half - 1), mixed);
            for (ptrdiff_t i = 0; i < n + half - 1; i++)
                window[i] = mixed[2 * i], window[WINDOW + i] = mixed[2 * i + 1];
        }
        for (int k = 0; k < 2; k++)
            correlate_line(n, taps, plan->offsets[k], plan->weights[k], window, outputs[k]);
        if (job->inverse)
            for (ptrdiff_t i = 0; i < n; i++)
                out[2 * (first + i)] = mixed[i], out[2 * (first + i) + 1] = mixed[WINDOW + i];
    }
    if (length % 2) out[job->inverse ? length - 1 : pairs] = x[job->inverse ? pairs : length - 1];
}

PF_PART(halve) {
    const Halving *job = job_;
    const Grid *g = &job->grid;
    const int last = g->ndim - 1;
    WindowTaps plan;
    ptrdiff_t stride = 1;
    for (int d = last; d > job->axis; d--) stride *= g->shape[d];
    if (job->axis == last) plan_along(job, &plan);
    for (ptrdiff_t k = begin; k < end; k++) {
        ptrdiff_t index[MOST_AXES] = {0};
        const ptrdiff_t channel = locate(g->ndim, job->box, k, index);
        const ptrdiff_t at = span_at(g, channel, index, 0, 0).at;
        const real *x = (const real *)job->x + at;
        real *out = (real *)job->out + at;
        if (job->axis < 0) memcpy(out, x, job->box[last] * sizeof(real));
        else if (job->axis == last) halve_along(job, &plan, x, out);
        else halve_across(job, index[job->axis], stride, x - index[job->axis] * stride, out);
    }
}

const FilterKernels PF_VARIANT(filter_kernels) = {
    frame, unframe, correlate, modulate, demodulate, sample, unsample, halve,
};
