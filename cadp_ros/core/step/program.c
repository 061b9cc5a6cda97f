/* The point of least norm under a few inequalities, by a dual active-set method.
 *
 *     minimise |x|^2    subject to    g_i x + constant_i <= 0,    with |g_i| = 1
 *
 * With G the active rows, x = -G' multipliers. Their `duals` D span the same space, and D G' = I.
 * Those do not depend on the constants, so a program can start from the active rows of another. */
#include "parts.h"

static const double VIOLATED = 1e-9;   /* the distance of x beyond a row */
static const double DEPENDENT = 1e-10; /* the squared distance of a row from the active ones */
static const double CLOSE = 1e-3;      /* the same */
static const double ABSURD = 1e6;      /* an x this large means that rounding has taken over */

/* A vector as G' shares + across, where `across` is at right angles to every active row. */
typedef struct {
    double shares[CADP_MOST_UNKNOWNS], across[CADP_MOST_UNKNOWNS];
} parts;

static double *gradient_of(const cadp_program *p, int row) {
    return p->gradients + (ptrdiff_t)row * p->unknowns;
}

static double *dual_of(const cadp_program *p, int row) {
    return p->duals + (ptrdiff_t)row * p->unknowns;
}

static void swap(cadp_program *p, int a, int b) {
    double gradient[CADP_MOST_UNKNOWNS];
    const cadp_row row = p->rows[a];
    p->rows[a] = p->rows[b];
    p->rows[b] = row;
    copy(gradient, gradient_of(p, a), p->unknowns);
    copy(gradient_of(p, a), gradient_of(p, b), p->unknowns);
    copy(gradient_of(p, b), gradient, p->unknowns);
}

/* Move what `across` has along the active rows into the shares. */
static void project(const cadp_program *p, parts *of_row) {
    double shares[CADP_MOST_UNKNOWNS], along[CADP_MOST_UNKNOWNS];
    multiply(shares, p->duals, p->active, p->unknowns, of_row->across);
    combine(along, p->gradients, p->active, p->unknowns, shares);
    add(of_row->across, -1, along, p->unknowns);
    add(of_row->shares, 1, shares, p->active);
}

/* A small remainder is largely rounding, which `activate` would magnify and keep in the duals. */
static void split(const cadp_program *p, int row, parts *of_row) {
    zero(of_row->shares, p->active);
    copy(of_row->across, gradient_of(p, row), p->unknowns);
    project(p, of_row);
    if (dot(of_row->across, of_row->across, p->unknowns) < CLOSE) project(p, of_row);
}

/* Return the squared distance of a row from the active ones, or 0 if it depends on them. */
static double distance_of(const cadp_program *p, const parts *of_row) {
    const double distance = dot(of_row->across, of_row->across, p->unknowns);
    return distance > DEPENDENT && p->active < p->unknowns ? distance : 0;
}

static void activate(cadp_program *p, int row, const parts *of_row, double distance) {
    double *dual = dual_of(p, p->active);
    rescale(dual, 1 / distance, of_row->across, p->unknowns);
    subtract_outer(p->duals, p->active, p->unknowns, of_row->shares, dual);
    swap(p, row, p->active++);
}

/* Take an active row out, and hand its share of a vector to the others and to `across`. */
static void release(cadp_program *p, int row, double *shares, double *across) {
    const int n = p->unknowns, last = --p->active;
    const double share = shares[row];
    double normal[CADP_MOST_UNKNOWNS], overlaps[CADP_MOST_UNKNOWNS];
    const double length = norm(dual_of(p, row), n);

    rescale(normal, 1 / length, dual_of(p, row), n);
    swap(p, row, last);
    copy(dual_of(p, row), dual_of(p, last), n);
    p->multipliers[row] = p->multipliers[last];
    shares[row] = shares[last];
    multiply(overlaps, p->duals, last, n, normal);
    subtract_outer(p->duals, last, n, overlaps, normal);
    add(shares, -share / length, overlaps, last);
    add(across, share / length, normal, n);
}

/* Move x onto a row that it is `excess` beyond, and release each row whose multiplier reaches zero
 * on the way. Return false if the active rows contradict it. */
static bool enter(cadp_program *p, int row, double excess, double *x) {
    parts of_row;
    double multiplier = 0;
    split(p, row, &of_row);
    for (;;) {
        const double distance = distance_of(p, &of_row);
        double step = distance > 0 ? excess / distance : INFINITY;
        int blocking = -1;
        for (int i = 0; i < p->active; i++)
            if (larger(p->multipliers[i], 0) < step * of_row.shares[i]) {
                step = larger(p->multipliers[i], 0) / of_row.shares[i];
                blocking = i;
            }
        if (!(step < INFINITY)) return false;
        add(p->multipliers, -step, of_row.shares, p->active);
        add(x, -step, of_row.across, p->unknowns);
        multiplier += step;
        excess = larger(excess - step * distance, 0);
        if (blocking < 0) {
            p->multipliers[p->active] = multiplier;
            activate(p, row, &of_row, distance);
            return true;
        }
        release(p, blocking, of_row.shares, of_row.across);
    }
}

/* Return the row from `from` up to `to` that x is farthest beyond, and write each one's value. */
static int evaluate(const cadp_program *p, int from, int to, const double *x, double *values) {
    multiply(values + from, gradient_of(p, from), to - from, p->unknowns, x);
    for (int i = from; i < to; i++) values[i] += p->rows[i].constant;
    return from + place_of_largest(values + from, 1, to - from);
}

/* Move x onto the active rows, and release those that pull. This also makes up for the rounding of
 * earlier moves. */
static void settle(cadp_program *p, double *x) {
    double values[CADP_MOST_UNKNOWNS], move[CADP_MOST_UNKNOWNS];
    evaluate(p, 0, p->active, x, values);
    combine(move, p->duals, p->active, p->unknowns, values);
    add(x, -1, move, p->unknowns);
    multiply(values, p->duals, p->active, p->unknowns, x);
    rescale(p->multipliers, -1, values, p->active);
    while (p->active > 0) {
        const int row = place_of_largest(p->multipliers, -1, p->active);
        if (!(p->multipliers[row] < 0)) return;
        release(p, row, p->multipliers, x);
    }
}

/* Go on from x, which is zero or this program's last answer. */
cadp_outcome cadp_solve(cadp_program *p, int64_t *left, double *x) {
    double values[CADP_MOST_ROWS];
    settle(p, x);
    while (norm(x, p->unknowns) < ABSURD) {
        const int worst = evaluate(p, p->active, p->count, x, values);
        if (p->active == p->count || !(values[worst] > VIOLATED)) return CADP_FOUND;
        if (*left <= 0) return CADP_UNFINISHED;
        if (!enter(p, worst, values[worst], x)) break;
        *left -= (int64_t)(p->count + 4 * p->active) * (p->unknowns + 16);
    }
    return CADP_FAILED;
}

/* Make the newest row active, unless it depends on those that are. */
void cadp_bind(cadp_program *p) {
    parts of_row;
    split(p, p->count - 1, &of_row);
    const double distance = distance_of(p, &of_row);
    if (distance > 0) activate(p, p->count - 1, &of_row, distance);
}

/* Add a row that has this excess at x. */
bool cadp_insert(cadp_program *p, int id, const double *gradient, double excess, const double *x) {
    const double length = norm(gradient, p->unknowns);
    if (!(length > 0) || excess == -INFINITY || p->count == cadp_most_rows(p->unknowns))
        return false;
    double *unit = gradient_of(p, p->count);
    rescale(unit, 1 / length, gradient, p->unknowns);
    p->rows[p->count++] = (cadp_row){id, excess / length - dot(unit, x, p->unknowns)};
    return true;
}
