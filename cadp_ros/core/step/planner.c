/* The search for a backup plan. It only proposes: `cadp_check` judges whatever it finds.
 *
 *     minimise    |u_0 - wanted|^2 / freedom^2 + sum_k |[z_k; u_k] - rest|^2
 *     subject to  each limit's row + its margin for `peaks` <= 1      at each step, and for ever
 *                 |M [z_k; u_k]| <= peaks                             likewise
 *                 the last state lies within `tail` of the rest point
 *
 * Since margins grow with the peaks, the plan slows down where the model is in doubt. Rows are
 * numbered by signal and step: the limits, the peaks with either sign, and the sides of the tail's
 * box. */
#include "parts.h"

/* How freely the first command moves. Less would make the program nearly linear, and far slower. */
static const double FREE = 1, PREFERRED = 0.058, FIXED = 0;
static const double BOUND_FREEDOM = 0.32; /* of the peaks and the tail */
static const double NEARLY_WANTED = 0.05; /* from this near, the wanted command is worth a search */
static const double WILDEST = 10;         /* a wanted command beyond this counts by its direction */
/* A plan aims this far inside the limits, so that the search can stop well before it converges. */
static const double INSIDE = 5e-4, INSIDE_AT_FIRST = 1e-6;

typedef struct {
    const cadp_tube *tube;
    cadp_work *work;
    const cadp_view *y;
    double freedom, *theta;
    double origin[CADP_MOST_UNKNOWNS]; /* theta, the peaks and the tail at x = 0 */
    double peaks[CADP_MOST_SIGNALS], tail, unsettled[CADP_MOST_SIZE];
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

static bool turns(void *context, int id) {
    const cadp_tube *tube = ((const search *)context)->tube;
    const int index = id / tube->steps;
    return index < tube->limits && cadp_turns(&tube->pose, row_of(tube->rows, index, tube->width));
}

static double excess(void *context, int id) {
    search *s = context;
    const cadp_tube *tube = s->tube;
    const int steps = tube->steps, step = id % steps, side = id - signal_count(tube) * steps;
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
    return value + row_of(tube->base, c.limit, steps)[step] - 1 + (step ? INSIDE : INSIDE_AT_FIRST);
}

static void gradient(void *context, int id, double *result) {
    search *s = context;
    const cadp_tube *tube = s->tube;
    const cadp_planner *planner = &tube->planner;
    const int steps = tube->steps, step = id % steps, side = id - signal_count(tube) * steps;
    double slope[CADP_MOST_THETA], sign, *on_bounds = result + planner->theta;

    zero(on_bounds, planner->peaks + 1);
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
        for (int j = 0; c.limit >= 0 && j < planner->peaks; j++)
            on_bounds[j] = cadp_per_peak(tube, c.limit, planner->of_peaks[j])[step];
    }
    multiply(result, planner->back, planner->theta, planner->theta, slope);
    for (int j = 0; j < planner->theta; j++)
        result[j] *= j < tube->prediction.inputs ? sign * s->freedom : sign;
    for (int j = 0; j <= planner->peaks; j++) on_bounds[j] *= BOUND_FREEDOM;
}

static void survey(void *context, cadp_shortlist *broken) {
    search *s = context;
    const cadp_tube *tube = s->tube;
    const int steps = tube->steps, count = signal_count(tube);
    double *line = s->work->line;

    for (int i = 0; i < count; i++) {
        const signal c = signal_of(s, i);
        const double *values = line;
        double bound = 1 - INSIDE, margin = 0;
        if (c.limit >= 0) {
            cadp_signal(&tube->prediction, s->work, c.row, line);
            margin = cadp_final_margin(tube, c.limit, s->peaks);
        } else {
            values = row_of(s->work->of_M, tube->planner.of_peaks[c.peak], steps);
            bound = s->peaks[tube->planner.of_peaks[c.peak]];
        }
        s->work->left -= 2 * (int64_t)steps;
        const double at_rest = c.sign * values[steps - 1] + c.reach * s->tail;
        if (larger(largest(values, c.sign, steps - 1), at_rest) + margin <= bound) continue;

        for (int k = 0; k < steps - 1; k++) line[k] = c.sign * values[k] - bound;
        line[steps - 1] = at_rest - bound;
        if (c.limit >= 0) {
            line[0] -= INSIDE - INSIDE_AT_FIRST;
            cadp_add_margins(tube, s->work, c.limit, s->peaks);
        }
        cadp_nominate_steps(broken, &tube->prediction, i, line,
                            c.limit < 0 ? 0 : tube->planner.first[c.limit]);
    }
    for (int id = count * steps; id < count * steps + 2 * tube->size; id++)
        cadp_nominate(broken, id, excess(s, id));
}

static bool move(void *context, const double *x) {
    search *s = context;
    const cadp_planner *planner = &s->tube->planner;
    const int count = planner->theta;

    double weights[CADP_MOST_THETA];
    copy(weights, x, count);
    for (int j = 0; j < s->tube->prediction.inputs; j++) weights[j] *= s->freedom;
    combine(s->theta, planner->back, count, count, weights);
    add(s->theta, 1, s->origin, count);
    for (int j = 0; j < planner->peaks; j++)
        s->peaks[planner->of_peaks[j]] = s->origin[count + j] + BOUND_FREEDOM * x[count + j];
    s->tail = s->origin[count + planner->peaks] + BOUND_FREEDOM * x[count + planner->peaks];
    const bool passes = cadp_check(s->tube, s->work, s->y, s->theta);
    cadp_tail(s->tube, s->work, s->unsettled);
    return passes;
}

/* Check theta, and if it fails, replace it by the nearest plan that passes. */
static cadp_outcome improve(const cadp_tube *tube, cadp_warm *warm, cadp_work *work,
                            const cadp_view *y, double freedom, double *theta) {
    const cadp_planner *planner = &tube->planner;
    if (cadp_check(tube, work, y, theta)) return CADP_FOUND;
    if (work->left <= 0) return CADP_UNFINISHED;

    search s = {.tube = tube, .work = work, .y = y, .freedom = freedom, .theta = theta};
    double sides[CADP_MOST_SIZE];
    cadp_tail(tube, work, s.unsettled);
    multiply(sides, planner->box, tube->size, tube->size, s.unsettled);
    copy(s.origin, theta, planner->theta);
    s.origin[planner->theta + planner->peaks] = s.tail = magnitude(sides, tube->size);
    for (int j = 0; j < planner->peaks; j++) {
        const int of_M = planner->of_peaks[j];
        s.origin[planner->theta + j] = s.peaks[of_M] = cadp_peak(tube, work, of_M, s.tail);
    }
    const int unknowns = planner->theta + planner->peaks + 1;
    const cadp_task task = {&s, tube->serial, unknowns, move, survey, excess, gradient, turns};
    return cadp_search(&task, warm, work);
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
    const bool was_wanted = work->was_wanted;
    double ideal[CADP_MOST_THETA], aim[CADP_MOST_INPUTS], miss[CADP_MOST_INPUTS];

    work->was_wanted = false;
    copy(aim, wanted, m);
    tame(aim, WILDEST, m);
    start_with(tube, y->x, aim, ideal);
    /* Near rest, that plan's last feedforward may serve from the second step on. */
    for (int j = 0; j < count; j++) theta[j] = ideal[j < m ? j : count - m + j % m];
    if (cadp_check(tube->brief, work, y, theta)) return true;

    /* Whichever search gave the last command goes first, since it is mostly the only one needed. */
    copy(theta, ideal, count);
    if (was_wanted) {
        const int64_t kept = work->left / 2; /* it is slow to find that there is no such plan */
        work->left -= kept;
        work->was_wanted = improve(tube, &work->exact, work, y, FIXED, theta) == CADP_FOUND;
        work->left += kept;
        if (work->was_wanted) return true;
    }
    copy(theta, ideal, count);
    if (improve(tube, &work->nearest, work, y, PREFERRED, theta) != CADP_FOUND) return false;
    subtract(miss, theta, ideal, m);
    const double distance = magnitude(miss, m);
    if (!was_wanted && distance > 0 && distance <= NEARLY_WANTED && work->left > 0 &&
        improve(tube, &work->exact, work, y, FIXED, ideal) == CADP_FOUND) {
        copy(theta, ideal, count);
        work->was_wanted = true;
    }
    return true;
}

cadp_outcome cadp_some_plan(const cadp_tube *tube, cadp_warm *warm, cadp_work *work,
                            const cadp_view *y, double *theta) {
    multiply(theta, tube->planner.gentlest, tube->planner.theta, tube->size, y->x);
    return improve(tube, warm, work, y, FREE, theta);
}

bool cadp_any_plan(const cadp_tube *tube, cadp_work *work, int64_t budget, const cadp_view *y,
                   double *theta) {
    work->left = budget;
    return cadp_some_plan(tube, NULL, work, y, theta) == CADP_FOUND;
}
