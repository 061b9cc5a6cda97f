/* One sample, from the state to the command. `cadp_take_step`, at the end, is the whole of it. */
#include "parts.h"

static const double ABSURD = 1e6; /* of a proposal beyond this, only the direction counts */
/* From outside the region, it stops within this share of the room that the margins leave. */
static const double WELL_INSIDE = 0.8;

bool cadp_is_planned(const cadp_law *law, const cadp_memory *memory) {
    return memory->decision >= CADP_NEW_PLAN &&
           (memory->plan.tube || cadp_tube_in_use(law, memory));
}

unsigned cadp_doubts(const cadp_law *law, const cadp_memory *memory) {
    const cadp_past *past = &memory->past;
    unsigned doubts = law->doubts | memory->faults;

    if (memory->decision == CADP_OUTSIDE) doubts |= CADP_OUTSIDE_REGION;
    if (cadp_is_contradicted(law, memory) || memory->load.is_trimmed) doubts |= CADP_BEYOND_BOUNDS;
    if (memory->was_passed_over) doubts |= CADP_NO_STATES;
    if (past->actuator_wait) doubts |= CADP_UNKNOWN_COMMANDS;
    if (past->has_gaps && cadp_is_made_up(law->plant, past)) doubts |= CADP_MISSING_HISTORY;
    if (!law->plant->is_shielded) doubts |= CADP_SHIELD_OFF;
    if (!cadp_is_planned(law, memory) && !law->certificates->cover_noise &&
        !(doubts & CADP_BEST_EFFORT))
        doubts |= CADP_UNCOVERED_NOISE;
    return doubts;
}

/* Take a reading: test the sample that it completes, and form the longer state. */
void cadp_sense(const cadp_law *law, cadp_memory *memory, const double *x) {
    const cadp_plant *plant = law->plant;
    cadp_sample *sample = &memory->sample;
    const double heading = memory->own.axes.heading;
    double y[CADP_MOST_SIZE];

    cadp_scale(plant, &memory->past, x, y);
    cadp_remember(plant, memory, y);
    copy(y, memory->past.stacked, plant->stacked);
    cadp_lengthen(plant, &memory->past, y);

    sample->is_unexplained = memory->load.is_filtered = false;
    sample->excess_samples = 0;
    if (sample->is_real) {
        cadp_test_sample(law, memory);
        cadp_average(law->guide, memory);
        if (!law->designed) cadp_test_certificate(law, memory, y);
        /* A smoothed reading beside raw earlier ones would look like motion. */
        memory->load.is_filtered = law->guide->has_model && plant->stacked == plant->states &&
                                   cadp_is_beyond_design(law, memory);
        if (memory->load.is_filtered) cadp_filter(law, memory, y);
    }
    copy(memory->y, y, plant->size);
    cadp_view_of(&plant->pose, y, plant->size, &memory->own);
    cadp_turn_load(law, &memory->load, memory->own.axes.heading - heading);
    memory->steps++;
    memory->clock++;
}

/* What was verified under a doubt ends with that doubt. Return whether one is left that no command
 * can dispel. */
static bool review_doubts(const cadp_law *law, cadp_memory *memory) {
    const unsigned of_the_command = CADP_OUTSIDE_REGION | CADP_UNCOVERED_NOISE;
    const bool is_doubted = (cadp_doubts(law, memory) & ~of_the_command) != 0;
    if (memory->is_doubted && !is_doubted) cadp_drop_backup(memory);
    memory->is_doubted = is_doubted;
    return is_doubted;
}

bool cadp_is_safe(const cadp_law *law, cadp_memory *memory, cadp_work *work, const double *x) {
    const int64_t refuted = memory->watch.refuted;
    if (memory->has_given_up) return false;
    if (law->plant->servos.inputs && cadp_has_jumped(law, memory, x)) return false;
    memory->was_passed_over = false;
    cadp_start_servos(law->plant, &memory->past, x);
    cadp_sense(law, memory, x);
    cadp_update_trim(law, memory);
    return !review_doubts(law, memory) && memory->watch.refuted == refuted &&
           cadp_has_backup(law, memory, work, memory->y);
}

/* Write u = aim + K (y - aim), and the error y - aim. */
static void feed_back(const double *gain, const cadp_plant *plant, const double *y,
                      const double *aim, double *error, double *u) {
    subtract(error, y, aim, plant->size);
    multiply(u, gain, plant->inputs, plant->size, error);
    add(u, 1, aim + plant->size, plant->inputs);
}

/* Write the best command toward an aim in the robot's own axes, by the learned model. */
static void steer(const cadp_law *law, cadp_memory *memory, cadp_work *work, const double *aim,
                  double *u) {
    const cadp_guide *guide = law->guide;
    cadp_view error;
    error.axes = memory->own.axes;
    feed_back(guide->gain, law->plant, memory->own.x, aim, error.x, u);
    add(u, 1, memory->load.integral, guide->inputs);
    if (!guide->pace.joints)
        cadp_look_ahead(guide, work, &error, aim, u);
    else if (!memory->goal.is_following)
        cadp_keep_pace(&guide->pace, memory, error.x, u);
}

/* SplitMix64, as a number from -1 to 1. */
static double draw(uint64_t *state) {
    uint64_t z = *state += 0x9E3779B97F4A7C15U;
    z = (z ^ (z >> 30U)) * 0xBF58476D1CE4E5B9U;
    z = (z ^ (z >> 27U)) * 0x94D049BB133111EBU;
    return ldexp((double)((z ^ (z >> 31U)) >> 11U), -52) - 1;
}

/* Add noise to u, so that the data have something to say. */
static void explore(const cadp_law *law, cadp_memory *memory, double *u) {
    for (int j = 0; j < law->plant->inputs; j++)
        memory->load.explored[j] = law->exploration * memory->amplitude[j] * draw(&memory->random);
    add(u, 1, memory->load.explored, law->plant->inputs);
}

/* Write the best guess where nothing is verified: no proposal, and no exploration. For the length
 * of a plan it stops nearby; the setpoint can wait, but not for ever, unless any place is as good.
 */
static void recover(const cadp_law *law, const cadp_tube *tube, cadp_memory *memory,
                    cadp_work *work, double *u) {
    const cadp_plant *plant = law->plant;
    cadp_view rest = {.axes = memory->own.axes};
    double *aim = rest.x, error[CADP_MOST_SIZE];
    copy(aim, memory->goal.aim, plant->width);
    cadp_into(&plant->pose, &rest.axes, aim);
    if (plant->is_uniform || memory->steps - memory->last_inside <= tube->steps) {
        multiply(aim, tube->planner.stop, plant->width, plant->size, memory->own.x);
        if (plant->is_uniform) {
            copy(error, aim, plant->states);
            cadp_pull_inside(law->guide, tube, error);
            multiply(aim, law->guide->to_goal, plant->width, plant->states, error);
        } else {
            const double used = larger(cadp_usage_at_rest(tube, &rest) / WELL_INSIDE, 1);
            for (int i = 0; i < plant->width; i++) aim[i] /= used;
        }
        add(aim + plant->size, 1, memory->goal.origin + plant->size, plant->inputs);
    }
    work->left = plant->budget / 2;
    if (law->guide->has_model && !cadp_is_wary(memory))
        steer(law, memory, work, aim, u);
    else
        feed_back(cadp_first(law->certificates)->gain, plant, memory->own.x, aim, error, u);
}

/* Replace u by a safe command, and return whether that changed it. */
static bool protect(const cadp_law *law, cadp_memory *memory, cadp_work *work, double *u) {
    const cadp_plant *plant = law->plant;
    const cadp_tube *tube = cadp_tube_in_use(law, memory);
    double both[CADP_MOST_WIDTH], *safe = both + plant->size;

    cadp_untrimmed(plant, &memory->load, memory->y, u, both);
    /* While the plant may have changed, lean to the only gain that would survive that. */
    const bool leans = memory->decision == CADP_LEARNED_CERTIFICATE && cadp_is_wary(memory);
    if (leans)
        multiply(safe, cadp_first(law->certificates)->gain, plant->inputs, plant->size, both);

    const bool has_acted = cadp_shield(law, memory, work, both, safe) || leans;
    if (memory->decision != CADP_OUTSIDE) memory->last_inside = memory->steps;
    if (memory->decision == CADP_OUTSIDE && tube)
        recover(law, tube, memory, work, u);
    else if (has_acted)
        for (int j = 0; j < plant->inputs; j++) u[j] = safe[j] + memory->load.trim[j];
    return has_acted;
}

/* Inside the region this only undoes rounding. Outside, it is all that is left. */
static void saturate(const cadp_plant *plant, const cadp_past *past, double *command) {
    for (int j = 0; j < plant->inputs; j++) {
        const double rate = plant->input_rate[j], last = past->sent[j];
        const double wanted = isnan(command[j]) ? last : command[j];
        command[j] =
            clip(clip(wanted, last - rate, last + rate), plant->input_min[j], plant->input_max[j]);
    }
}

void cadp_take_step(const cadp_law *law, cadp_memory *memory, cadp_work *work, const double *x,
                    const double *proposal, double *command) {
    const cadp_plant *plant = law->plant;
    const int m = plant->inputs;
    const int64_t third = plant->budget / 3; /* what one search leaves goes to the next */
    double aim[CADP_MOST_WIDTH], wanted[CADP_MOST_INPUTS], u[CADP_MOST_INPUTS];

    cadp_sense(law, memory, x);
    work->left = third;
    cadp_choose_aim(law, memory, work, aim);
    cadp_update_trim(law, memory);
    review_doubts(law, memory);

    work->left += third;
    zero(memory->load.explored, m);
    if (proposal) {
        for (int j = 0; j < m; j++)
            u[j] = (proposal[j] - plant->input_origin[j]) / plant->input_unit[j];
    } else {
        steer(law, memory, work, aim, u);
        explore(law, memory, u);
    }
    tame(u, ABSURD, m);
    /* The nearest safe command may hold the robot in place for ever. The last plan leads away. */
    const bool seeks_setpoint = !proposal && !memory->goal.is_following;
    memory->plan.insists =
        seeks_setpoint && !memory->is_doubted && cadp_retreats(&memory->settling);
    copy(wanted, u, m);

    work->left = third + (work->left > 0 ? work->left : 0);
    memory->acted = plant->is_shielded && protect(law, memory, work, u);
    memory->shielded += memory->acted;
    if (seeks_setpoint) cadp_integrate(law->guide, memory, aim, wanted, u);
    cadp_note_settling(law, memory, seeks_setpoint);

    for (int j = 0; j < m; j++)
        command[j] = proposal && !memory->acted
                         ? proposal[j]
                         : u[j] * plant->input_unit[j] + plant->input_origin[j];
    saturate(plant, &memory->past, command);
    if (memory->decision == CADP_OUTSIDE) cadp_slow_servos(plant, &memory->past, x, command);
    cadp_amend(plant, memory, command);
    memory->past.is_pending = true;
    if (memory->faults) cadp_doubt_actuator(plant, &memory->past);
}
