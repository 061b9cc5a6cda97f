/* What to steer to: the rest [x; u] nearest to the setpoint, or a trajectory's nominal motion. */
#include "parts.h"

static const double NEGLIGIBLE = 1e-3;
static const double NEAR_ENOUGH = 0.05; /* of a setpoint, or under a load of the limits */

/* Set the origin, and write the way from it to the setpoint's rest. A vehicle's heading is no part
 * of that way, since it may rest at any. Return whether a joint's setpoint had to give way to its
 * limit. */
static bool find_rests(const cadp_law *law, cadp_memory *memory, double *way) {
    const cadp_guide *guide = law->guide;
    cadp_goal *goal = &memory->goal;
    double target[CADP_MOST_SIZE], disturbance[CADP_MOST_SIZE];

    for (int i = 0; i < guide->states; i++)
        target[i] = clip(goal->reference[i], law->plant->goal_min[i], law->plant->goal_max[i]);
    const bool is_pulled =
        law->plant->is_uniform && cadp_pull_inside(guide, cadp_tube_in_use(law, memory), target);
    cadp_into_but_heading(&law->plant->pose, &memory->own.axes, target);
    cadp_disturbance(guide, &memory->load.smooth, disturbance);
    multiply(goal->origin, guide->to_origin, guide->width, guide->stacked, disturbance);
    multiply(way, guide->to_goal, guide->width, guide->states, target);
    return is_pulled;
}

/* Return this sample's row of the trajectory, or NULL. The setpoint goes along, so that it is ready
 * whenever the trajectory ends. */
static const double *follow(const cadp_motion *motion, cadp_goal *goal, int64_t clock) {
    if (!motion || motion->trajectory <= goal->ended) return NULL;
    const int64_t row = clock > motion->start ? clock - motion->start : 0;
    if (row >= motion->rows) {
        copy(goal->reference, motion->end, motion->states);
        goal->ended = motion->trajectory;
        return NULL;
    }
    copy(goal->reference, row_of(motion->points, (int)row, motion->states), motion->states);
    return row_of(motion->aims, (int)row, motion->width);
}

/* Say whether the nearest rest misses the setpoint. On the way there, the load's estimate is mostly
 * the model's error, so a miss that is due to the load counts only once the robot is that near. */
static bool has_no_rest(const cadp_memory *memory, const double *setpoint, const double *way,
                        const double *aim, int n) {
    const double distance = magnitude(setpoint, n);
    double unloaded[CADP_MOST_SIZE], loaded[CADP_MOST_SIZE], left[CADP_MOST_SIZE];
    subtract(unloaded, setpoint, way, n);
    subtract(loaded, unloaded, memory->goal.origin, n);
    subtract(left, memory->own.x, aim, n);
    const double miss = magnitude(loaded, n);
    return smaller(miss, magnitude(unloaded, n)) > NEGLIGIBLE + NEAR_ENOUGH * distance ||
           miss > larger(NEAR_ENOUGH, magnitude(left, n));
}

/* Write the aim in the robot's own axes. */
void cadp_choose_aim(const cadp_law *law, cadp_memory *memory, cadp_work *work, double *aim) {
    const int n = law->guide->states, width = law->guide->width;
    const cadp_pose *pose = &law->plant->pose;
    const cadp_axes *axes = &memory->own.axes;
    cadp_goal *goal = &memory->goal;
    const double *nominal = follow(law->motion, goal, memory->clock);
    double way[CADP_MOST_WIDTH], asked[CADP_MOST_WIDTH];

    const bool is_pulled = find_rests(law, memory, way);
    copy(asked, nominal ? nominal : goal->reference, nominal ? width : n);
    copy(aim, goal->origin, width);
    aim[pose->heading] += cadp_into_but_heading(pose, axes, asked);
    goal->is_following = nominal != NULL;
    goal->is_limited = false;
    if (nominal) {
        add(aim, 1, asked, width);
    } else {
        add(aim, cadp_reach(law, memory, work, way), way, width);
        goal->is_limited |= is_pulled || has_no_rest(memory, asked, way, aim, n);
    }
    copy(goal->aim, aim, width);
    cadp_out_of(pose, axes, goal->aim);
}
