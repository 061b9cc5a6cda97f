/* The search for a backup plan. It only proposes: `cadp_check` judges whatever it finds.
 *
 *     minimise    |u_0 - wanted|^2 / freedom^2 + sum_k |[z_k; u_k] - a first guess|^2
 *     subject to  each limit's row + its margin for `peaks` + `spare` <= 1      at each step
 *                 |M [z_k; u_k]| <= peaks                                       likewise
 *                 the last state lies within `tail` of the rest point
 *
 * Since margins grow with the peaks, the plan slows down where the model is in doubt. Where it
 * costs little, the plan keeps some room `spare`. It then serves as the guess of the next samples,
 * and mostly passes as it is. Rows are numbered by signal and step: the limits, and the peaks with
 * either sign. The sides of the tail's box follow, and then the bounds on single unknowns. */
#include "parts.h"

typedef struct {
    double freedom; /* of the first command. Less would make the program far slower */
    double near;    /* from this near, it is worth pinning that to the guess's */
    double spare;   /* the room to aim for, which moves as freely as it is large */
} manner;
static const manner ANY = {1, 0, 0}, NEAREST = {0.058, 0.05, 0.1};

static const double BOUND_FREEDOM = 0.32; /* of the peaks and the tail */
static const double UNMOVED = 1e-6;       /* what rounding leaves of a pinned unknown */
static const double WILDEST = 10;         /* a wanted command beyond this counts by its direction */
/* A plan aims this far inside the limits, so that the search can stop well before it converges. */
static const double INSIDE = 5e-4, INSIDE_AT_FIRST = 1e-6;

typedef struct {
    const cadp_tube *tube;
    cadp_work *work;
    const cadp_view *y;
    const manner *manner;
    bool passes, is_pinned;
    double *found;                     /* the first plan to pass, or one that is pinned */
    double origin[CADP_MOST_UNKNOWNS]; /* theta, the peaks and the tail at x = 0 */
    double theta[CADP_MOST_THETA], peaks[CADP_MOST_SIGNALS], tail, spare;
    double moved[CADP_MOST_INPUTS]; /* the unknowns of the first command */
    double unsettled[CADP_MOST_SIZE];
    double turned[CADP_MOST_WIDTH]; /* the row of the latest signal */
} search;

/* One signal of the program: sign * row on the path is at most 1, or at most a peak. */
typedef struct {
    const double *row;
    double sign, reach;
    int limit, peak; /* one of them is -1 */
} signal;

static int signal_count(const cadp_tube *tube) { return tube->limits + 2 * tube->planner.peaks; }

static signal signal_of(search *s, int index) {
    const cadp_tube *tube = s->tube;
    if (index < tube->limits) {
        const double *row = row_of(tube->rows, index, tube->width);
        row = cadp_row_in(&tube->pose, &s->y->axes, row, tube->width, s->turned);
        return (signal){row, 1, tube->row_reach[index], index, -1};
    }
    const int peak = (index - tube->limits) / 2, j = tube->planner.of_peaks[peak];
    const double sign = (index - tube->limits) % 2 ? -1 : 1;
    return (signal){row_of(tube->M, j, tube->width), sign, tube->M_reach[j], -1, peak};
}

/* Bound 0 keeps `spare` from being negative. The others pin the first command from either side. */
static double excess_of_bound(const search *s, int bound) {
    if (bound == 0) return -s->spare;
    return s->is_pinned ? (bound % 2 ? -1 : 1) * s->moved[(bound - 1) / 2] : -INFINITY;
}

static void gradient_of_bound(const search *s, int bound, double *result) {
    const int last = cadp_unknowns_of(&s->tube->planner) - 1;
    if (bound == 0)
        result[last] = -s->manner->spare;
    else
        result[(bound - 1) / 2] = bound % 2 ? -1 : 1;
}

static double excess(void *context, int id) {
    search *s = context;
    const cadp_tube *tube = s->tube;
    const int steps = tube->steps, step = id % steps, side = id - signal_count(tube) * steps;
    if (side >= 2 * tube->size) return excess_of_bound(s, side - 2 * tube->size);
    if (side >= 0) {
        const double *normal = row_of(tube->planner.box, side / 2, tube->size);
        return (side % 2 ? -1 : 1) * dot(normal, s->unsettled, tube->size) - s->tail;
    }
    const signal c = signal_of(s, id / steps);
    double value = c.sign * cadp_signal_at(&tube->prediction, s->work, c.row, step);
    if (step == steps - 1) value += c.reach * s->tail;
    if (c.limit < 0) return value - s->peaks[tube->planner.of_peaks[c.peak]];
    for (int j = 0; j < tube->signals; j++)
        value += s->peaks[j] * cadp_per_peak(tube, c.limit, j)[step];
    value += step ? INSIDE + s->spare : INSIDE_AT_FIRST;
    return value + row_of(tube->base, c.limit, steps)[step] - 1;
}

static void gradient(void *context, int id, double *result) {
    search *s = context;
    const cadp_tube *tube = s->tube;
    const cadp_planner *planner = &tube->planner;
    const int steps = tube->steps, step = id % steps, side = id - signal_count(tube) * steps;
    double slope[CADP_MOST_THETA], sign, *on_bounds = result + planner->theta;

    if (side >= 2 * tube->size) {
        gradient_of_bound(s, side - 2 * tube->size, result);
        return;
    }
    if (side >= 0) {
        double row[CADP_MOST_WIDTH] = {0}, at_rest[CADP_MOST_THETA];
        copy(row, row_of(planner->box, side / 2, tube->size), tube->size);
        cadp_slope(&tube->prediction, row, steps - 2, slope);
        cadp_slope(&tube->prediction, row, steps - 1, at_rest);
        add(slope, -1, at_rest, planner->theta);
        sign = side % 2 ? -1 : 1;
        on_bounds[planner->peaks] = -1;
    } else {
        const signal c = signal_of(s, id / steps);
        cadp_slope(&tube->prediction, c.row, step, slope);
        sign = c.sign;
        if (step == steps - 1) on_bounds[planner->peaks] = c.reach;
        if (c.limit < 0) on_bounds[c.peak] = -1;
        if (c.limit >= 0 && step) on_bounds[planner->peaks + 1] = s->manner->spare;
        for (int j = 0; c.limit >= 0 && j < planner->peaks; j++)
            on_bounds[j] = cadp_per_peak(tube, c.limit, planner->of_peaks[j])[step];
    }
    multiply(result, planner->back, planner->theta, planner->theta, slope);
    for (int j = 0; j < planner->theta; j++)
        result[j] *= j < tube->prediction.inputs ? sign * s->manner->freedom : sign;
    for (int j = 0; j <= planner->peaks; j++) on_bounds[j] *= BOUND_FREEDOM;
}

/* Nominate the worst steps of one signal. */
static void survey_signal(search *s, int index, cadp_shortlist *broken) {
    const cadp_tube *tube = s->tube;
    const signal c = signal_of(s, index);
    const int steps = tube->steps;
    double *line = s->work->line, bound = 1 - INSIDE - s->spare, margin = 0;

    s->work->left -= 2 * (int64_t)steps;
    if (c.limit >= 0) {
        margin = cadp_final_margin(tube, c.limit, s->peaks);
        if (cadp_highest(&tube->prediction, s->work, c.row) + c.reach * s->tail + margin <= bound)
            return;
        cadp_signal(&tube->prediction, s->work, c.row, line);
    } else {
        bound = s->peaks[tube->planner.of_peaks[c.peak]];
        rescale(line, c.sign, row_of(s->work->of_M, tube->planner.of_peaks[c.peak], steps), steps);
    }
    line[steps - 1] += c.reach * s->tail;
    const int until = length_above(line, bound - margin, steps);
    if (c.limit >= 0) {
        line[0] -= INSIDE + s->spare - INSIDE_AT_FIRST;
        cadp_add_margins(tube, s->work, c.limit, s->peaks, until);
    }
    for (int k = 0; k < until; k++) line[k] -= bound;
    cadp_nominate_crests(broken, index, steps, line, c.limit < 0 ? 0 : tube->planner.first[c.limit],
                         until);
}

static void survey(void *context, cadp_shortlist *broken) {
    search *s = context;
    const cadp_tube *tube = s->tube;
    const int steps = tube->steps, count = signal_count(tube);
    for (int i = 0; i < count && !s->passes; i++) survey_signal(s, i, broken);
    const int end = count * steps + 2 * tube->size + 1 + 2 * tube->prediction.inputs;
    for (int id = count * steps; id < end; id++) cadp_nominate(broken, id, excess(s, id));
}

/* A plan that passes is good enough, unless one with the guess's own command may be near. */
static bool move(void *context, const double *x) {
    search *s = context;
    const cadp_planner *planner = &s->tube->planner;
    const int count = planner->theta, m = s->tube->prediction.inputs;
    double weights[CADP_MOST_THETA];

    copy(s->moved, x, m);
    copy(weights, x, count);
    for (int j = 0; j < m; j++) weights[j] *= fabs(x[j]) > UNMOVED ? s->manner->freedom : 0;
    combine(s->theta, planner->back, count, count, weights);
    add(s->theta, 1, s->origin, count);
    for (int j = 0; j < planner->peaks; j++)
        s->peaks[planner->of_peaks[j]] = s->origin[count + j] + BOUND_FREEDOM * x[count + j];
    s->tail = s->origin[count + planner->peaks] + BOUND_FREEDOM * x[count + planner->peaks];
    s->spare = s->manner->spare * (1 + x[count + planner->peaks + 1]);
    s->passes = cadp_check(s->tube, s->work, s->y, s->theta);
    cadp_tail(s->tube, s->work, s->unsettled);
    if (!s->passes) return false;

    const double distance = magnitude(weights, m);
    if (distance == 0 || !s->is_pinned) copy(s->found, s->theta, count);
    s->is_pinned |= distance <= s->manner->near;
    return distance == 0 || !s->is_pinned;
}

/* Check theta, and if it fails, replace it by the nearest plan that passes. */
static cadp_outcome improve(const cadp_tube *tube, cadp_warm *warm, cadp_work *work,
                            const cadp_view *y, const manner *how, double *theta) {
    const cadp_planner *planner = &tube->planner;
    if (cadp_check(tube, work, y, theta)) return CADP_FOUND;
    if (work->left <= 0) return CADP_UNFINISHED;

    search s = {
        .tube = tube, .work = work, .y = y, .manner = how, .found = theta, .spare = how->spare};
    double sides[CADP_MOST_SIZE];
    cadp_tail(tube, work, s.unsettled);
    multiply(sides, planner->box, tube->size, tube->size, s.unsettled);
    copy(s.origin, theta, planner->theta);
    s.origin[planner->theta + planner->peaks] = s.tail = magnitude(sides, tube->size);
    for (int j = 0; j < planner->peaks; j++) {
        const int of_M = planner->of_peaks[j];
        s.origin[planner->theta + j] = s.peaks[of_M] = cadp_peak(tube, work, of_M, s.tail);
    }
    const cadp_task task = {&s,     tube->serial, cadp_unknowns_of(planner), move, survey,
                            excess, gradient};
    const cadp_outcome outcome = cadp_search(&task, warm, work);
    return s.is_pinned ? CADP_FOUND : outcome;
}

/* The gentlest plan whose first command is u. */
static void start_with(const cadp_tube *tube, const double *y, const double *u, double *theta) {
    double both[CADP_MOST_WIDTH];
    copy(both, y, tube->size);
    copy(both + tube->size, u, tube->prediction.inputs);
    multiply(theta, tube->planner.continuation, tube->planner.theta, tube->width, both);
    cadp_first_knot(tube, y, u, theta);
}

/* Return whether theta has passed the check. Its first command is as near to `wanted` as can be. */
bool cadp_nearest_plan(const cadp_tube *tube, cadp_work *work, const cadp_view *y,
                       const double *wanted, double *theta) {
    const int m = tube->prediction.inputs, count = tube->planner.theta;
    double gentlest[CADP_MOST_THETA], aim[CADP_MOST_INPUTS];

    copy(aim, wanted, m);
    tame(aim, WILDEST, m);
    start_with(tube, y->x, aim, gentlest);
    /* Near rest, that plan's last feedforward may serve from the second step on. */
    for (int j = 0; j < count; j++) theta[j] = gentlest[j < m ? j : count - m + j % m];
    if (cadp_check(tube->brief, work, y, theta)) {
        zero(work->detour, count);
        return true;
    }
    copy(theta, gentlest, count);
    add(theta + m, 1, work->detour + m, count - m);
    const cadp_outcome outcome = improve(tube, &work->nearest, work, y, &NEAREST, theta);
    subtract(work->detour, outcome == CADP_FAILED ? gentlest : theta, gentlest, count);
    return outcome == CADP_FOUND;
}

cadp_outcome cadp_some_plan(const cadp_tube *tube, cadp_warm *warm, cadp_work *work,
                            const cadp_view *y, double *theta) {
    multiply(theta, tube->planner.gentlest, tube->planner.theta, tube->size, y->x);
    return improve(tube, warm, work, y, &ANY, theta);
}

bool cadp_any_plan(const cadp_tube *tube, cadp_work *work, int64_t budget, const cadp_view *y,
                   double *theta) {
    work->left = budget;
    return cadp_some_plan(tube, NULL, work, y, theta) == CADP_FOUND;
}
