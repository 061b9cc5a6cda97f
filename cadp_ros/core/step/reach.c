/* How far along the way to a setpoint the shield lets the state rest. No limit depends on this. */
#include "parts.h"

static const double HEADROOM = 1.02; /* between a setpoint and where the shield would act */
static const double WIDEST = 100;    /* a safe set that has an edge ends well within this */
static const double COARSE = 0.005;  /* of the way, to which plans are searched for */
enum { HALVINGS = 14 };

/* The share of the room within the margins that a plan takes which stays at [x; u]. */
double cadp_usage_at_rest(const cadp_tube *tube, const cadp_view *rest) {
    double peaks[CADP_MOST_SIGNALS], in_world[CADP_MOST_WIDTH], usage = 0;
    copy(in_world, rest->x, tube->width);
    cadp_out_of(&tube->pose, &rest->axes, in_world);
    multiply(peaks, tube->M, tube->signals, tube->width, rest->x);
    for (int j = 0; j < tube->signals; j++) peaks[j] = fabs(peaks[j]);
    for (int i = 0; i < tube->limits; i++) {
        const double used =
            dot(row_of(tube->rows, i, tube->width), in_world, tube->width) +
            dot(row_of(tube->final_per_peak, i, tube->signals), peaks, tube->signals);
        usage = larger(used / (1 - row_of(tube->base, i, tube->steps)[tube->steps - 1]), usage);
    }
    return usage;
}

/* Move a state across each limit that it could not rest at, and say whether there was one. */
bool cadp_pull_inside(const cadp_guide *guide, const cadp_tube *tube, double *x) {
    bool has_moved = false;
    for (int i = 0; tube && i < tube->limits; i++) {
        double row[CADP_MOST_SIZE]; /* on the setpoint, through the state and the input at rest */
        combine(row, guide->to_goal, guide->width, guide->states,
                row_of(tube->rows, i, tube->width));
        const double room = 1 - row_of(tube->base, i, tube->steps)[tube->steps - 1];
        const double excess = dot(row, x, guide->states) - room / (HEADROOM + COARSE);
        if (excess <= 0) continue;
        add(x, -excess / dot(row, row, guide->states), row, guide->states);
        has_moved = true;
    }
    return has_moved;
}

/* The test in closed form: an ellipsoid admits it, or the plan that stays there would pass. */
static bool plainly_rests(const cadp_law *law, const cadp_tube *tube, const cadp_view *rest) {
    const cadp_plant *plant = law->plant;
    return (tube && cadp_usage_at_rest(tube, rest) <= 1) ||
           (!law->designed &&
            cadp_admits(plant, cadp_first(law->certificates), rest->x, rest->x + plant->size));
}

bool cadp_may_rest(const cadp_law *law, const cadp_memory *memory, cadp_work *work,
                   const double *wanted) {
    const cadp_tube *tube = cadp_tube_in_use(law, memory);
    double untrimmed[CADP_MOST_WIDTH], theta[CADP_MOST_THETA];
    cadp_view rest;
    cadp_untrimmed(law->plant, &memory->load, wanted, wanted + law->plant->size, untrimmed);
    cadp_view_of(&law->plant->pose, untrimmed, law->plant->width, &rest);
    for (int i = 0; i < law->plant->width; i++) rest.x[i] *= HEADROOM;
    return plainly_rests(law, tube, &rest) ||
           (tube && cadp_any_plan(tube, work, law->plant->rescue, &rest, theta));
}

static const cadp_view *rest_at(const cadp_plant *plant, const cadp_memory *memory,
                                const double *way, double reach, cadp_view *rest) {
    const double *origin = memory->goal.origin;
    cadp_untrimmed(plant, &memory->load, origin, origin + plant->size, rest->x);
    for (int i = 0; i < plant->width; i++) rest->x[i] = HEADROOM * (rest->x[i] + reach * way[i]);
    rest->axes = memory->own.axes;
    return rest;
}

/* Return the share of the way that passes the test in closed form. */
static double plain_reach(const cadp_law *law, const cadp_memory *memory, const double *way) {
    const cadp_tube *tube = cadp_tube_in_use(law, memory);
    double low = 0, high = smaller(1, WIDEST / magnitude(way, law->plant->size));
    cadp_view rest;
    for (int k = 0; k < HALVINGS; k++) {
        const double middle = (low + high) / 2;
        rest_at(law->plant, memory, way, middle, &rest);
        *(plainly_rests(law, tube, &rest) ? &low : &high) = middle;
    }
    return low;
}

/* A plan may retreat, so the state can stay nearer to a limit than a plan could. The bisection for
 * that takes what it needs of the budget, over as many samples as it must, and begins again once in
 * each horizon. */
static void search_further(const cadp_law *law, const cadp_tube *tube, cadp_memory *memory,
                           cadp_work *work, const double *way) {
    const cadp_plant *plant = law->plant;
    cadp_goal *goal = &memory->goal;
    cadp_view rest;
    double theta[CADP_MOST_THETA];
    const bool is_new = !is_equal(goal->searched, goal->reference, plant->states);
    if (is_new) goal->reach = 0;
    if (is_new || memory->steps >= goal->search_due) {
        copy(goal->searched, goal->reference, plant->states);
        goal->low = plain_reach(law, memory, way);
        goal->high = INFINITY; /* so that the whole way is tried first */
        goal->search_due = INT64_MAX;
    }
    while (goal->search_due == INT64_MAX && work->left > 0) {
        const double probe = smaller((goal->low + goal->high) / 2, 1);
        const cadp_outcome outcome = cadp_some_plan(
            tube, &work->probe, work, rest_at(plant, memory, way, probe, &rest), theta);
        if (outcome == CADP_FOUND) goal->low = probe;
        if (outcome == CADP_FAILED) goal->high = probe;
        if (goal->low < 1 && goal->high - goal->low > COARSE) continue;
        goal->reach = goal->low;
        goal->search_due = memory->steps + tube->steps;
    }
}

/* Return the share of the way from the origin, and note if that is known to fall short. */
double cadp_reach(const cadp_law *law, cadp_memory *memory, cadp_work *work, const double *way) {
    const cadp_plant *plant = law->plant;
    const cadp_tube *tube = cadp_tube_in_use(law, memory);
    cadp_goal *goal = &memory->goal;
    cadp_view rest;

    if (magnitude(way, plant->size) == 0 ||
        plainly_rests(law, tube, rest_at(plant, memory, way, 1, &rest)))
        return 1;
    goal->is_limited = true;
    if (!tube) return plain_reach(law, memory, way);
    search_further(law, tube, memory, work, way);
    goal->is_limited = goal->reach > 0 ? goal->reach < 1 : goal->high <= 1;
    return larger(goal->reach, goal->low);
}
