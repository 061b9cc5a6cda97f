/* The plan in force, for as long as no new one takes its place.
 *
 * A new plan starts from the reading, and so counts the last plan's error a second time. Where that
 * one comes to rest, none may pass. So a plan that has run its course retreats toward the operating
 * point, as a longer version of itself: the model goes on from where it is, and not from a reading.
 */
#include "parts.h"

static const double FASTER = 1.15,
                    SLOWER = 0.6;    /* after a sample that passes, and one that fails */
static const double SLOWEST = 1e-12; /* share of the feedforward that one sample tries to give up */

/* Put a plan that has passed the check at y at its first step. */
void cadp_begin_plan(cadp_plan *plan, const cadp_tube *tube, const cadp_view *y,
                     const double *theta) {
    plan->tube = tube;
    plan->step = 0;
    plan->retreat = 1;
    copy(plan->theta, theta, tube->planner.theta);
    plan->nominal.axes = y->axes;
    copy(plan->nominal.x, y->x, tube->size);
    zero(plan->peaks, tube->signals);
}

/* A plan keeps the axes of its start, however the robot has turned since. */
void cadp_next_command(const cadp_plan *plan, const double *y, double *u) {
    const cadp_prediction *model = &plan->tube->prediction;
    double seen[CADP_MOST_SIZE], feedback[CADP_MOST_INPUTS];
    copy(seen, y, model->size);
    cadp_into(&plan->tube->pose, &plan->nominal.axes, seen);
    cadp_feedforward(model, plan->theta, plan->step, u);
    multiply(feedback, model->gain, model->inputs, model->size, seen);
    add(u, 1, feedback, model->inputs);
}

/* Write the plan's next command, and take the model one step along. */
void cadp_follow_plan(cadp_plan *plan, const double *y, double *u) {
    const cadp_tube *tube = plan->tube;
    const cadp_prediction *model = &tube->prediction;
    const int size = model->size, m = model->inputs;
    double now[CADP_MOST_WIDTH], next[CADP_MOST_WIDTH], signals[CADP_MOST_SIGNALS];

    cadp_next_command(plan, y, u);
    copy(now, plan->nominal.x, size);
    cadp_feedforward(model, plan->theta, plan->step, now + size);
    combine_part(next, model->advance, model->padded, model->width, model->width, now);
    copy(now + size, next + size, m);
    multiply(signals, tube->M, tube->signals, tube->width, now);
    for (int j = 0; j < tube->signals; j++)
        plan->peaks[j] = larger(plan->peaks[j], fabs(signals[j]));
    copy(plan->nominal.x, next, size);
    plan->step += plan->step < model->steps;
}

/* Shrink a feedforward that has become constant, if the check allows that. The pace feels its way,
 * up to a time constant of one horizon. */
void cadp_retreat(cadp_plan *plan, cadp_work *work) {
    const cadp_prediction *model = &plan->tube->prediction;
    const int m = model->inputs, count = model->knots * m, horizon = model->times[model->knots - 1];
    const double share = clip(plan->retreat, SLOWEST, 1.0 / horizon);
    double theta[CADP_MOST_THETA];

    if (plan->step < horizon) return;
    for (int j = 0; j < count; j++) theta[j] = (1 - share) * plan->theta[count - m + j % m];
    const bool passes = cadp_check_sequel(plan->tube, work, &plan->nominal, theta, plan->peaks);
    if (passes) copy(plan->theta, theta, count);
    plan->retreat = share * (passes ? FASTER : SLOWER);
}
