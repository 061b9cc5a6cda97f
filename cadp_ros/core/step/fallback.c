/* The command for when the step cannot help, and giving up on a robot that does not come back. */
#include "parts.h"

bool cadp_fallback(const cadp_plant *plant, const cadp_memory *memory, double *command) {
    copy(command, plant->fallback, plant->inputs);
    if (!plant->holds_place) return true;
    for (int j = 0; j < plant->inputs; j++) {
        const int i = plant->servos.position[j];
        const double sent = memory->past.sent[j];
        command[j] = clip(plant->state_origin[i] + memory->y[i] * plant->state_unit[i],
                          smaller(plant->input_min[j], sent), larger(plant->input_max[j], sent));
    }
    return memory->past.missed < INFINITY;
}

bool cadp_gives_up(const cadp_plant *plant, cadp_memory *memory) {
    memory->outside = memory->decision == CADP_OUTSIDE ? memory->outside + 1 : 0;
    memory->has_given_up = (double)(memory->outside - 1) >= plant->patience;
    return memory->has_given_up;
}
