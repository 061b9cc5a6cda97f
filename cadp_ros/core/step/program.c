/* The point of least norm under a few inequalities, by a dual active-set method.
 *
 *     minimise |x|^2    subject to    g_i x + constant_i <= 0,    with |g_i| = 1
 *
 * With G the active rows, x = -G' multipliers, and `factor` is the Cholesky factor of G G'. Neither
 * depends on the constants, so a program goes on from where it stood when they change. */
#include "parts.h"

static const double VIOLATED = 1e-9;   /* an excess, in the caller's units */
static const double DEPENDENT = 1e-11; /* the squared distance of a row from the active ones */
static const double ABSURD = 1e6;      /* an x this large means that rounding has taken over */

static double *gradient_of(const cadp_program *p, const cadp_row *row) {
    return p->gradients + (ptrdiff_t)row->slot * p->unknowns;
}

static double *factor_row(const cadp_program *p, int row) {
    return p->factor + (ptrdiff_t)row * p->unknowns;
}

/* Solve L z = b, and L' z = b, in place. */
static void forward(const cadp_program *p, double *z) {
    for (int i = 0; i < p->active; i++)
        z[i] = (z[i] - dot(factor_row(p, i), z, i)) / factor_row(p, i)[i];
}

static void backward(const cadp_program *p, double *z) {
    for (int i = p->active - 1; i >= 0; i--) {
        z[i] /= factor_row(p, i)[i];
        add(z, -z[i], factor_row(p, i), i);
    }
}

/* Take an active row out, and restore the factor's shape by plane rotations. */
static void release(cadp_program *p, int index) {
    const cadp_row released = p->rows[index];
    p->active--;
    for (int i = index; i < p->active; i++) {
        p->rows[i] = p->rows[i + 1];
        copy(factor_row(p, i), factor_row(p, i + 1), i + 2);
    }
    p->rows[p->active] = released;
    for (int j = index; j < p->active; j++) {
        const double *pivot = factor_row(p, j) + j, length = norm(pivot, 2);
        const double cosine = pivot[0] / length, sine = pivot[1] / length;
        for (int i = j; i < p->active; i++) {
            double *pair = factor_row(p, i) + j;
            const double first = pair[0];
            pair[0] = cosine * first + sine * pair[1];
            pair[1] = cosine * pair[1] - sine * first;
        }
    }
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
    const double *gradient = gradient_of(p, &p->rows[index]);
    double z[CADP_MOST_UNKNOWNS], multiplier = 0, distance;
    for (;;) {
        for (int i = 0; i < p->active; i++)
            z[i] = dot(gradient_of(p, &p->rows[i]), gradient, p->unknowns);
        forward(p, z);
        distance = 1 - dot(z, z, p->active);
        if (distance > DEPENDENT && p->active < p->unknowns) break;
        double step = INFINITY;
        backward(p, z);
        if (!is_blocked(p, z, &step)) return false;
        multiplier += step;
    }
    copy(factor_row(p, p->active), z, p->active);
    factor_row(p, p->active)[p->active] = sqrt(distance);
    const cadp_row row = p->rows[index];
    p->rows[index] = p->rows[p->active];
    p->rows[p->active] = row;
    p->rows[p->active++].multiplier = multiplier;
    return true;
}

/* Move to the least x on the active rows, releasing those that pull. */
static void settle(cadp_program *p, int64_t *left, double *x) {
    double fall[CADP_MOST_UNKNOWNS], step;
    do {
        for (int i = 0; i < p->active; i++) fall[i] = p->rows[i].constant;
        forward(p, fall);
        backward(p, fall);
        for (int i = 0; i < p->active; i++) fall[i] = p->rows[i].multiplier - fall[i];
        *left -= 3 * (int64_t)p->active * (p->active + 16);
        step = 1;
    } while (is_blocked(p, fall, &step));
    zero(x, p->unknowns);
    for (int i = 0; i < p->active; i++)
        add(x, -p->rows[i].multiplier, gradient_of(p, &p->rows[i]), p->unknowns);
}

/* Return the idle row that x is farthest beyond, or -1. */
static int most_violated(cadp_program *p, const double *x) {
    int worst = -1;
    for (int i = p->active; i < p->count; i++) {
        cadp_row *row = &p->rows[i];
        row->value = dot(gradient_of(p, row), x, p->unknowns) + row->constant;
        if (row->value * row->norm > VIOLATED && (worst < 0 || row->value > p->rows[worst].value))
            worst = i;
    }
    return worst;
}

cadp_outcome cadp_solve(cadp_program *p, int64_t *left, double *x) {
    for (;;) {
        settle(p, left, x);
        if (!(norm(x, p->unknowns) < ABSURD)) return CADP_FAILED;
        const int worst = most_violated(p, x);
        if (worst < 0) return CADP_FOUND;
        if (*left <= 0) return CADP_UNFINISHED;
        if (!activate(p, worst)) return CADP_FAILED;
        *left -= (int64_t)(p->count + p->active) * (p->unknowns + 16);
    }
}

/* Add a row that has this excess at x. When full, it replaces the idle one with the most room. */
bool cadp_insert(cadp_program *p, int id, const double *gradient, double excess, const double *x) {
    const double length = norm(gradient, p->unknowns);
    int index = p->count;
    if (!(length > 0)) return false;
    if (index < p->unknowns + CADP_NEW_ROWS) {
        p->rows[p->count++].slot = index;
    } else {
        index = p->active;
        for (int i = p->active; i < p->count; i++)
            if (p->rows[i].value < p->rows[index].value) index = i;
    }
    cadp_row *row = &p->rows[index];
    double *unit = gradient_of(p, row);
    for (int j = 0; j < p->unknowns; j++) unit[j] = gradient[j] / length;
    row->id = id;
    row->norm = length;
    row->value = excess / length;
    row->constant = row->value - dot(unit, x, p->unknowns);
    return true;
}

void cadp_clear(cadp_program *p) { p->count = p->active = 0; }
