#include "simd/operators.h"

#include <string.h>

#include "simd/root.h"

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

PF_PART(shrink) {
    const Operation *job = job_;
    Reader thresholds;
    open_reader(&thresholds, job->first);
    for (ptrdiff_t first = begin * SPAN; first < end * SPAN; first += SPAN) {
        const real *x = (const real *)job->x + first, *t = read_from(&thresholds, first);
        real *out = (real *)job->out + first;
        const ptrdiff_t count = span_length(job->inner, first);
        PF_SIMD
        for (ptrdiff_t i = 0; i < count; i++) out[i] = soft_threshold(x[i], t[i]);
    }
}

PF_PART(project_box) {
    const Operation *job = job_;
    Reader lowers, uppers;
    open_reader(&lowers, job->first);
    open_reader(&uppers, job->second);
    for (ptrdiff_t first = begin * SPAN; first < end * SPAN; first += SPAN) {
        const real *x = (const real *)job->x + first;
        const real *low = read_from(&lowers, first), *high = read_from(&uppers, first);
        real *out = (real *)job->out + first;
        const ptrdiff_t count = span_length(job->inner, first);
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

PF_PART(group_shrink) {
    const Operation *job = job_;
    const ptrdiff_t members = job->members, inner = job->inner;
    Reader thresholds;
    open_reader(&thresholds, job->first);
    for (ptrdiff_t group = begin, count; group < end; group += count) {
        const ptrdiff_t at = group / inner * members * inner + group % inner;
        const real *x = (const real *)job->x + at, *t = read_from(&thresholds, group);
        real *out = (real *)job->out + at;
        /* Where each group is contiguous, take as many at once as stay in the first cache. */
        const ptrdiff_t most = inner == 1 ? 8 * SPAN / members + 1 : inner - group % inner;
        count = span_length(end, group) < most ? span_length(end, group) : most;
        if (inner == 1) shrink_groups(count, members, members, 1, x, t, job->first.varies, out);
        else shrink_groups(count, 1, members, inner, x, t, job->first.varies, out);
    }
}

PF_PART(gradient) {
    const Operation *job = job_;
    const Grid *g = &job->grid;
    for (ptrdiff_t k = begin; k < end; k++) {
        const Span span = nth_span(g, 1, k);
        const real *u = (const real *)job->x + span.at;
        for (int d = 0; d < g->ndim; d++)
            difference(g, &span, d, u, (real *)job->out + d * grid_size(g) + span.at);
    }
}

PF_PART(divergence) {
    const Operation *job = job_;
    const Grid *g = &job->grid;
    for (ptrdiff_t k = begin; k < end; k++) {
        const Span span = nth_span(g, 1, k);
        real *out = (real *)job->out + span.at;
        memset(out, 0, span.count * sizeof(real));
        for (int d = 0; d < g->ndim; d++)
            add_outflow(g, &span, d, (const real *)job->x + d * grid_size(g) + span.at, 1, out);
    }
}

const OperatorKernels PF_VARIANT(operator_kernels) = {
    shrink, project_box, group_shrink, gradient, divergence,
};
