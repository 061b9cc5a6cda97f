/* The shield that keeps the state within invariant ellipsoids.
 *
 * For any command u, in the norm of a certificate and with no knowledge of A,
 *
 *     |x+| <= rate |x| + |B (u - K y)| + |B K v| + |w|.                                   (1)
 *
 * So u = K y + s (wanted - K y) keeps the next state inside, for the largest s in [0, 1] that holds
 * the right side to 1 and meets the limits on the input. docs/guarantee.md has the proof.
 *
 * While the state is in the first ellipsoid, that certificate alone decides: only it is known to
 * hold if the plant changes. The learned ones bring the state back after a push. */
#include "parts.h"

/* Commands aim this far inside, and a state this far outside counts as inside. */
static const double ROUNDING = 1e-9;

const cadp_ellipsoid *cadp_first(const cadp_certificates *certificates) {
    return &certificates->all[certificates->kept - 1];
}

static double radius(const cadp_ellipsoid *e, const double *y) {
    double z[CADP_MOST_SIZE];
    multiply(z, e->root, e->size, e->size, y);
    return norm(z, e->size);
}

/* Bound the norm of the true state from this sample alone; infinite unless it is inside. */
static double bound_at(const cadp_ellipsoid *e, const double *y) {
    const double bound = radius(e, y) + e->blur;
    return bound <= 1 + ROUNDING ? smaller(bound, 1) : INFINITY;
}

/* Write u - K y, and bound what B makes of it, for every admitted B. */
static double effort(const cadp_ellipsoid *e, const double *y, const double *u, double *change) {
    double z[CADP_MOST_SIZE], error = 0;
    multiply(change, e->gain, e->inputs, e->size, y);
    subtract(change, u, change, e->inputs);
    multiply(z, e->effect, e->size, e->inputs, change);
    for (int j = 0; j < e->inputs; j++) error += e->effect_error[j] * fabs(change[j]);
    return norm(z, e->size) + error;
}

/* The right side of (1), where |x| <= bound. */
static double next_bound(const cadp_ellipsoid *e, const double *y, double bound, const double *u) {
    double change[CADP_MOST_INPUTS];
    return e->rate * bound + effort(e, y, u, change) + e->push;
}

/* Say whether a sample keeps to (1), as it must if the certificate is true. */
bool cadp_keeps_to(const cadp_ellipsoid *e, const double *y, const double *u, const double *next) {
    return radius(e, next) - e->blur <= next_bound(e, y, radius(e, y) + e->blur, u) + ROUNDING;
}

/* Return the largest safe s, given that the true state has |x| <= bound <= 1. */
static double step_length(const cadp_plant *plant, const cadp_ellipsoid *e, const double *y,
                          double bound, const double *wanted) {
    double change[CADP_MOST_INPUTS], certified[CADP_MOST_INPUTS];
    const double needed = effort(e, y, wanted, change);
    const double room = 1 - ROUNDING - e->rate * bound - e->push;
    if (!(room > 0 && needed < INFINITY)) return 0; /* false for NaN too */
    double s = needed <= room ? 1 : room / needed;

    /* The certificate vouches for s = 0, so only the rows that s raises need room, for every v. */
    multiply(certified, e->gain, e->inputs, e->size, y);
    for (int i = 0; i < plant->limits; i++) {
        const double *c = row_of(plant->rows, i, plant->width), *d = c + e->size;
        const double rise = dot(d, change, e->inputs);
        if (rise <= 0) continue;
        const double used = dot(c, y, e->size) + plant->blur[i] + dot(d, certified, e->inputs);
        s = smaller(s, (1 - ROUNDING - used) / rise);
    }
    return larger(s, 0);
}

/* Say whether u would pass unchanged at y. */
bool cadp_admits(const cadp_plant *plant, const cadp_ellipsoid *e, const double *y,
                 const double *u) {
    const double bound = radius(e, y) + e->blur;
    return bound <= 1 && step_length(plant, e, y, bound, u) == 1;
}

/* Write the safe command nearest to `wanted`, which is that itself if it is safe. */
static void limit(const cadp_plant *plant, const cadp_ellipsoid *e, const double *y, double bound,
                  const double *wanted, double *u) {
    const double s = step_length(plant, e, y, bound, wanted);
    multiply(u, e->gain, e->inputs, e->size, y);
    for (int j = 0; s > 0 && j < e->inputs; j++)
        u[j] = s == 1 ? wanted[j] : u[j] + s * (wanted[j] - u[j]);
}

/* Return the index of the certificate in force, or -1 if the law has dropped it. */
int cadp_in_force(const cadp_certificates *certificates, const cadp_hold *hold) {
    for (int i = 0; i < certificates->count; i++)
        if (certificates->all[i].serial == hold->serial) return i;
    return -1;
}

/* Say whether the last command kept the state in this one, and y shows no push since. */
static bool was_kept_in(const cadp_ellipsoid *e, const cadp_hold *hold, const double *y) {
    return hold->is_inside && hold->serial == e->serial &&
           radius(e, y) - e->blur <= hold->promised + ROUNDING;
}

/* Find a command near `target` that the first certificate and a learned one both vouch for.
 * The first must vouch for the target. */
static bool suits_both(const cadp_law *law, const double *y, const double *target, double *u) {
    const cadp_ellipsoid *first = cadp_first(law->certificates);
    for (const cadp_ellipsoid *e = law->certificates->all; e < first; e++) {
        const double bound = bound_at(e, y);
        if (bound > 1) continue;
        limit(law->plant, e, y, bound, target, u);
        if (is_equal(u, target, e->inputs) || step_length(law->plant, first, y, 1, u) == 1)
            return true;
    }
    return false;
}

/* Say whether the next command would be safe at y, however the state got there. */
bool cadp_is_certified(const cadp_law *law, const cadp_hold *hold, const double *y) {
    const cadp_ellipsoid *first = cadp_first(law->certificates);
    double certified[CADP_MOST_INPUTS], u[CADP_MOST_INPUTS];
    if (!law->certificates->cover_noise) return false;
    if (bound_at(first, y) <= 1) return true;
    multiply(certified, first->gain, first->inputs, first->size, y);
    if (was_kept_in(first, hold, y)) return suits_both(law, y, certified, u);
    for (const cadp_ellipsoid *e = law->certificates->all; e < first; e++)
        if (bound_at(e, y) <= 1) return true;
    return false;
}

typedef struct {
    cadp_decision decision;
    const cadp_ellipsoid *ellipsoid;
    double bound; /* on the true state's norm in it */
} verdict;

/* Of the learned certificates that hold every state which y allows, take the one that yields most.
 */
static verdict most_yielding(const cadp_law *law, const double *y, const double *wanted,
                             double *u) {
    verdict best = {CADP_LEARNED_CERTIFICATE, NULL, INFINITY};
    double offer[CADP_MOST_INPUTS], miss[CADP_MOST_INPUTS], least = INFINITY;
    for (const cadp_ellipsoid *e = law->certificates->all; e < cadp_first(law->certificates); e++) {
        const double bound = bound_at(e, y);
        if (bound > 1) continue;
        limit(law->plant, e, y, bound, wanted, offer);
        subtract(miss, offer, wanted, e->inputs);
        if (best.ellipsoid && magnitude(miss, e->inputs) >= least) continue;
        best = (verdict){CADP_LEARNED_CERTIFICATE, e, bound};
        least = magnitude(miss, e->inputs);
        copy(u, offer, e->inputs);
    }
    return best;
}

/* Hold every transition: who decides at y, and on which command. */
static verdict decide(const cadp_law *law, const cadp_hold *hold, const double *y,
                      const double *wanted, double *u) {
    const cadp_ellipsoid *all = law->certificates->all, *first = cadp_first(law->certificates);
    const double bound = bound_at(first, y);
    if (bound <= 1) {
        limit(law->plant, first, y, bound, wanted, u);
        return (verdict){CADP_FIRST_CERTIFICATE, first, bound};
    }
    if (was_kept_in(first, hold, y)) {
        /* A small push would look the same, so satisfy a learned certificate too, if possible. */
        double own[CADP_MOST_INPUTS], certified[CADP_MOST_INPUTS];
        limit(law->plant, first, y, 1, wanted, own);
        multiply(certified, first->gain, first->inputs, first->size, y);
        if (!suits_both(law, y, own, u) && !suits_both(law, y, certified, u))
            copy(u, own, first->inputs);
        return (verdict){CADP_FIRST_CERTIFICATE, first, 1};
    }
    verdict chosen = most_yielding(law, y, wanted, u);
    if (chosen.ellipsoid) return chosen;

    const int index = cadp_in_force(law->certificates, hold);
    if (index >= 0 && was_kept_in(&all[index], hold, y)) {
        const cadp_ellipsoid *in_force = &all[index];
        if (in_force < first) {
            limit(law->plant, in_force, y, 1, wanted, u);
            return (verdict){CADP_LEARNED_CERTIFICATE, in_force, 1};
        }
        chosen = (verdict){CADP_RETIRED_CERTIFICATE, in_force, smaller(bound_at(in_force, y), 1)};
    } else {
        chosen = (verdict){CADP_OUTSIDE, all, INFINITY};
        for (const cadp_ellipsoid *e = all; e <= first; e++)
            if (radius(e, y) < radius(chosen.ellipsoid, y)) chosen.ellipsoid = e;
    }
    multiply(u, chosen.ellipsoid->gain, first->inputs, first->size, y);
    return chosen;
}

/* Replace u by a safe command. Outside every ellipsoid that is the nearest one's gain. */
cadp_decision cadp_certify(const cadp_law *law, cadp_hold *hold, const double *y, double *u) {
    double wanted[CADP_MOST_INPUTS];
    copy(wanted, u, law->plant->inputs);
    const verdict v = decide(law, hold, y, wanted, u);
    const bool is_covered = law->certificates->cover_noise;
    hold->serial = v.ellipsoid->serial;
    hold->is_inside = v.decision != CADP_OUTSIDE;
    hold->promised = is_covered ? smaller(next_bound(v.ellipsoid, y, v.bound, u), 1) : 1;
    return v.decision;
}

int cadp_voucher(const cadp_law *law, const cadp_memory *memory) {
    const cadp_certificates *certificates = law->certificates;
    for (int i = 0; memory->past.is_pending && i < certificates->kept; i++)
        if (cadp_admits(law->plant, &certificates->all[i], memory->y, memory->past.command))
            return i;
    const int index = cadp_in_force(certificates, &memory->hold);
    return index < 0 ? certificates->kept - 1 : index;
}
