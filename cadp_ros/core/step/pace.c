/* An arm approaches its setpoint in a straight line, at a pace that keeps the limits.
 *
 * Its joints are double integrators, so this has a closed form: write the gain's pull as a velocity
 * to aim at, and slow that down where need be. */
#include "parts.h"

static const double BRAKING = 0.6; /* of the easing input is counted on for stopping in time */

static double steps_to_reach(const cadp_pace *pace, const double *velocity) {
    double steps[CADP_MOST_INPUTS];
    multiply(steps, pace->to_steps, pace->joints, pace->joints, velocity);
    return magnitude(steps, pace->joints);
}

void cadp_keep_pace(const cadp_pace *pace, cadp_memory *memory, const double *error, double *u) {
    const int m = pace->joints;
    cadp_goal *goal = &memory->goal;
    double asked[CADP_MOST_INPUTS], travel[CADP_MOST_INPUTS], change[CADP_MOST_INPUTS];
    double correction[CADP_MOST_INPUTS];

    multiply(asked, pace->to_asked, m, pace->size, error);
    multiply(travel, pace->to_travel, m, pace->size, error);
    const double stopping = steps_to_reach(pace, asked) / BRAKING;
    const double arriving = norm(travel, m) / (norm(asked, m) + 1e-100);
    double too_fast = larger(sqrt(stopping / (2 * arriving + 1e-100)), 1);
    for (int j = 0; j < m; j++) too_fast = larger(too_fast, fabs(asked[j]) / pace->top_speed[j]);

    if (!goal->paced_at || memory->steps - goal->paced_at > 1)
        multiply(goal->pace, pace->to_speed, m, pace->size, memory->y);
    goal->paced_at = memory->steps;
    for (int j = 0; j < m; j++) change[j] = asked[j] / too_fast - goal->pace[j];
    add(goal->pace, 1 / larger(steps_to_reach(pace, change), 1), change, m);
    subtract(change, asked, goal->pace, m);
    multiply(correction, pace->damping, m, m, change);
    add(u, 1, correction, m);
}
