/* The loops that take most of the time. Each has one copy, which stays in the cache.
 *
 * They work on a few numbers side by side, in a fixed order, so a processor's wider instructions
 * change no result. */
#include "vectors.h"

enum { LANES = 4 };

static inline void add_lanes(double *restrict to, double factor, const double *restrict x, int n) {
    int i = 0;
    for (; i + LANES <= n; i += LANES)
        for (int j = 0; j < LANES; j++) to[i + j] += factor * x[i + j];
    for (; i < n; i++) to[i] += factor * x[i];
}

static inline double dot_lanes(const double *a, const double *b, int n) {
    double sums[LANES] = {0}, rest = 0;
    int i = 0;
    for (; i + LANES <= n; i += LANES)
        for (int j = 0; j < LANES; j++) sums[j] += a[i + j] * b[i + j];
    for (; i < n; i++) rest += a[i] * b[i];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest;
}

WIDE void add(double *restrict to, double factor, const double *restrict x, int n) {
    add_lanes(to, factor, x, n);
}

WIDE double dot(const double *a, const double *b, int n) { return dot_lanes(a, b, n); }

WIDE void multiply(double *restrict y, const double *matrix, int rows, int columns,
                   const double *x) {
    for (int i = 0; i < rows; i++) y[i] = dot_lanes(row_of(matrix, i, columns), x, columns);
}

WIDE void combine(double *restrict y, const double *matrix, int rows, int columns,
                  const double *weights) {
    zero(y, columns);
    for (int i = 0; i < rows; i++)
        if (weights[i] != 0) add_lanes(y, weights[i], row_of(matrix, i, columns), columns);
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
