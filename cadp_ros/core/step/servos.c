/* An arm whose commands are places. None of them may leap. */
#include "parts.h"

/* Write the commands that hold the arm at x, in the user's units. */
static void holding_at(const cadp_plant *plant, const double *x, double *command) {
    const cadp_servos *servos = &plant->servos;
    for (int j = 0; j < servos->inputs; j++) {
        const int i = servos->position[j];
        const double place = cadp_deviation(plant, i, x[i] - plant->state_origin[i]);
        command[j] = plant->input_origin[j] + servos->holding[j] * place;
    }
}

/* At first, and after a fallback, the earlier commands are those that hold the arm at x. */
void cadp_start_servos(const cadp_plant *plant, cadp_past *past, const double *x) {
    const int m = plant->servos.inputs;
    if (!m || past->missed < INFINITY) return;
    holding_at(plant, x, past->sent);
    for (int j = 0; j < m; j++)
        past->lagged[j] = past->command[j] =
            (past->sent[j] - plant->input_origin[j]) / plant->input_unit[j];
    for (int i = 0; i < CADP_MOST_SIZE; i++) past->queue[i] = past->command[i % m];
}

/* Where no plan vouches for a command, keep it near its joint, which may be stuck, and let it move
 * no faster than that may. */
void cadp_slow_servos(const cadp_plant *plant, const cadp_past *past, const double *x,
                      double *command) {
    const cadp_servos *servos = &plant->servos;
    double here[CADP_MOST_INPUTS];
    holding_at(plant, x, here);
    for (int j = 0; j < servos->inputs; j++) {
        const double near = clip(command[j], here[j] - servos->lead[j], here[j] + servos->lead[j]);
        command[j] =
            clip(near, past->sent[j] - servos->stride[j], past->sent[j] + servos->stride[j]);
    }
}
