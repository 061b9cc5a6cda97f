/* The wanted command: the constrained optimum on the learned model.
 *
 * Write u_k = aim + K e_k + c_k, where e is the error from the aim. With P the optimal K's value
 * matrix, the cost from e is |e|_P^2 + sum_k c_k' (R + B'PB) c_k. So the program is
 *
 *     minimise    sum_k c_k' (R + B'PB) c_k + (slack / SOFTNESS)^2
 *     subject to  the limits on the input, and those on the state up to `slack`
 *
 * The last correction lasts for ever, and so moves the setpoint: a distant aim is approached. Where
 * c = 0 keeps the limits, nothing is solved. */
#include "parts.h"

static const double SOFTNESS = 3e-4; /* at which a limit yields only where nothing could keep it */
static const double INSIDE = 1e-3;   /* it aims this far inside, where the shield need not act */
static const double TOLERANCE = 1e-5;
static const double RETURNS = 8; /* time constants in a horizon, for a state beyond its bound */
enum { STRETCH = 32 };           /* steps, and fewer than any horizon has */

typedef struct {
    const cadp_lookahead *ahead;
    cadp_work *work;
    const cadp_view *error;
    const double *aim; /* in the world's axes */
    double theta[CADP_MOST_THETA], slack;
    cadp_shortlist broken;
} search;

/* What the error may use of a limit. The aim was found safe. */
static double room_of(const cadp_lookahead *ahead, const double *aim, int limit) {
    const double used = dot(row_of(ahead->rows, limit, ahead->width), aim, ahead->width);
    return larger(1 - INSIDE - used, INSIDE);
}

static const double *row_in(const cadp_lookahead *ahead, const cadp_axes *axes, int limit,
                            double *spare) {
    return cadp_row_in(&ahead->pose, axes, row_of(ahead->rows, limit, ahead->width), ahead->width,
                       spare);
}

/* How far the state is beyond that room now, where no command can help. */
static double beyond(const search *s, int limit, const double *row, double room) {
    const cadp_lookahead *ahead = s->ahead;
    if (ahead->first[limit] == 0) return 0;
    return larger(dot(row, s->error->x, ahead->prediction.size) - room, 0);
}

static double excess(void *context, int id) {
    const search *s = context;
    const cadp_lookahead *ahead = s->ahead;
    const int steps = ahead->prediction.steps, limit = id / steps, step = id % steps;
    double spare[CADP_MOST_WIDTH];
    const double *row = row_in(ahead, &s->error->axes, limit, spare),
                 room = room_of(ahead, s->aim, limit);
    return cadp_signal_at(&ahead->prediction, s->work, row, step) - room -
           ahead->is_soft[limit] * s->slack -
           beyond(s, limit, row, room) * exp(-RETURNS * step / steps);
}

static void gradient(void *context, int id, double *result) {
    const search *s = context;
    const cadp_lookahead *ahead = s->ahead;
    const int steps = ahead->prediction.steps, limit = id / steps;
    const int knots = ahead->knots, m = ahead->inputs;
    double slope[CADP_MOST_THETA], spare[CADP_MOST_WIDTH], mixed[CADP_MOST_KNOTS];
    cadp_slope(&ahead->prediction, row_in(ahead, &s->error->axes, limit, spare), id % steps, slope);
    for (int i = 0; i < m; i++) {
        multiply(mixed, slope, knots, m, row_of(ahead->of_inputs, i, m));
        multiply(result + (ptrdiff_t)i * knots, ahead->of_knots, knots, knots, mixed);
    }
    result[ahead->theta] = -SOFTNESS * ahead->is_soft[limit];
}

/* Roll the corrections out, and say whether they keep the limits. */
static bool keeps_limits(search *s) {
    const cadp_lookahead *ahead = s->ahead;
    const int steps = ahead->prediction.steps;
    const double returning = exp(-RETURNS / steps);
    double spare[CADP_MOST_WIDTH];

    cadp_roll_out(&ahead->prediction, s->work, s->error->x, s->theta);
    double *line = s->work->line;
    s->broken.count = 0;
    for (int i = 0; i < ahead->limits; i++) {
        const double room = room_of(ahead, s->aim, i),
                     allowed = room + ahead->is_soft[i] * s->slack;
        const double *row = row_in(ahead, &s->error->axes, i, spare);
        if (cadp_highest(&ahead->prediction, s->work, row) <= allowed) continue;
        cadp_signal(&ahead->prediction, s->work, row, line);
        double further = beyond(s, i, row, room);
        for (int k = 0; k < steps; k++) {
            line[k] -= allowed + further;
            further *= returning;
        }
        cadp_nominate_crests(&s->broken, i, steps, line, ahead->first[i], steps);
    }
    return largest(s->broken.excesses, 1, s->broken.count) <= TOLERANCE;
}

static bool move(void *context, const double *x) {
    search *s = context;
    const int knots = s->ahead->knots, m = s->ahead->inputs;
    double shape[CADP_MOST_KNOTS];
    zero(s->theta, knots * m);
    for (int i = 0; i < m; i++) {
        combine(shape, s->ahead->of_knots, knots, knots, x + (ptrdiff_t)i * knots);
        for (int j = 0; j < m; j++)
            for (int k = 0; k < knots; k++)
                s->theta[k * m + j] += s->ahead->of_inputs[i * m + j] * shape[k];
    }
    s->slack = SOFTNESS * x[s->ahead->theta];
    return keeps_limits(s);
}

static void survey(void *context, cadp_shortlist *broken) {
    *broken = ((const search *)context)->broken;
}

/* Say whether the error is too small for the gain alone to reach a limit. */
static bool is_near(const cadp_lookahead *ahead, const double *error, const double *aim) {
    double sizes[CADP_MOST_SIZE];
    for (int j = 0; j < ahead->size; j++) sizes[j] = fabs(error[j]);
    for (int i = 0; i < ahead->limits; i++)
        if (dot(row_of(ahead->reach, i, ahead->size), sizes, ahead->size) > room_of(ahead, aim, i))
            return false;
    return true;
}

/* Say whether the gain alone gets that near within the limits. It seldom takes the whole horizon.
 */
static bool is_free(const cadp_lookahead *ahead, cadp_work *work, const cadp_view *start,
                    const double *aim) {
    static const double none[CADP_MOST_THETA];
    cadp_prediction stretch = ahead->prediction;
    const double *error = start->x;
    double later[CADP_MOST_SIZE], spare[CADP_MOST_WIDTH];
    stretch.steps = STRETCH;
    for (int k = 0; !is_near(ahead, error, aim); k += STRETCH, error = later) {
        if (k >= ahead->prediction.steps) return false;
        cadp_roll_out(&stretch, work, error, none);
        for (int i = 0; i < ahead->limits; i++) {
            const double *row = row_in(ahead, &start->axes, i, spare);
            if (cadp_highest(&stretch, work, row) > room_of(ahead, aim, i)) return false;
        }
        for (int j = 0; j < ahead->size; j++)
            later[j] = row_of(work->path, j, STRETCH)[STRETCH - 2];
    }
    return true;
}

/* Add c_0 to u. If the budget runs out, that is the optimum for the limits met so far. */
void cadp_look_ahead(const cadp_guide *guide, cadp_work *work, const cadp_view *error,
                     const double *aim, double *u) {
    const cadp_lookahead *ahead = &guide->lookahead;
    double in_world[CADP_MOST_WIDTH];
    if (!ahead->limits) return;
    copy(in_world, aim, ahead->width);
    cadp_out_of(&ahead->pose, &error->axes, in_world);
    if (is_free(ahead, work, error, in_world)) return;

    search s = {.ahead = ahead, .work = work, .error = error, .aim = in_world};
    if (keeps_limits(&s)) return;
    const cadp_task task = {&s, guide->serial, ahead->theta + 1, move, survey, excess, gradient};
    if (cadp_search(&task, &work->ahead, work) != CADP_FAILED) add(u, 1, s.theta, guide->inputs);
}
