/* The shield lets a command through if a verified backup plan starts with it.
 *
 * Each command is either the first of a plan that was verified at this sample, or the next of the
 * last such plan. Either way, what remains of that plan keeps every limit for ever. Without a
 * design for plans the ellipsoids decide too, wherever they allow more than a plan does. */
#include "parts.h"

static const double ROUNDING = 1e-8;

const cadp_tube *cadp_tube_in_use(const cadp_law *law, const cadp_memory *memory) {
    const bool stands = law->learned && law->learned->serial != memory->watch.refuted;
    return stands ? law->learned : law->designed;
}

void cadp_drop_backup(cadp_memory *memory) {
    memory->plan.tube = NULL;
    memory->hold.is_inside = false;
}

/* Make u the plan's first command, which the first knot alone sets. */
void cadp_first_knot(const cadp_tube *tube, const double *y, const double *u, double *theta) {
    const cadp_prediction *model = &tube->prediction;
    multiply(theta, model->gain, model->inputs, model->size, y);
    subtract(theta, u, theta, model->inputs);
}

/* A reading that proves a limit broken also proves the last plan's assumptions false. */
static bool may_be_within_limits(const cadp_plant *plant, const double *y) {
    for (int i = 0; i < plant->limits; i++)
        if (!plant->has_input[i] && dot(row_of(plant->rows, i, plant->width), y, plant->size) >
                                        1 + ROUNDING + plant->blur[i])
            return false;
    return true;
}

/* Find a new plan, which has then passed the check, and replace u by its first command. */
static cadp_decision new_plan(const cadp_plant *plant, const cadp_tube *tube, cadp_work *work,
                              const cadp_view *y, bool has_fallback, double *theta, double *u) {
    double unchanged[CADP_MOST_INPUTS];
    cadp_decision decision = CADP_NEAREST_PLAN;

    if (!tube) return CADP_OUTSIDE;
    if (is_finite(u, plant->inputs) && cadp_nearest_plan(tube, work, y, u, theta)) {
        /* The wanted command passes to the last bit, where the plan's would differ by rounding. */
        cadp_first_knot(tube, y->x, u, unchanged);
        if (is_equal(unchanged, theta, plant->inputs)) return CADP_NEW_PLAN;
    } else if (!has_fallback && cadp_any_plan(tube, work, plant->rescue, y, theta)) {
        decision = CADP_ANY_PLAN;
    } else {
        return CADP_OUTSIDE;
    }
    multiply(u, tube->prediction.gain, plant->inputs, plant->size, y->x);
    add(u, 1, theta, plant->inputs);
    return decision;
}

static double distance(const double *a, const double *b, int n) {
    double difference[CADP_MOST_INPUTS];
    subtract(difference, a, b, n);
    return norm(difference, n);
}

/* Hold every transition: who decides at y, and on which command. Outside, u is left as the nearest
 * certificate's if there is no tube, and otherwise as it was. */
static cadp_decision decide(const cadp_law *law, cadp_memory *memory, cadp_work *work,
                            const double *y, double *u) {
    const int m = law->plant->inputs;
    const cadp_tube *tube = cadp_tube_in_use(law, memory);
    cadp_plan *last = &memory->plan;
    double certified[CADP_MOST_INPUTS], planned[CADP_MOST_INPUTS];
    cadp_decision by_ellipsoid = CADP_OUTSIDE;
    bool is_proved = false; /* in the band of noise at its edge, an ellipsoid only assumes x */

    copy(certified, u, m);
    if (!law->designed) {
        is_proved = cadp_is_certified(law, &memory->hold, y);
        by_ellipsoid = cadp_certify(law, &memory->hold, y, certified);
    }
    const bool is_certified = by_ellipsoid != CADP_OUTSIDE && law->certificates->cover_noise;
    is_proved = is_proved && is_certified;

    if (!(is_proved && is_equal(certified, u, m)) && may_be_within_limits(law->plant, y)) {
        const bool goes_on = last->tube != NULL;
        double theta[CADP_MOST_THETA];
        cadp_view own;
        cadp_view_of(&law->plant->pose, y, law->plant->size, &own);
        copy(planned, u, m);
        const cadp_tube *searched = goes_on && !is_certified && last->insists ? NULL : tube;
        const cadp_decision by_plan =
            new_plan(law->plant, searched, work, &own, goes_on || is_proved, theta, planned);
        double bar = is_proved ? distance(certified, u, m) : INFINITY; /* for a new plan to meet */
        /* At the region's edge a new plan may allow so little that the robot drifts out again.
         * So once the last plan has taken over, it yields only to one that does as well. */
        if (goes_on && !is_certified && memory->decision == CADP_LAST_PLAN) {
            double next[CADP_MOST_INPUTS];
            cadp_retreat(last, work);
            cadp_next_command(last, y, next);
            bar = distance(next, u, m);
        }
        if (by_plan != CADP_OUTSIDE && !(bar < distance(planned, u, m))) {
            cadp_begin_plan(last, tube, &own, theta);
            cadp_follow_plan(last, y, u);
            copy(u, planned, m);
            return by_plan;
        }
        if (goes_on && !is_certified) {
            cadp_follow_plan(last, y, u);
            return CADP_LAST_PLAN;
        }
    }
    last->tube = NULL;
    if (by_ellipsoid != CADP_OUTSIDE || !tube) copy(u, certified, m);
    return by_ellipsoid;
}

bool cadp_shield(const cadp_law *law, cadp_memory *memory, cadp_work *work, const double *y,
                 double *u) {
    double wanted[CADP_MOST_INPUTS];
    copy(wanted, u, law->plant->inputs);
    memory->decision = decide(law, memory, work, y, u);
    if (memory->plan.tube) memory->hold.is_inside = false;
    return memory->decision == CADP_OUTSIDE || !is_equal(u, wanted, law->plant->inputs);
}

/* Say whether some command is safe at y. With no last plan to fall back on, the step runs the same
 * search, and so finds it. */
bool cadp_has_backup(const cadp_law *law, const cadp_memory *memory, cadp_work *work,
                     const double *y) {
    const cadp_tube *tube = cadp_tube_in_use(law, memory);
    double theta[CADP_MOST_THETA];
    cadp_view own;
    if (!law->designed && cadp_is_certified(law, &memory->hold, y)) return true;
    cadp_view_of(&law->plant->pose, y, law->plant->size, &own);
    return tube && may_be_within_limits(law->plant, y) &&
           cadp_any_plan(tube, work, law->plant->rescue, &own, theta);
}
