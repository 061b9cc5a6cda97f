/* Small operations on vectors, and on matrices that are stored row by row. */
#ifndef CADP_VECTORS_H
#define CADP_VECTORS_H
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

/* Unlike fmax and fmin, these two return b if either is NaN, and need no call. */
static inline double larger(double a, double b) { return a > b ? a : b; }

static inline double smaller(double a, double b) { return a < b ? a : b; }

static inline double clip(double x, double low, double high) {
    return smaller(larger(x, low), high);
}

static inline const double *row_of(const double *matrix, int row, int columns) {
    return matrix + (ptrdiff_t)row * columns;
}

static inline void copy(double *to, const double *from, int n) {
    memmove(to, from, sizeof(double) * (size_t)n);
}

static inline void zero(double *x, int n) { memset(x, 0, sizeof(double) * (size_t)n); }

static inline void add(double *restrict to, double factor, const double *restrict x, int n) {
    for (int i = 0; i < n; i++) to[i] += factor * x[i];
}

static inline void subtract(double *difference, const double *a, const double *b, int n) {
    for (int i = 0; i < n; i++) difference[i] = a[i] - b[i];
}

/* Four sums run side by side, since the compiler may not reorder one. */
static inline double dot(const double *a, const double *b, int n) {
    double sums[4] = {0};
    int i = 0;
    for (; i + 4 <= n; i += 4)
        for (int j = 0; j < 4; j++) sums[j] += a[i + j] * b[i + j];
    for (; i < n; i++) sums[0] += a[i] * b[i];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

static inline double norm(const double *x, int n) { return sqrt(dot(x, x, n)); }

static inline void multiply(double *restrict y, const double *matrix, int rows, int columns,
                            const double *x) {
    for (int i = 0; i < rows; i++) y[i] = dot(row_of(matrix, i, columns), x, columns);
}

/* The sum of a matrix's rows, each times its weight. */
static inline void combine(double *y, const double *matrix, int rows, int columns,
                           const double *weights) {
    zero(y, columns);
    for (int i = 0; i < rows; i++)
        if (weights[i] != 0) add(y, weights[i], row_of(matrix, i, columns), columns);
}

/* The largest of `sign` times each entry. It ignores NaN. */
static inline double largest(const double *x, double sign, int n) {
    double most[4] = {-INFINITY, -INFINITY, -INFINITY, -INFINITY};
    int i = 0;
    for (; i + 4 <= n; i += 4)
        for (int j = 0; j < 4; j++) most[j] = larger(sign * x[i + j], most[j]);
    for (; i < n; i++) most[0] = larger(sign * x[i], most[0]);
    return larger(larger(most[0], most[1]), larger(most[2], most[3]));
}

static inline double magnitude(const double *x, int n) {
    return larger(larger(largest(x, 1, n), largest(x, -1, n)), 0);
}

static inline bool is_finite(const double *x, int n) {
    for (int i = 0; i < n; i++)
        if (!isfinite(x[i])) return false;
    return true;
}

static inline bool is_equal(const double *a, const double *b, int n) {
    for (int i = 0; i < n; i++)
        if (a[i] != b[i]) return false;
    return true;
}

/* Of a vector with an entry beyond `most`, keep only the direction. */
static inline void tame(double *x, double most, int n) {
    if (magnitude(x, n) <= most) return;
    for (int i = 0; i < n; i++) x[i] = clip(x[i], -1e300, 1e300);
    const double size = magnitude(x, n);
    for (int i = 0; i < n; i++) x[i] = x[i] / size * most;
}

#endif
