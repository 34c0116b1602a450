#include "simd/operators.h"

#include <string.h>

#include "simd/root.h"

PF_INLINE ptrdiff_t span_length(ptrdiff_t n, ptrdiff_t first) {
    return n - first < SPAN ? n - first : SPAN;
}

/* A parameter, read a span at a time. A scalar is repeated, so that one loop serves both kinds. */
typedef struct {
    const real *values;
    real repeated[SPAN];
} Reader;

PF_INLINE void open_reader(Reader *reader, Parameter parameter) {
    const real *values = parameter.values;
    reader->values = parameter.varies ? values : NULL;
    for (int i = 0; i < SPAN; i++) reader->repeated[i] = values[0];
}

PF_INLINE const real *read_from(const Reader *reader, ptrdiff_t first) {
    return reader->values ? reader->values + first : reader->repeated;
}

static void shrink(ptrdiff_t n, const void *x_, Parameter threshold, void *out_, int threads) {
    Reader thresholds;
    open_reader(&thresholds, threshold);
    PF_PARALLEL_FOR(threads)
    for (ptrdiff_t first = 0; first < n; first += SPAN) {
        const real *x = (const real *)x_ + first, *t = read_from(&thresholds, first);
        real *out = (real *)out_ + first;
        const ptrdiff_t count = span_length(n, first);
        PF_SIMD
        for (ptrdiff_t i = 0; i < count; i++) out[i] = soft_threshold(x[i], t[i]);
    }
}

static void project_box(
    ptrdiff_t n, const void *x_, Parameter lower, Parameter upper, void *out_, int threads
) {
    Reader lowers, uppers;
    open_reader(&lowers, lower);
    open_reader(&uppers, upper);
    PF_PARALLEL_FOR(threads)
    for (ptrdiff_t first = 0; first < n; first += SPAN) {
        const real *x = (const real *)x_ + first;
        const real *low = read_from(&lowers, first), *high = read_from(&uppers, first);
        real *out = (real *)out_ + first;
        const ptrdiff_t count = span_length(n, first);
        PF_SIMD
        for (ptrdiff_t i = 0; i < count; i++) out[i] = clip(x[i], low[i], high[i]);
    }
}

/* Shrink `count` groups, `apart` from one another, whose members are `stride` apart. Norms are
 * taken in units of the threshold, where a square that overflows or vanishes does no harm. */
PF_INLINE void shrink_groups(
    ptrdiff_t count, ptrdiff_t apart, ptrdiff_t members, ptrdiff_t stride, const real *x,
    const real *t, int varies, real *out
) {
    real unit[SPAN], factor[SPAN];
    if (varies) {
        for (ptrdiff_t i = 0; i < count; i++) unit[i] = t[i] > 0 ? 1 / t[i] : 0;
    } else {
        const real common = t[0] > 0 ? 1 / t[0] : 0;
        for (ptrdiff_t i = 0; i < count; i++) unit[i] = common;
    }
    memset(factor, 0, count * sizeof(real));
    for (ptrdiff_t m = 0; m < members; m++) {
        PF_SIMD
        for (ptrdiff_t i = 0; i < count; i++) {
            const real ratio = x[m * stride + i * apart] * unit[i];
            factor[i] += ratio * ratio;
        }
    }
    PF_SIMD
    for (ptrdiff_t i = 0; i < count; i++) {
        const real lost = factor[i] <= 1 ? 1 : inverse_root(at_most(factor[i], (real)1e36));
        factor[i] = t[i] > 0 ? at_least(1 - lost, 0) : 1;
    }
    for (ptrdiff_t m = 0; m < members; m++) {
        PF_SIMD
        for (ptrdiff_t i = 0; i < count; i++)
            out[m * stride + i * apart] = factor[i] * x[m * stride + i * apart];
    }
}

static void group_shrink(
    ptrdiff_t outer, ptrdiff_t members, ptrdiff_t inner, const void *x_, Parameter threshold,
    void *out_, int threads
) {
    const real *x = x_;
    real *out = out_;
    Reader thresholds;
    open_reader(&thresholds, threshold);
    if (inner == 1) {
        /* Each group is contiguous. Take as many at once as stay in the first cache. */
        const ptrdiff_t batch = members < 8 ? SPAN : 8 * SPAN / members + 1;
        const ptrdiff_t step = batch < SPAN ? batch : SPAN;
        PF_PARALLEL_FOR(threads)
        for (ptrdiff_t first = 0; first < outer; first += step)
            shrink_groups(
                outer - first < step ? outer - first : step, members, members, 1,
                x + first * members, read_from(&thresholds, first), threshold.varies,
                out + first * members
            );
        return;
    }
    const ptrdiff_t spans = (inner + SPAN - 1) / SPAN;
    PF_PARALLEL_FOR(threads)
    for (ptrdiff_t k = 0; k < outer * spans; k++) {
        const ptrdiff_t slab = k / spans, first = k % spans * SPAN;
        const ptrdiff_t at = slab * members * inner + first;
        shrink_groups(
            span_length(inner, first), 1, members, inner, x + at,
            read_from(&thresholds, slab * inner + first), threshold.varies, out + at
        );
    }
}

static void divergence(const Grid *g, const void *p_, void *out_, int threads) {
    const real *p = p_;
    const ptrdiff_t spans = spans_per_channel(g), size = grid_size(g);
    PF_PARALLEL_FOR(threads)
    for (ptrdiff_t k = 0; k < g->channels * spans; k++) {
        const Span span = nth_span(g, k / spans, k % spans);
        real *out = (real *)out_ + span.at;
        memset(out, 0, span.count * sizeof(real));
        for (int d = 0; d < g->ndim; d++) add_outflow(g, &span, d, p + d * size + span.at, 1, out);
    }
}

const OperatorKernels PF_VARIANT(operator_kernels) = {
    shrink, group_shrink, project_box, gradient_of, divergence,
};
