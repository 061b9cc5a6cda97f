/* The three calls of the public header, around the step and its one law. */
#include "parts.h"

/* Last, since it gives some of the step's names to macros. */
#include "cadp.h"

extern const cadp_law cadp_tables;

typedef struct {
    cadp_memory memory;
    cadp_work work;
} state;

typedef char has_room_for_its_state[sizeof(state) <= sizeof((cadp_controller *)0)->state ? 1 : -1];

static state *state_of(cadp_controller *controller) { return (state *)(void *)&controller->state; }

void cadp_init(cadp_controller *controller) {
    memset(controller, 0, sizeof *controller);
    cadp_start(&cadp_tables, &state_of(controller)->memory, 0);
}

int cadp_set_reference(cadp_controller *controller, const double *reference) {
    if (!is_finite(reference, CADP_STATES)) return 1;
    cadp_aim_at(cadp_tables.plant, &state_of(controller)->memory, reference);
    return 0;
}

/* Before a servo arm's first reading, any place would be a leap, so the caller's command stands. */
static void fall_back(cadp_memory *memory, double *command) {
    const cadp_plant *plant = cadp_tables.plant;
    double fallback[CADP_INPUTS];
    const bool is_known = cadp_fallback(plant, memory, fallback);
    if (is_known || memory->steps) copy(command, fallback, CADP_INPUTS);
    if (is_known && !memory->has_given_up) cadp_skip(&cadp_tables, memory, fallback, 1);
    if (plant->starts_held) memory->goal.must_stop = memory->goal.is_parked = true;
}

unsigned cadp_step(cadp_controller *controller, const double *x, const double *proposal,
                   double *command) {
    const cadp_law *law = &cadp_tables;
    cadp_memory *memory = &state_of(controller)->memory;
    cadp_work *work = &state_of(controller)->work;
    work->arena = controller->arena; /* at each step, so that a controller may be copied */
    work->room = sizeof controller->arena / sizeof controller->arena[0];

    if (!is_finite(x, CADP_STATES) || memory->has_given_up) {
        fall_back(memory, command);
        return cadp_doubts(law, memory) | (is_finite(x, CADP_STATES) ? 0U : CADP_NO_STATES);
    }
    if (proposal && !is_finite(proposal, CADP_INPUTS)) proposal = NULL;
    if (cadp_receive(law, memory, x))
        cadp_take_step(law, memory, work, x, proposal, command);
    else
        copy(command, memory->past.sent, CADP_INPUTS);
    if (cadp_gives_up(law->plant, memory)) {
        fall_back(memory, command);
        cadp_skip(law, memory, command, 1);
    }
    return cadp_doubts(law, memory);
}
