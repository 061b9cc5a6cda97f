/* The loops that take most of the time. Each has one copy, which stays in the cache.
 *
 * They work on a few numbers side by side, in a fixed order, so a processor's wider instructions
 * change no result. */
#include "vectors.h"
#include "step.h"

enum { LANES = 4, BLOCK = 4 * LANES };

/* These three have a fixed length, so the compiler keeps their sums in registers. */
static inline void add_lanes(double *restrict to, double factor, const double *restrict x) {
    for (int j = 0; j < LANES; j++) to[j] += factor * x[j];
}

static inline void store_lanes(double *restrict to, const double *restrict x) {
    for (int j = 0; j < LANES; j++) to[j] = x[j];
}

static inline void dot_lanes(double *restrict sums, const double *a, const double *b) {
    for (int j = 0; j < LANES; j++) sums[j] += a[j] * b[j];
}

/* Finish a dot product whose first i terms are in `sums`. */
static inline double total(const double *sums, const double *a, const double *b, int i, int n) {
    double sum = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    for (; i < n; i++) sum += a[i] * b[i];
    return sum;
}

WIDE void add(double *restrict to, double factor, const double *restrict x, int n) {
    int i = 0;
    for (; i + LANES <= n; i += LANES) add_lanes(to + i, factor, x + i);
    for (; i < n; i++) to[i] += factor * x[i];
}

WIDE double dot(const double *a, const double *b, int n) {
    double sums[LANES] = {0};
    int i = 0;
    for (; i + LANES <= n; i += LANES) dot_lanes(sums, a + i, b + i);
    return total(sums, a, b, i, n);
}

/* Four rows at a time, since each sum must wait for its own last term. */
WIDE void multiply_part(double *restrict y, const double *matrix, int stride, int rows, int columns,
                        const double *x) {
    int row = 0;
    for (; row + 4 <= rows; row += 4) {
        const double *a = row_of(matrix, row, stride), *b = a + stride, *c = b + stride;
        const double *d = c + stride;
        double of_a[LANES] = {0}, of_b[LANES] = {0}, of_c[LANES] = {0}, of_d[LANES] = {0};
        int i = 0;
        for (; i + LANES <= columns; i += LANES) {
            dot_lanes(of_a, a + i, x + i);
            dot_lanes(of_b, b + i, x + i);
            dot_lanes(of_c, c + i, x + i);
            dot_lanes(of_d, d + i, x + i);
        }
        y[row] = total(of_a, a, x, i, columns);
        y[row + 1] = total(of_b, b, x, i, columns);
        y[row + 2] = total(of_c, c, x, i, columns);
        y[row + 3] = total(of_d, d, x, i, columns);
    }
    for (; row < rows; row++) y[row] = dot(row_of(matrix, row, stride), x, columns);
}

/* A block of columns at a time, so that each is stored only once. The last may overlap. */
WIDE void combine_part(double *restrict y, const double *matrix, int stride, int rows, int columns,
                       const double *weights) {
    int used[CADP_MOST_ROWS], count = 0;
    for (int i = 0; i < rows; i++)
        if (weights[i] != 0) used[count++] = i;
    if (columns < BLOCK) {
        zero(y, columns);
        for (int k = 0; k < count; k++)
            add(y, weights[used[k]], row_of(matrix, used[k], stride), columns);
        return;
    }
    for (int next = 0; next < columns; next += BLOCK) {
        const int i = next + BLOCK <= columns ? next : columns - BLOCK;
        double a[LANES] = {0}, b[LANES] = {0}, c[LANES] = {0}, d[LANES] = {0};
        for (int k = 0; k < count; k++) {
            const double *x = row_of(matrix, used[k], stride) + i, weight = weights[used[k]];
            add_lanes(a, weight, x);
            add_lanes(b, weight, x + 4);
            add_lanes(c, weight, x + 8);
            add_lanes(d, weight, x + 12);
        }
        store_lanes(y + i, a);
        store_lanes(y + i + 4, b);
        store_lanes(y + i + 8, c);
        store_lanes(y + i + 12, d);
    }
}

WIDE double largest(const double *x, double sign, int n) {
    double most[LANES] = {-INFINITY, -INFINITY, -INFINITY, -INFINITY}, rest = -INFINITY;
    int i = 0;
    for (; i + LANES <= n; i += LANES)
#pragma GCC unroll 1 /* unrolled, it would not be vectorised */
        for (int j = 0; j < LANES; j++) most[j] = larger(sign * x[i + j], most[j]);
    for (; i < n; i++) rest = larger(sign * x[i], rest);
    return larger(larger(larger(most[0], most[1]), larger(most[2], most[3])), rest);
}
