/* From a reading in the user's units to the longer state, and from when that can be trusted.
 *
 * Before the first reading, the robot is taken to have rested there under the operating input. A
 * command acts only when the next reading comes, so that the caller may still amend it. */
#include "parts.h"

/* A sample this many times beyond the limits is no use as data. One that is cut down to this is too
 * large for check.c, in whatever axes. */
static const double ABSURD = 2e6;

static int depth_of(const cadp_plant *plant) {
    return plant->past_states > plant->past_inputs ? plant->past_states : plant->past_inputs;
}

/* A vehicle's heading goes on from its last reading, the short way. Other angles wrap. */
void cadp_scale(const cadp_plant *plant, const cadp_past *past, const double *x, double *reading) {
    const int heading = plant->pose.heading;
    for (int i = 0; i < plant->states; i++)
        reading[i] = cadp_deviation(plant, i, x[i] - plant->state_origin[i]);
    tame(reading, ABSURD, plant->states);
    if (plant->pose.pairs)
        reading[heading] +=
            CADP_TURN * round((past->stacked[heading] - reading[heading]) / CADP_TURN);
}

/* Let the latest command act for one sample, and write the input that acts. */
static void act(const cadp_plant *plant, cadp_past *past, double *acting) {
    const int n = plant->states, m = plant->inputs, readings = n * (1 + plant->past_states);
    const double *delayed = plant->delay ? row_of(past->queue, plant->delay - 1, m) : past->command;
    for (int j = 0; j < m; j++) {
        acting[j] = plant->lag_share * past->lagged[j] + (1 - plant->lag_share) * delayed[j];
        past->lagged[j] = plant->lag_kept * past->lagged[j] + (1 - plant->lag_kept) * delayed[j];
    }
    /* More are kept than the actuator needs, for a law that allows for a longer delay. */
    copy(past->queue + m, past->queue, CADP_MOST_SIZE - m);
    copy(past->queue, past->command, m);

    copy(past->ahead + n, past->ahead, readings - n);
    if (!plant->past_inputs) return;
    copy(past->ahead + readings + m, past->ahead + readings, m * (plant->past_inputs - 1));
    copy(past->ahead + readings, acting, m);
}

/* Put a reading into the stacked state. Lost ones are interpolated. */
static void stack(const cadp_plant *plant, cadp_past *past, const double *reading) {
    const int n = plant->states;
    for (int i = 0; i < n; i++) {
        /* Where an angle wraps around, its earlier readings go with it. */
        const double turn = CADP_TURN / plant->state_unit[i], jump = reading[i] - past->ahead[i];
        const double turns = plant->is_angle[i] ? turn * round(jump / turn) : 0;
        for (int age = 1; age <= plant->past_states; age++)
            past->ahead[age * n + i] +=
                turns + (jump - turns) * larger(1 - age / (past->missed + 1), 0);
        past->ahead[i] = reading[i];
    }
    copy(past->stacked, past->ahead, plant->stacked);
    past->missed = 0;
    past->actuator_wait -= past->actuator_wait > 0;
    past->history_wait -= past->history_wait > 0;
}

/* Take the next reading, and note the sample that it completes. */
void cadp_remember(const cadp_plant *plant, cadp_memory *memory, const double *reading) {
    cadp_past *past = &memory->past;
    cadp_sample *sample = &memory->sample;
    sample->follows = past->is_pending;
    sample->is_real = sample->follows && !cadp_is_made_up(plant, past) && !memory->faults;
    cadp_view_of(&plant->pose, past->stacked, plant->stacked, &sample->before);
    copy(sample->command, past->command, plant->inputs);
    if (past->is_pending) act(plant, past, sample->before.x + plant->stacked);
    past->is_pending = false;
    stack(plant, past, reading);
    copy(sample->after, past->stacked, plant->stacked);
    cadp_into(&plant->pose, &sample->before.axes, sample->after);
}

/* Append the actuator's state to a stacked one. */
void cadp_lengthen(const cadp_plant *plant, const cadp_past *past, double *y) {
    const int queued = plant->inputs * plant->remembered;
    copy(y + plant->stacked, past->queue, queued);
    copy(y + plant->stacked + queued, past->lagged, plant->size - plant->stacked - queued);
}

/* Say whether the stacked state holds a reading or an input that is only a guess. */
bool cadp_is_made_up(const cadp_plant *plant, const cadp_past *past) {
    return depth_of(plant) > 0 && past->history_wait > 0;
}

static void doubt_history(cadp_past *past, int samples) {
    if (past->history_wait <= samples) past->history_wait = 1 + samples;
    past->has_gaps = true;
}

/* Note that the actuator may have had other commands, or had them for another time. */
void cadp_doubt_actuator(const cadp_plant *plant, cadp_past *past) {
    if (plant->settling) past->actuator_wait = 1 + plant->settling;
    doubt_history(past, plant->settling + depth_of(plant));
}

void cadp_amend(const cadp_plant *plant, cadp_memory *memory, const double *command) {
    for (int j = 0; j < plant->inputs; j++) {
        const double u = (command[j] - plant->input_origin[j]) / plant->input_unit[j];
        memory->past.command[j] = clip(u, -ABSURD, ABSURD);
        memory->past.sent[j] = command[j];
    }
}

void cadp_skip(const cadp_law *law, cadp_memory *memory, const double *held, int64_t samples) {
    const cadp_plant *plant = law->plant;
    const int depth = depth_of(plant), enough = plant->settling + depth;
    cadp_past *past = &memory->past;
    double acting[CADP_MOST_INPUTS];

    if (past->is_pending) act(plant, past, acting);
    past->is_pending = false;
    memory->clock += (int64_t)clip(CADP_KEPT_SCHEDULE - past->missed, 0, (double)samples);
    past->missed += (double)samples;
    if (held) { /* nobody knows for how long, so a history takes the robot to have come to rest */
        cadp_amend(plant, memory, held);
        cadp_doubt_actuator(plant, past);
        samples = depth ? enough : samples;
        past->missed = INFINITY;
    }
    for (int64_t k = 0; k < samples && k < enough; k++) act(plant, past, acting);
    if (memory->steps) doubt_history(past, depth);

    cadp_drop_backup(memory); /* no proof allows for a gap */
    memory->watch.block = 0;
    if (!law->designed && !law->learned) memory->decision = CADP_OUTSIDE;
}

void cadp_start(const cadp_law *law, cadp_memory *memory, uint64_t seed) {
    memset(memory, 0, sizeof *memory);
    copy(memory->past.sent, law->plant->input_origin, law->plant->inputs);
    memory->past.missed = INFINITY;
    memory->past.history_wait = 1 + depth_of(law->plant);
    memory->hold = (cadp_hold){cadp_first(law->certificates)->serial, true, 1};
    memory->decision = law->designed ? CADP_NEW_PLAN : CADP_FIRST_CERTIFICATE;
    memory->goal.must_stop = memory->goal.is_parked = law->plant->starts_held;
    memory->goal.asked_at = -1;
    memory->random = seed;
}
