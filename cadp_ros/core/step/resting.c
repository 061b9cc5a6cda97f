/* Where to come to rest, and when the readings have lost touch with that place. */
#include "parts.h"

static const double LEAST_JUMP = 0.02;
static const double FASTER = 2; /* than the robot could move within the limits */
static const double FARTHEST = 1e100;

double cadp_deviation(const cadp_plant *plant, int state, double difference) {
    difference = clip(difference, -FARTHEST, FARTHEST);
    if (plant->is_angle[state]) difference = remainder(difference, CADP_TURN);
    return difference / plant->state_unit[state];
}

void cadp_aim_at(const cadp_plant *plant, cadp_memory *memory, const double *x) {
    cadp_goal *goal = &memory->goal;
    for (int i = 0; i < plant->states; i++)
        goal->reference[i] = cadp_deviation(plant, i, x[i] - plant->state_origin[i]);
    goal->must_stop = goal->is_parked = false;
    goal->asked_at = memory->steps;
}

bool cadp_start_anew(cadp_memory *memory) {
    cadp_goal *goal = &memory->goal;
    if (goal->asked_at == memory->steps || goal->must_stop) return false;
    goal->must_stop = goal->is_parked = true;
    return true;
}

/* From bounds on the entries of a state, make ones that hold in all axes. */
static void in_any_axes(const cadp_pose *pose, double *bounds) {
    for (int k = 0; k < pose->pairs; k++) {
        const double pair[] = {bounds[pose->first[k]], bounds[pose->second[k]]};
        bounds[pose->first[k]] = bounds[pose->second[k]] = norm(pair, 2);
    }
}

/* Write how far each position could move in one sample. Its velocity tells, or else the model. */
static void travels(const cadp_law *law, const cadp_memory *memory, double *travel) {
    const cadp_plant *plant = law->plant;
    const cadp_guide *guide = law->guide;
    double sizes[CADP_MOST_WIDTH] = {0};
    for (int j = 0; j < guide->both; j++)
        sizes[j] = j < guide->stacked ? larger(fabs(memory->y[j]), 1) : 1;
    in_any_axes(&plant->pose, sizes);
    for (int i = 0; i < plant->states; i++) {
        travel[i] = guide->has_model ? 0 : INFINITY;
        for (int j = 0; j < guide->both; j++)
            travel[i] += fabs(row_of(guide->model, i, guide->both)[j] - (i == j)) * sizes[j];
    }
    in_any_axes(&plant->pose, travel);
    for (int i = 0; i < plant->states; i++)
        if (plant->velocity[i] >= 0)
            travel[i] = larger(plant->top_speed[i], sizes[plant->velocity[i]]) * plant->stride[i];
}

/* Say whether a position is farther from its latest reading than the robot could have come. A speed
 * may be pushed. */
bool cadp_has_jumped(const cadp_law *law, const cadp_memory *memory, const double *x) {
    const cadp_plant *plant = law->plant;
    double travel[CADP_MOST_SIZE] = {0};
    if (memory->past.missed == INFINITY) return false;
    travels(law, memory, travel);
    for (int i = 0; i < plant->states; i++) {
        const double latest = plant->state_origin[i] + memory->y[i] * plant->state_unit[i];
        const double excess = fabs(cadp_deviation(plant, i, x[i] - latest)) - plant->jitter[i];
        if (plant->stays[i] && excess > LEAST_JUMP + FASTER * (1 + memory->past.missed) * travel[i])
            return true;
    }
    return false;
}

/* Aim near the state x. With plans that is where the gentlest one ends, which allows for the way to
 * brake. A steady speed is an equilibrium too, so what does not stay is the operating point's. */
static void stop_near(const cadp_law *law, cadp_memory *memory, const double *x) {
    const cadp_plant *plant = law->plant;
    const cadp_tube *tube = cadp_tube_in_use(law, memory);
    cadp_memory next = *memory;
    double point[CADP_MOST_SIZE];

    cadp_sense(law, &next, x);
    copy(point, next.own.x, plant->size);
    if (tube) multiply(point, tube->planner.stop, plant->size, plant->size, next.own.x);
    cadp_out_of(&plant->pose, &next.own.axes, point);
    for (int i = 0; i < plant->states; i++) {
        if (tube && !plant->is_uniform) /* or else goal.c pulls each joint inside */
            point[i] = clip(point[i], tube->planner.stop_min[i], tube->planner.stop_max[i]);
        memory->goal.reference[i] = plant->stays[i] ? point[i] : 0;
    }
    memory->goal.must_stop = memory->goal.is_limited = false;
}

bool cadp_receive(const cadp_law *law, cadp_memory *memory, const double *x) {
    const cadp_plant *plant = law->plant;
    const bool is_servo = plant->servos.inputs > 0;
    const bool is_watched = plant->starts_held || memory->goal.is_parked;
    const bool has_jumped = (is_servo || is_watched) && cadp_has_jumped(law, memory, x);
    double still[CADP_MOST_SIZE];

    /* One wrong reading would become a servo's command, so a jump counts only if it lasts. */
    memory->was_passed_over = is_servo && has_jumped && !memory->was_passed_over;
    if (memory->was_passed_over) {
        cadp_skip(law, memory, NULL, 1);
        return false;
    }
    if (has_jumped) {
        memory->goal.jumps += is_watched && cadp_start_anew(memory);
        cadp_skip(law, memory, is_servo ? memory->past.sent : NULL, 0); /* so that it is no load */
    }
    cadp_start_servos(plant, &memory->past, x);
    if (!memory->goal.must_stop) return true;
    for (int i = 0; i < plant->states; i++) /* a derivative has jumped too */
        still[i] = has_jumped && !plant->stays[i] ? plant->state_origin[i] : x[i];
    stop_near(law, memory, still);
    return true;
}
