/* A step has two halves, each pointwise in what it writes:
 *
 *     primal:  u = f + weight div q                                  reads q here and behind
 *     dual:    p' = project(q + step grad u),  q = p' + m (p' - p)   reads u here and ahead
 *
 * where q is the extrapolated field. So step s + 1 can follow step s one line behind it, in place,
 * while those lines are in cache. The outermost axis carries that wavefront and is cut into bands
 * for the threads; the next axis is cut into leaning tiles so that the wavefront fits in the second
 * cache. Every order that respects the two dependences gives the same bits.
 */
#include "problems/imaging/sweep.h"

enum {
    LANES = 16,          /* Columns lean by whole cache lines. */
    TILE_BYTES = 4096,   /* Of a row, in an image: a page, which the prefetcher streams. */
    SLAB_BYTES = 12288,  /* Of a plane, in a volume. */
    LONGEST = 2048,      /* Of a span, in pixels. */
};

static const real ZEROS[LONGEST];

typedef enum { EXTRAPOLATE, PRIMAL, DUAL } Half;

/* ---- One span ------------------------------------------------------------------------------- */

static void extrapolate(const Sweep *pass, const Span *span) {
    const real momentum = pass->momenta[0];
    for (int d = 0; d < pass->problem->grid.ndim; d++) {
        const real *p = (const real *)pass->p + d * pass->problem->stride + span->at;
        real *q = (real *)pass->q + d * pass->problem->stride + span->at;
        PF_SIMD
        for (ptrdiff_t i = 0; i < span->count; i++) q[i] = p[i] + momentum * (p[i] - q[i]);
    }
}

/* A number times the scale of each direction: up to three that cross lines, and the last. */
typedef struct {
    real a, b, c, along;
} Factors;

PF_INLINE Factors factors(const Grid *g, double x, int ndim) {
    return (Factors){
        x * g->scale[0], ndim > 2 ? x * g->scale[1] : 0, ndim > 3 ? x * g->scale[2] : 0,
        x * g->scale[ndim - 1],
    };
}

/* A field is zero where its difference crosses a reflecting edge, so only `behind` needs care. */
PF_INLINE void primal_of(
    const Denoising *problem, const real *q, const Span *span, real share, int ndim, int averages
) {
    const Grid *g = &problem->grid;
    const real *f = (const real *)problem->image + span->at;
    const real *a = q + span->at, *b = a + (ndim > 2) * problem->stride;
    const real *c = b + (ndim > 3) * problem->stride, *along = a + (ndim - 1) * problem->stride;
    const real *a_behind = span->behind[0] ? a + span->behind[0] : ZEROS;
    const real *b_behind = span->behind[1] ? b + span->behind[1] : ZEROS;
    const real *c_behind = span->behind[2] ? c + span->behind[2] : ZEROS;
    const real edge = span->first ? along[-1] : g->periodic ? along[g->columns - 1] : 0;
    const Factors weight = factors(g, problem->weight, ndim);
    real *u = (real *)problem->u + span->at;
    real *average = averages ? (real *)problem->average + span->at : u;
    const int n = span->count;
    PF_SIMD
    for (int i = 0; i < n; i++) {
        const real left = along[i - 1];
        real outflow = weight.along * (along[i] - (i == 0 ? edge : left));
        if (ndim > 1) outflow += weight.a * (a[i] - a_behind[i]);
        if (ndim > 2) outflow += weight.b * (b[i] - b_behind[i]);
        if (ndim > 3) outflow += weight.c * (c[i] - c_behind[i]);
        const real value = f[i] + outflow;
        u[i] = value;
        if (averages) average[i] += share * (value - average[i]);
    }
}

static void primal(const Denoising *problem, const real *q, const Span *span, real share) {
    switch (2 * problem->grid.ndim + (share > 0)) {
        case 2: primal_of(problem, q, span, share, 1, 0); break;
        case 3: primal_of(problem, q, span, share, 1, 1); break;
        case 4: primal_of(problem, q, span, share, 2, 0); break;
        case 5: primal_of(problem, q, span, share, 2, 1); break;
        case 6: primal_of(problem, q, span, share, 3, 0); break;
        case 7: primal_of(problem, q, span, share, 3, 1); break;
        default: primal_of(problem, q, span, share, 4, share > 0);
    }
}

/* After the last step q must hold the output before, which is a momentum of -1, taken exactly. */
typedef struct {
    real of_new, of_old;
} Blend;

PF_INLINE void advance(real value, Blend blend, real *p, real *q) {
    *q = blend.of_new * value + blend.of_old * *p;
    *p = value;
}

PF_INLINE void dual_of(const Sweep *pass, const Span *span, Blend blend, int ndim, int isotropic) {
    const Denoising *problem = pass->problem;
    const ptrdiff_t b = problem->stride, c = 2 * b, along = (ndim - 1) * b;
    const real *u = (const real *)problem->u + span->at;
    const real *a_ahead = u + span->ahead[0], *b_ahead = u + span->ahead[1];
    const real *c_ahead = u + span->ahead[2];
    const Factors step = factors(&problem->grid, problem->step, ndim);
    const int n = span->count, ends = span->first + n == problem->grid.columns;
    const real edge = !ends ? u[n] : problem->grid.periodic ? u[-span->first] : u[n - 1];
    real *p = (real *)pass->p + span->at, *q = (real *)pass->q + span->at;
    PF_SIMD
    for (int i = 0; i < n; i++) {
        const real here = u[i], right = u[i + 1];
        real w = ndim > 1 ? q[i] + step.a * (a_ahead[i] - here) : 0;
        real x = ndim > 2 ? q[b + i] + step.b * (b_ahead[i] - here) : 0;
        real y = ndim > 3 ? q[c + i] + step.c * (c_ahead[i] - here) : 0;
        real z = q[along + i] + step.along * ((i == n - 1 ? edge : right) - here);
        if (isotropic) {
            real squared = w * w + z * z;
            if (ndim > 2) squared += x * x;
            if (ndim > 3) squared += y * y;
            const real factor = into_ball(squared);
            w *= factor, x *= factor, y *= factor, z *= factor;
        } else {
            w = clip(w, -1, 1), x = clip(x, -1, 1), y = clip(y, -1, 1), z = clip(z, -1, 1);
        }
        if (ndim > 1) advance(w, blend, p + i, q + i);
        if (ndim > 2) advance(x, blend, p + b + i, q + b + i);
        if (ndim > 3) advance(y, blend, p + c + i, q + c + i);
        advance(z, blend, p + along + i, q + along + i);
    }
}

static void joint_dual(const Sweep *pass, const Span *span, Blend blend) {
    const Denoising *problem = pass->problem;
    const Grid *g = &problem->grid;
    const int width = directions_in_group(g, problem->norm);
    const ptrdiff_t n = span->count, pixels = grid_pixels(g), members = problem->norm.members;
    const real step = problem->step;
    real slope[LONGEST], factor[LONGEST];
    for (int first = 0; first < g->ndim; first += width) {
        memset(factor, 0, n * sizeof(real));
        for (int d = first; d < first + width; d++)
            for (ptrdiff_t at = span->at; at < span->at + members * pixels; at += pixels) {
                real *q = (real *)pass->q + d * problem->stride + at;
                difference(g, span, d, (const real *)problem->u + at, slope);
                PF_SIMD
                for (ptrdiff_t i = 0; i < n; i++) {
                    q[i] += step * slope[i];
                    factor[i] += q[i] * q[i];
                }
            }
        PF_SIMD
        for (ptrdiff_t i = 0; i < n; i++) factor[i] = into_ball(factor[i]);
        for (int d = first; d < first + width; d++)
            for (ptrdiff_t at = span->at; at < span->at + members * pixels; at += pixels) {
                real *p = (real *)pass->p + d * problem->stride + at;
                real *q = (real *)pass->q + d * problem->stride + at;
                PF_SIMD
                for (ptrdiff_t i = 0; i < n; i++) advance(factor[i] * q[i], blend, p + i, q + i);
            }
    }
}

static void dual(const Sweep *pass, const Span *span, int s) {
    const double momentum = s + 1 < pass->count ? pass->momenta[s + 1] : -1;
    const Blend blend = {1 + momentum, -momentum};
    if (pass->problem->norm.members > 1) {
        joint_dual(pass, span, blend);
        return;
    }
    switch (2 * pass->problem->grid.ndim + pass->problem->norm.isotropic) {
        case 4: dual_of(pass, span, blend, 2, 0); break;
        case 5: dual_of(pass, span, blend, 2, 1); break;
        case 6: dual_of(pass, span, blend, 3, 0); break;
        case 7: dual_of(pass, span, blend, 3, 1); break;
        case 8: dual_of(pass, span, blend, 4, 0); break;
        case 9: dual_of(pass, span, blend, 4, 1); break;
        default: dual_of(pass, span, blend, 1, 0);
    }
}

/* One half of step s on columns [first, end) of one line of a group of channels. */
static void on_line(
    const Sweep *pass, Half half, int s, ptrdiff_t channel, const ptrdiff_t *index,
    ptrdiff_t first, ptrdiff_t end
) {
    const Grid *g = &pass->problem->grid;
    const real share = pass->problem->average ? pass->shares[s] : 0;
    for (; first < end; first += LONGEST) {
        const ptrdiff_t count = end - first < LONGEST ? end - first : LONGEST;
        Span span = span_at(g, channel, index, first, count);
        if (half == DUAL) {
            dual(pass, &span, s);
            continue;
        }
        for (ptrdiff_t m = 0; m < pass->problem->norm.members; m++, span.at += grid_pixels(g)) {
            if (half == EXTRAPOLATE) extrapolate(pass, &span);
            else primal(pass->problem, pass->q, &span, share);
        }
    }
}

/* ---- The schedule --------------------------------------------------------------------------- */

/* A cut across an axis. It leans away from the side that is computed later, by what the
 * dependences need; at a reflecting wall it stands upright. */
typedef enum { UPRIGHT, BACKWARD, FORWARD } Lean;

typedef struct {
    ptrdiff_t at;
    Lean lean;
} Cut;

PF_INLINE ptrdiff_t position(Cut cut, Half half, int s) {
    if (cut.lean == UPRIGHT || half == EXTRAPOLATE) return cut.at;
    return cut.lean == FORWARD ? cut.at + s + 1 : cut.at - s - (half == DUAL);
}

/* On a periodic axis positions run past the end, and wrap round. */
PF_INLINE Cut wall(const Grid *g, ptrdiff_t at) {
    return (Cut){at, g->periodic ? FORWARD : UPRIGHT};
}

/* The tiled axis is the second of a volume, or else counts blocks of LANES columns. */
PF_INLINE ptrdiff_t inner_length(const Grid *g) {
    return g->ndim > 2 ? g->shape[1] : (g->columns + LANES - 1) / LANES;
}

typedef struct {
    ptrdiff_t channel;
    Cut top, bottom; /* On the outer axis. */
    Cut left, right; /* On the tiled axis. */
} Tile;

static void on_slice(const Sweep *pass, const Tile *tile, Half half, int s, ptrdiff_t outer) {
    const Grid *g = &pass->problem->grid;
    if (outer < position(tile->top, half, s) || outer >= position(tile->bottom, half, s)) return;
    outer %= outer_length(g);

    const ptrdiff_t length = inner_length(g), start = position(wall(g, 0), half, s);
    const ptrdiff_t left = position(tile->left, half, s), right = position(tile->right, half, s);
    for (ptrdiff_t at = left > start ? left : start; at < right;) {
        const ptrdiff_t first = at < length ? at : at % length;
        ptrdiff_t index[MOST_AXES - 1] = {outer, first, 0};
        if (g->ndim > 2) {
            for (; index[2] < (g->ndim > 3 ? g->shape[2] : 1); index[2]++)
                on_line(pass, half, s, tile->channel, index, 0, g->columns);
            at++;
        } else {
            const ptrdiff_t blocks = right - at < length - first ? right - at : length - first;
            const ptrdiff_t end = first + blocks == length ? g->columns : (first + blocks) * LANES;
            on_line(pass, half, s, tile->channel, index, first * LANES, end);
            at += blocks;
        }
    }
}

/* Every step of the pass between two cuts of the outer axis. */
static void on_band(const Sweep *pass, ptrdiff_t channel, Cut top, Cut bottom) {
    const Grid *g = &pass->problem->grid;
    const ptrdiff_t length = inner_length(g), bytes = pass->problem->norm.members * sizeof(real);
    const ptrdiff_t fitting = g->ndim > 2 ? SLAB_BYTES / (bytes * g->columns)
                                          : TILE_BYTES / (sizeof(real) * LANES);
    const ptrdiff_t width = fitting > 4 ? fitting : 4;
    for (ptrdiff_t first = 0; first < length; first += width) {
        const Cut right = first + width < length ? (Cut){first + width, BACKWARD} : wall(g, length);
        const Tile tile = {channel, top, bottom, {first, BACKWARD}, right};
        for (ptrdiff_t front = top.at; front <= bottom.at + 2 * pass->count; front++) {
            on_slice(pass, &tile, EXTRAPOLATE, 0, front);
            for (int s = 0; s < pass->count; s++) {
                on_slice(pass, &tile, PRIMAL, s, front - s);
                on_slice(pass, &tile, DUAL, s, front - s - 1);
            }
        }
    }
}

/* The bands narrow from step to step, and then the seams between them widen to match. */
PF_PART(sweep_bands) {
    const Sweep *pass = job_;
    const Grid *g = &pass->problem->grid;
    const ptrdiff_t length = outer_length(g), bands = pass->bands;
    for (ptrdiff_t k = begin; k < end; k++) {
        const ptrdiff_t band = k % bands;
        const Cut top = {band * length / bands, FORWARD};
        const Cut bottom = {(band + 1) * length / bands, BACKWARD};
        on_band(
            pass, k / bands * pass->problem->norm.members, band ? top : wall(g, 0),
            band + 1 < bands || (g->periodic && bands > 1) ? bottom : wall(g, length)
        );
    }
}

PF_PART(sweep_seams) {
    const Sweep *pass = job_;
    const ptrdiff_t members = pass->problem->norm.members, seams = pass->seams;
    for (ptrdiff_t k = begin; k < end; k++) {
        const ptrdiff_t at = (k % seams + 1) * outer_length(&pass->problem->grid) / pass->bands;
        on_band(pass, k / seams * members, (Cut){at, BACKWARD}, (Cut){at, FORWARD});
    }
}

/* ---- The certificate ------------------------------------------------------------------------ */

PF_PART(recover) {
    const Pair *pair = job_;
    for (ptrdiff_t k = begin; k < end; k++) {
        const Span span = nth_span(&pair->problem->grid, 1, k);
        primal(pair->problem, pair->p, &span, 0);
    }
}

PF_DEFINE_DIFFERENCES(double, wide_difference, add_wide_outflow)

/* The total variation of `norm.members` channels of u, from the span's channel on. */
PF_INLINE double span_variation(const Grid *g, Norm norm, const Span *span, const real *u) {
    const int width = directions_in_group(g, norm);
    const ptrdiff_t n = span->count;
    double slope[SPAN], squares[SPAN], total = 0;
    for (int first = 0; first < g->ndim; first += width) {
        memset(squares, 0, n * sizeof(double));
        for (int d = first; d < first + width; d++)
            for (ptrdiff_t m = 0; m < norm.members; m++) {
                wide_difference(g, span, d, u + span->at + m * grid_pixels(g), slope);
                PF_SIMD
                for (ptrdiff_t i = 0; i < n; i++) squares[i] += slope[i] * slope[i];
            }
        PF_SIMD_SUM(total)
        for (ptrdiff_t i = 0; i < n; i++)
            total += squares[i] * inverse_root_64(squares[i] + 1e-300);
    }
    return total;
}

PF_PART(measure) {
    const Pair *pair = job_;
    const Denoising *problem = pair->problem;
    const Grid *g = &problem->grid;
    const real *x = pair->x;
    const double centre = pair->centre, offset = pair->offset;
    double misfit = 0, dual = 0, imbalance = 0, outflow[SPAN], widened[SPAN];
    for (ptrdiff_t k = begin; k < end; k++) {
        Span span = nth_span(g, problem->norm.members, k);
        const ptrdiff_t n = span.count;
        sums->of[VARIATION] += span_variation(g, problem->norm, &span, x);
        for (ptrdiff_t m = 0; m < problem->norm.members; m++, span.at += grid_pixels(g)) {
            memset(outflow, 0, n * sizeof(double));
            for (int d = 0; d < g->ndim; d++) {
                const real *field = (const real *)pair->p + d * problem->stride + span.at;
                add_wide_outflow(g, &span, d, field, pair->scale, outflow);
            }
            const double *f = pair->wide ? (const double *)pair->data + span.at : widened;
            const float *narrow = (const float *)pair->data + span.at;
            if (!pair->wide)
                for (ptrdiff_t i = 0; i < n; i++) widened[i] = narrow[i];
            PF_SIMD_SUM(misfit, dual, imbalance)
            for (ptrdiff_t i = 0; i < n; i++) {
                const double residual = (x[span.at + i] + offset) - f[i];
                misfit += residual * residual / 2;
                dual -= outflow[i] * (outflow[i] / 2 + (f[i] - centre));
                imbalance += (residual - outflow[i]) * (residual - outflow[i]) / 2;
            }
        }
    }
    sums->of[MISFIT] = misfit, sums->of[DUAL_VALUE] = dual, sums->of[IMBALANCE] = imbalance;
}

const SweepKernels PF_VARIANT(sweep_kernels) = {sweep_bands, sweep_seams, recover, measure};
