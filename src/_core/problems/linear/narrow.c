#include "problems/linear/narrow.h"

/* Each loop keeps a block of sums that is small enough for the registers, and large enough that no
 * addition waits for the one before it. A block that overhangs the matrix drops its extra sums. */

PF_INLINE ptrdiff_t capped(ptrdiff_t k, ptrdiff_t count) { return k < count ? k : count - 1; }

/* The first new column that has an entry in row j, on or above the diagonal. */
PF_INLINE ptrdiff_t first_column(GramPanel Z, ptrdiff_t j) {
    return j > Z.first_new ? j : Z.first_new;
}

static void gram_of_rows(const GramPanel *panel) {
    enum { HEIGHT = OVERHANG, WIDTH = 4 };
    const GramPanel Z = *panel;
    for (ptrdiff_t j = 0; j < Z.order; j += HEIGHT)
        for (ptrdiff_t k = first_column(Z, j); k < Z.order; k += WIDTH) {
            double sums[WIDTH][HEIGHT] = {{0}};
            for (const double *row = Z.entries; row < Z.entries + Z.depth * Z.lead; row += Z.lead)
                for (int b = 0; b < WIDTH; b++) {
                    PF_SIMD
                    for (int a = 0; a < HEIGHT; a++) sums[b][a] += row[k + b] * row[j + a];
                }
            for (int b = 0; b < WIDTH && k + b < Z.order; b++)
                for (int a = 0; a < HEIGHT && j + a <= k + b; a++)
                    Z.out[j + a + (k + b - Z.first_new) * Z.stride] += sums[b][a];
        }
}

enum { LANES = 4 }; /* Of one sum, each over every fourth entry. */

/* Add up the lanes, and the products from entry `done` on, which did not fill them. */
PF_INLINE double finish(const double *lanes, const double *x, const double *y, ptrdiff_t done,
                        ptrdiff_t n) {
    double sum = (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
    for (ptrdiff_t i = done; i < n && i < done + LANES - 1; i++) sum += x[i] * y[i];
    return sum;
}

static void gram_of_columns(const GramPanel *panel) {
    enum { SIDE = 3 };
    const GramPanel Z = *panel;
    const ptrdiff_t whole = Z.depth / LANES * LANES;
    for (ptrdiff_t j = 0; j < Z.order; j += SIDE)
        for (ptrdiff_t k = first_column(Z, j); k < Z.order; k += SIDE) {
            const double *x[SIDE], *y[SIDE];
            double sums[SIDE][SIDE][LANES] = {{{0}}};
            for (int a = 0; a < SIDE; a++) {
                x[a] = Z.entries + capped(j + a, Z.order) * Z.lead;
                y[a] = Z.entries + capped(k + a, Z.order) * Z.lead;
            }
            for (ptrdiff_t i = 0; i < whole; i += LANES)
                for (int b = 0; b < SIDE; b++)
                    for (int a = 0; a < SIDE; a++) {
                        PF_SIMD
                        for (int l = 0; l < LANES; l++) sums[b][a][l] += x[a][i + l] * y[b][i + l];
                    }
            for (int b = 0; b < SIDE && k + b < Z.order; b++)
                for (int a = 0; a < SIDE && j + a <= k + b; a++)
                    Z.out[j + a + (k + b - Z.first_new) * Z.stride] +=
                        finish(sums[b][a], x[a], y[b], whole, Z.depth);
        }
}

static void dots(ptrdiff_t n, const double *x, const double *lines, ptrdiff_t count, double *out) {
    enum { LINES = 3, PARTS = 3 };
    const ptrdiff_t part = n / (PARTS * LANES) * LANES, whole = n / LANES * LANES;
    for (ptrdiff_t t = 0; t < count; t += LINES) {
        const double *y[LINES];
        double sums[LINES][PARTS][LANES] = {{{0}}};
        for (int b = 0; b < LINES; b++) y[b] = lines + capped(t + b, count) * n;
        for (ptrdiff_t i = 0; i < PARTS * part; i += PARTS * LANES)
            for (int a = 0; a < PARTS; a++)
                for (int b = 0; b < LINES; b++) {
                    PF_SIMD
                    for (int l = 0; l < LANES; l++)
                        sums[b][a][l] += x[i + a * LANES + l] * y[b][i + a * LANES + l];
                }
        for (int b = 0; b < LINES; b++) {
            double lanes[LANES];
            PF_SIMD
            for (int l = 0; l < LANES; l++) lanes[l] = sums[b][0][l] + sums[b][1][l] + sums[b][2][l];
            for (ptrdiff_t i = PARTS * part; i < whole; i += LANES) {
                PF_SIMD
                for (int l = 0; l < LANES; l++) lanes[l] += x[i + l] * y[b][i + l];
            }
            out[capped(t + b, count)] = finish(lanes, x, y[b], whole, n);
        }
    }
}

const NarrowKernels PF_VARIANT(narrow_kernels) = {gram_of_rows, gram_of_columns, dots};
