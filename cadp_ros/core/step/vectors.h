/* Small operations on vectors, and on matrices that are stored row by row. */
#ifndef CADP_VECTORS_H
#define CADP_VECTORS_H
#include "step.h"
#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "the check of a plan needs IEEE arithmetic: compile these files without -ffast-math"
#endif
#if DBL_MANT_DIG < 53
#error "the check of a plan needs doubles of 64 bits"
#endif
#ifdef __clang__ /* GCC does the same under -std=c99 */
#pragma STDC FP_CONTRACT OFF
#endif

/* Loops over a few numbers side by side suit vector instructions. With none, they are unrolled, and
 * narrower. The results are the same. */
#ifdef WIDE
#define EACH_LANE
#define EACH_LANE_APART _Pragma("GCC unroll 1") /* unrolled, it would not be vectorised */
enum { BLOCK = 16 };                            /* sums that stay in registers */
#else
#define WIDE
#define EACH_LANE _Pragma("GCC unroll 4")
#define EACH_LANE_APART EACH_LANE
enum { BLOCK = 4 };
#endif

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

static inline void add_block(double *restrict sums, double factor, const double *restrict x) {
#pragma GCC unroll 16
    for (int j = 0; j < BLOCK; j++) sums[j] += factor * x[j];
}

static inline void store_block(double *restrict to, const double *restrict sums) {
#pragma GCC unroll 16
    for (int j = 0; j < BLOCK; j++) to[j] = sums[j];
}

void add(double *restrict to, double factor, const double *restrict x, int n);
void add_floats(double *restrict to, double factor, const float *restrict x, int n);
void rescale(double *restrict to, double factor, const double *restrict x, int n);
double dot(const double *a, const double *b, int n);
void multiply(double *restrict y, const double *matrix, int rows, int columns, const double *x);
/* Take a multiple of x from each row. The columns must be a multiple of four. */
void subtract_outer(double *restrict matrix, int rows, int columns, const double *weights,
                    const double *restrict x);
/* It takes the first columns of a matrix whose rows are `stride` long. */
void combine_part(double *restrict y, const double *matrix, int stride, int rows, int columns,
                  const double *weights);
/* The largest of `factor` times each entry. It ignores NaN. */
double largest(const double *x, double factor, int n);

cadp_range range_of(const double *x, int n);

/* Return the length of x without those entries at its end that are at most `bound`. */
static inline int length_above(const double *x, double bound, int n) {
    while (n > 0 && x[n - 1] <= bound) n--;
    return n;
}

static inline int place_of_largest(const double *x, double factor, int n) {
    const double most = largest(x, factor, n);
    int i = 0;
    while (i < n - 1 && factor * x[i] != most) i++;
    return i;
}

/* The sum of a matrix's rows, each times its weight. */
static inline void combine(double *y, const double *matrix, int rows, int columns,
                           const double *weights) {
    combine_part(y, matrix, columns, rows, columns, weights);
}

static inline void subtract(double *difference, const double *a, const double *b, int n) {
    for (int i = 0; i < n; i++) difference[i] = a[i] - b[i];
}

static inline double norm(const double *x, int n) { return sqrt(dot(x, x, n)); }

static inline double magnitude(const double *x, int n) {
    const cadp_range range = range_of(x, n);
    return larger(larger(range.high, -range.low), 0);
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
