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
    PARTIAL_SUMS = 64,   /* Fixed, so that a sum does not depend on the number of threads. */
};

static const real ZEROS[LONGEST];

typedef struct {
    const Denoising *problem;
    real *p, *q;
    const double *momenta, *shares;
    int count;
} Pass;

typedef enum { EXTRAPOLATE, PRIMAL, DUAL } Half;

/* ---- One span ------------------------------------------------------------------------------- */

static void extrapolate(const Pass *pass, const Span *span) {
    const real momentum = pass->momenta[0];
    for (int d = 0; d < pass->problem->grid.ndim; d++) {
        const real *p = pass->p + d * pass->problem->stride + span->at;
        real *q = pass->q + d * pass->problem->stride + span->at;
        PF_SIMD
        for (ptrdiff_t i = 0; i < span->count; i++) q[i] = p[i] + momentum * (p[i] - q[i]);
    }
}

/* A field is zero where its difference crosses a reflecting edge, so only `behind` needs care. */
PF_INLINE void primal_of(
    const Denoising *problem, const real *q, const Span *span, real share, int ndim, int averages
) {
    const Grid *g = &problem->grid;
    const real *f = (const real *)problem->image + span->at;
    const real *a = q + span->at, *b = a + (ndim == 3) * problem->stride;
    const real *along = a + (ndim - 1) * problem->stride;
    const real *a_behind = span->behind[0] ? a + span->behind[0] : ZEROS;
    const real *b_behind = span->behind[1] ? b + span->behind[1] : ZEROS;
    const real edge = span->first ? along[-1] : g->periodic ? along[g->columns - 1] : 0;
    const real weight = problem->weight;
    real *u = (real *)problem->u + span->at;
    real *average = averages ? (real *)problem->average + span->at : u;
    const int n = span->count;
    PF_SIMD
    for (int i = 0; i < n; i++) {
        const real left = along[i - 1];
        real outflow = along[i] - (i == 0 ? edge : left);
        if (ndim > 1) outflow += a[i] - a_behind[i];
        if (ndim > 2) outflow += b[i] - b_behind[i];
        const real value = f[i] + weight * outflow;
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
        default: primal_of(problem, q, span, share, 3, 1);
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

PF_INLINE void dual_of(const Pass *pass, const Span *span, Blend blend, int ndim, int isotropic) {
    const Denoising *problem = pass->problem;
    const ptrdiff_t b = (ndim == 3) * problem->stride, c = (ndim - 1) * problem->stride;
    const real *u = (const real *)problem->u + span->at, step = problem->step;
    const real *a_ahead = u + span->ahead[0], *b_ahead = u + span->ahead[1];
    const int n = span->count, ends = span->first + n == problem->grid.columns;
    const real edge = !ends ? u[n] : problem->grid.periodic ? u[-span->first] : u[n - 1];
    real *p = pass->p + span->at, *q = pass->q + span->at;
    PF_SIMD
    for (int i = 0; i < n; i++) {
        const real here = u[i], right = u[i + 1];
        real x = ndim > 1 ? q[i] + step * (a_ahead[i] - here) : 0;
        real y = ndim > 2 ? q[b + i] + step * (b_ahead[i] - here) : 0;
        real z = q[c + i] + step * ((i == n - 1 ? edge : right) - here);
        if (isotropic) {
            const real factor = into_ball(ndim > 2 ? x * x + y * y + z * z : x * x + z * z);
            x *= factor, y *= factor, z *= factor;
        } else {
            x = clip(x, -1, 1), y = clip(y, -1, 1), z = clip(z, -1, 1);
        }
        if (ndim > 1) advance(x, blend, p + i, q + i);
        if (ndim > 2) advance(y, blend, p + b + i, q + b + i);
        advance(z, blend, p + c + i, q + c + i);
    }
}

static void joint_dual(const Pass *pass, const Span *span, Blend blend) {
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
                real *q = pass->q + d * problem->stride + at;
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
                real *p = pass->p + d * problem->stride + at;
                real *q = pass->q + d * problem->stride + at;
                PF_SIMD
                for (ptrdiff_t i = 0; i < n; i++) advance(factor[i] * q[i], blend, p + i, q + i);
            }
    }
}

static void dual(const Pass *pass, const Span *span, int s) {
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
        default: dual_of(pass, span, blend, 1, 0);
    }
}

/* One half of step s on columns [first, end) of one line of a group of channels. */
static void on_line(
    const Pass *pass, Half half, int s, ptrdiff_t channel, ptrdiff_t plane, ptrdiff_t row,
    ptrdiff_t first, ptrdiff_t end
) {
    const Grid *g = &pass->problem->grid;
    for (; first < end; first += LONGEST) {
        const ptrdiff_t count = end - first < LONGEST ? end - first : LONGEST;
        Span span = span_at(g, channel, plane, row, first, count);
        if (half == DUAL) {
            dual(pass, &span, s);
            continue;
        }
        for (ptrdiff_t m = 0; m < pass->problem->norm.members; m++, span.at += grid_pixels(g)) {
            if (half == EXTRAPOLATE) extrapolate(pass, &span);
            else primal(pass->problem, pass->q, &span, pass->shares ? pass->shares[s] : 0);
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

PF_INLINE ptrdiff_t outer_length(const Grid *g) { return g->ndim == 3 ? g->planes : g->rows; }

/* The tiled axis counts the rows of a volume, or else blocks of LANES columns. */
PF_INLINE ptrdiff_t inner_length(const Grid *g) {
    return g->ndim == 3 ? g->rows : (g->columns + LANES - 1) / LANES;
}

typedef struct {
    ptrdiff_t channel;
    Cut top, bottom; /* On the outer axis. */
    Cut left, right; /* On the tiled axis. */
} Tile;

static void on_slice(const Pass *pass, const Tile *tile, Half half, int s, ptrdiff_t outer) {
    const Grid *g = &pass->problem->grid;
    if (outer < position(tile->top, half, s) || outer >= position(tile->bottom, half, s)) return;
    outer %= outer_length(g);

    const ptrdiff_t length = inner_length(g), start = position(wall(g, 0), half, s);
    const ptrdiff_t left = position(tile->left, half, s), right = position(tile->right, half, s);
    for (ptrdiff_t at = left > start ? left : start; at < right;) {
        const ptrdiff_t first = at < length ? at : at % length;
        if (g->ndim == 3) {
            on_line(pass, half, s, tile->channel, outer, first, 0, g->columns);
            at++;
        } else {
            const ptrdiff_t blocks = right - at < length - first ? right - at : length - first;
            const ptrdiff_t end = first + blocks == length ? g->columns : (first + blocks) * LANES;
            on_line(pass, half, s, tile->channel, 0, outer, first * LANES, end);
            at += blocks;
        }
    }
}

/* Every step of the pass between two cuts of the outer axis. */
static void on_band(const Pass *pass, ptrdiff_t channel, Cut top, Cut bottom) {
    const Grid *g = &pass->problem->grid;
    const ptrdiff_t length = inner_length(g), bytes = pass->problem->norm.members * sizeof(real);
    const ptrdiff_t fitting = g->ndim == 3 ? SLAB_BYTES / (bytes * g->columns)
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

static void sweep(
    const Denoising *problem, void *current, void *previous, const double *momenta,
    const double *shares, int count, int threads
) {
    if (!problem->average) shares = NULL;
    const Pass pass = {problem, current, previous, momenta, shares, count};
    const Grid *g = &problem->grid;
    const ptrdiff_t members = problem->norm.members, groups = g->channels / members;
    const ptrdiff_t length = outer_length(g), room = length / (2 * count + 2);
    const ptrdiff_t wanted = groups % threads ? threads : 1;
    const ptrdiff_t bands = room < 2 ? 1 : room < wanted ? room : wanted;

    /* The bands narrow from step to step, and then the seams between them widen to match. */
    PF_PARALLEL_FOR(threads)
    for (ptrdiff_t k = 0; k < groups * bands; k++) {
        const ptrdiff_t band = k % bands;
        const Cut top = {band * length / bands, FORWARD};
        const Cut bottom = {(band + 1) * length / bands, BACKWARD};
        on_band(
            &pass, k / bands * members, band ? top : wall(g, 0),
            band + 1 < bands || (g->periodic && bands > 1) ? bottom : wall(g, length)
        );
    }
    const ptrdiff_t seams = bands > 1 && g->periodic ? bands : bands - 1;
    PF_PARALLEL_FOR(threads)
    for (ptrdiff_t k = 0; k < groups * seams; k++) {
        const ptrdiff_t at = (k % seams + 1) * length / bands;
        on_band(&pass, k / seams * members, (Cut){at, BACKWARD}, (Cut){at, FORWARD});
    }
}

/* ---- The certificate ------------------------------------------------------------------------ */

static void recover(const Denoising *problem, const void *p, int threads) {
    const Grid *g = &problem->grid;
    const ptrdiff_t spans = spans_per_channel(g);
    PF_PARALLEL_FOR(threads)
    for (ptrdiff_t k = 0; k < g->channels * spans; k++) {
        const Span span = nth_span(g, k / spans, k % spans);
        primal(problem, p, &span, 0);
    }
}

static Measures measure(
    const Denoising *problem, const void *x_, const void *p_, double scale, const void *data,
    int wide, double centre, double offset, int threads
) {
    const Grid *g = &problem->grid;
    const real *x = x_, *p = p_;
    const ptrdiff_t members = problem->norm.members, spans = spans_per_channel(g);
    const ptrdiff_t tasks = g->channels / members * spans;
    Measures parts[PARTIAL_SUMS], total = {0, 0, 0};
    PF_PARALLEL_FOR(threads)
    for (int part = 0; part < PARTIAL_SUMS; part++) {
        double misfit = 0, variation = 0, dual = 0, outflow[SPAN], widened[SPAN];
        const ptrdiff_t end = (part + 1) * tasks / PARTIAL_SUMS;
        for (ptrdiff_t k = part * tasks / PARTIAL_SUMS; k < end; k++) {
            Span span = nth_span(g, k / spans * members, k % spans);
            const ptrdiff_t n = span.count;
            variation += span_variation(g, problem->norm, &span, x);
            for (ptrdiff_t m = 0; m < members; m++, span.at += grid_pixels(g)) {
                memset(outflow, 0, n * sizeof(double));
                for (int d = 0; d < g->ndim; d++) {
                    const real *field = p + d * problem->stride + span.at;
                    add_wide_outflow(g, &span, d, field, scale, outflow);
                }
                const double *f = wide ? (const double *)data + span.at : widened;
                const float *narrow = (const float *)data + span.at;
                if (!wide)
                    for (ptrdiff_t i = 0; i < n; i++) widened[i] = narrow[i];
                PF_SIMD_SUM(misfit, dual)
                for (ptrdiff_t i = 0; i < n; i++) {
                    const double residual = (x[span.at + i] + offset) - f[i];
                    misfit += residual * residual / 2;
                    dual -= outflow[i] * (outflow[i] / 2 + (f[i] - centre));
                }
            }
        }
        parts[part] = (Measures){misfit, variation, dual};
    }
    for (int part = 0; part < PARTIAL_SUMS; part++) {
        total.misfit += parts[part].misfit;
        total.variation += parts[part].variation;
        total.dual += parts[part].dual;
    }
    return total;
}

const SweepKernels PF_VARIANT(sweep_kernels) = {sweep, recover, measure};
