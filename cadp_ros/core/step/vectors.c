/* The loops that take most of the time. Each has one copy, which stays in the cache.
 *
 * They work on a few numbers side by side, in a fixed order, so a processor's wider instructions
 * change no result. */
#include "vectors.h"

enum { LANES = 4 };

/* These two have a fixed length, so the compiler keeps their sums in registers. */
static inline void add_lanes(double *restrict to, double factor, const double *restrict x) {
    EACH_LANE for (int j = 0; j < LANES; j++) to[j] += factor * x[j];
}

static inline void dot_lanes(double *restrict sums, const double *a, const double *b) {
    EACH_LANE for (int j = 0; j < LANES; j++) sums[j] += a[j] * b[j];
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

WIDE void add_floats(double *restrict to, double factor, const float *restrict x, int n) {
    int i = 0;
    for (; i + LANES <= n; i += LANES)
        EACH_LANE for (int j = 0; j < LANES; j++) to[i + j] += factor * x[i + j];
    for (; i < n; i++) to[i] += factor * x[i];
}

WIDE void rescale(double *restrict to, double factor, const double *restrict x, int n) {
    int i = 0;
    for (; i + LANES <= n; i += LANES)
        EACH_LANE for (int j = 0; j < LANES; j++) to[i + j] = factor * x[i + j];
    for (; i < n; i++) to[i] = factor * x[i];
}

WIDE void subtract_outer(double *restrict matrix, int rows, int columns, const double *weights,
                         const double *restrict x) {
    for (int row = 0; row < rows; row++, matrix += columns) {
        const double factor = -weights[row];
#pragma GCC unroll 2
        for (int i = 0; i < columns; i += LANES) add_lanes(matrix + i, factor, x + i);
    }
}

WIDE double dot(const double *a, const double *b, int n) {
    double sums[LANES] = {0};
    int i = 0;
    for (; i + LANES <= n; i += LANES) dot_lanes(sums, a + i, b + i);
    return total(sums, a, b, i, n);
}

/* Four rows at a time, since each sum must wait for its own last term. */
WIDE void multiply(double *restrict y, const double *matrix, int rows, int columns,
                   const double *x) {
    int row = 0;
    for (; row + 4 <= rows; row += 4) {
        const double *a = row_of(matrix, row, columns), *b = a + columns, *c = b + columns;
        const double *d = c + columns;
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
    for (; row < rows; row++) y[row] = dot(row_of(matrix, row, columns), x, columns);
}

/* A block of columns at a time, so that each is stored only once. The last may overlap. */
WIDE void combine_part(double *restrict y, const double *matrix, int stride, int rows, int columns,
                       const double *weights) {
    const double *used[CADP_MOST_ROWS];
    double factors[CADP_MOST_ROWS];
    int count = 0;
    for (int i = 0; i < rows; i++) {
        if (weights[i] == 0) continue;
        used[count] = row_of(matrix, i, stride);
        factors[count++] = weights[i];
    }
    if (columns < BLOCK) {
        zero(y, columns);
        for (int k = 0; k < count; k++) add(y, factors[k], used[k], columns);
        return;
    }
    for (int next = 0; next < columns; next += BLOCK) {
        const int i = next + BLOCK <= columns ? next : columns - BLOCK;
        double sums[BLOCK] = {0};
#pragma GCC unroll 2
        for (int k = 0; k < count; k++) add_block(sums, factors[k], used[k] + i);
        store_block(y + i, sums);
    }
}

WIDE double largest(const double *x, double factor, int n) {
    double most[LANES] = {-INFINITY, -INFINITY, -INFINITY, -INFINITY}, rest = -INFINITY;
    int i = 0;
#pragma GCC unroll 4
    for (; i + LANES <= n; i += LANES)
        EACH_LANE_APART for (int j = 0; j < LANES; j++) most[j] =
            larger(factor * x[i + j], most[j]);
    for (; i < n; i++) rest = larger(factor * x[i], rest);
    return larger(larger(larger(most[0], most[1]), larger(most[2], most[3])), rest);
}

WIDE cadp_range range_of(const double *x, int n) {
    double low[LANES], high[LANES];
    cadp_range range = {INFINITY, -INFINITY};
    int i = 0;
    for (int j = 0; j < LANES; j++) low[j] = range.low, high[j] = range.high;
    for (; i + LANES <= n; i += LANES) EACH_LANE_APART for (int j = 0; j < LANES; j++) {
            low[j] = smaller(x[i + j], low[j]);
            high[j] = larger(x[i + j], high[j]);
        }
    for (; i < n; i++) range = (cadp_range){smaller(x[i], range.low), larger(x[i], range.high)};
    for (int j = 0; j < LANES; j++)
        range = (cadp_range){smaller(low[j], range.low), larger(high[j], range.high)};
    return range;
}
