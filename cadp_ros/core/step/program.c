/* The point of least norm under a few inequalities, by a dual active-set method.
 *
 *     minimise |x|^2    subject to    g_i x + constant_i <= 0,    with |g_i| = 1
 *
 * With G the active rows, x = -G' multipliers, and `factor` is a square W with W G G' W' = I.
 * Neither depends on the constants, so a program can start from the active rows of another. */
#include "parts.h"

static const double VIOLATED = 1e-9;   /* an excess, in the caller's units */
static const double DEPENDENT = 1e-11; /* the squared distance of a row from the active ones */
static const double ABSURD = 1e6;      /* an x this large means that rounding has taken over */

static double *gradient_of(const cadp_program *p, int row) {
    return p->gradients + (ptrdiff_t)row * p->unknowns;
}

static double *factor_row(const cadp_program *p, int row) {
    return p->factor + (ptrdiff_t)row * p->unknowns;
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

/* Solve G G' z = b in place, and return b' z. */
static double solve(const cadp_program *p, double *z) {
    double half[CADP_MOST_UNKNOWNS];
    multiply_part(half, p->factor, p->unknowns, p->active, p->active, z);
    combine_part(z, p->factor, p->unknowns, p->active, p->active, half);
    return dot(half, half, p->active);
}

/* Take an active row out. A reflection leaves its column in the factor's last row alone. */
static void release(cadp_program *p, int index) {
    const int last = --p->active;
    double v[CADP_MOST_UNKNOWNS], mixed[CADP_MOST_UNKNOWNS];
    swap(p, index, last);
    for (int i = 0; i <= last; i++) {
        v[i] = factor_row(p, i)[index];
        factor_row(p, i)[index] = factor_row(p, i)[last];
    }
    v[last] += copysign(norm(v, last + 1), v[last]);
    const double scale = -2 / dot(v, v, last + 1);
    combine_part(mixed, p->factor, p->unknowns, last + 1, last, v);
    for (int i = 0; i < last; i++) add(factor_row(p, i), scale * v[i], mixed, last);
}

/* Lower the multipliers by up to `*most` times `fall`. Release the first to reach zero, if any. */
static bool is_blocked(cadp_program *p, const double *fall, double *most) {
    int blocking = -1;
    for (int i = 0; i < p->active; i++)
        if (fall[i] > 0 && p->rows[i].multiplier < *most * fall[i]) {
            *most = p->rows[i].multiplier / fall[i];
            blocking = i;
        }
    for (int i = 0; i < p->active && *most < INFINITY; i++)
        p->rows[i].multiplier = larger(p->rows[i].multiplier - *most * fall[i], 0);
    if (blocking >= 0) release(p, blocking);
    return blocking >= 0;
}

/* Make a row active, in place of those that it depends on. Return false if they contradict it. */
static bool activate(cadp_program *p, int index) {
    double z[CADP_MOST_UNKNOWNS], multiplier = 0, distance;
    for (;;) {
        multiply(z, p->gradients, p->active, p->unknowns, gradient_of(p, index));
        distance = 1 - solve(p, z);
        if (distance > DEPENDENT && p->active < p->unknowns) break;
        double step = INFINITY;
        if (!is_blocked(p, z, &step)) return false;
        multiplier += step;
    }
    const int last = p->active++;
    const double scale = 1 / sqrt(distance);
    for (int i = 0; i < last; i++) {
        factor_row(p, i)[last] = 0;
        factor_row(p, last)[i] = -scale * z[i];
    }
    factor_row(p, last)[last] = scale;
    swap(p, index, last);
    p->rows[last].multiplier = multiplier;
    return true;
}

/* Set x by the multipliers, and each row's value there. */
static void evaluate(cadp_program *p, double *x) {
    double numbers[CADP_MOST_ROWS];
    for (int i = 0; i < p->active; i++) numbers[i] = -p->rows[i].multiplier;
    combine(x, p->gradients, p->active, p->unknowns, numbers);
    multiply(numbers, p->gradients, p->count, p->unknowns, x);
    for (int i = 0; i < p->count; i++) p->rows[i].value = numbers[i] + p->rows[i].constant;
}

/* Bring the active rows' values to zero, releasing those that pull. Since it starts from the
 * values, it also makes up for the rounding of earlier moves. */
static void settle(cadp_program *p, int64_t *left) {
    double fall[CADP_MOST_UNKNOWNS];
    for (;;) {
        double step = 1;
        for (int i = 0; i < p->active; i++) fall[i] = -p->rows[i].value;
        solve(p, fall);
        *left -= 3 * (int64_t)p->active * (p->active + 16);
        if (!is_blocked(p, fall, &step)) return;
        for (int i = 0; i < p->active; i++) p->rows[i].value *= 1 - step;
    }
}

/* Return the idle row that x is farthest beyond, or -1. */
static int most_violated(const cadp_program *p) {
    int worst = -1;
    for (int i = p->active; i < p->count; i++) {
        const cadp_row *row = &p->rows[i];
        if (row->value * row->norm > VIOLATED && (worst < 0 || row->value > p->rows[worst].value))
            worst = i;
    }
    return worst;
}

cadp_outcome cadp_solve(cadp_program *p, int64_t *left, double *x) {
    evaluate(p, x);
    for (;;) {
        settle(p, left);
        evaluate(p, x);
        if (!(norm(x, p->unknowns) < ABSURD)) return CADP_FAILED;
        const int worst = most_violated(p);
        if (worst < 0) return CADP_FOUND;
        if (*left <= 0) return CADP_UNFINISHED;
        if (!activate(p, worst)) return CADP_FAILED;
        *left -= (int64_t)(p->count + p->active) * (p->unknowns + 16);
    }
}

/* Make the newest row active, with a multiplier for the solution to start from. */
void cadp_bind(cadp_program *p, double multiplier) {
    if (activate(p, p->count - 1)) p->rows[p->active - 1].multiplier += multiplier;
}

/* Add a row that has this excess at x. When full, it replaces the idle one with the most room. */
bool cadp_insert(cadp_program *p, int id, const double *gradient, double excess, const double *x) {
    const double length = norm(gradient, p->unknowns);
    int index = p->count;
    if (!(length > 0) || excess == -INFINITY) return false;
    if (index < cadp_most_rows(p->unknowns)) {
        p->count++;
    } else {
        index = p->active;
        for (int i = p->active; i < p->count; i++)
            if (p->rows[i].value < p->rows[index].value) index = i;
    }
    cadp_row *row = &p->rows[index];
    double *unit = gradient_of(p, index);
    const double shrink = 1 / length;
    for (int j = 0; j < p->unknowns; j++) unit[j] = gradient[j] * shrink;
    row->norm = length;
    row->id = id;
    row->value = excess / length;
    row->constant = row->value - dot(unit, x, p->unknowns);
    return true;
}
