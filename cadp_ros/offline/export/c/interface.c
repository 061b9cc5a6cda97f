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

/* Send the fallback in place of a step. It acts for exactly this sample, so the commands stay
 * known, and the next reading can still be told from a jump. */
static void lose_sample(cadp_memory *memory, double *command) {
    const cadp_law *law = &cadp_tables;
    if (law->plant->holds_place && !memory->steps) return; /* any place would be a leap */
    cadp_fallback(law->plant, memory, command);
    cadp_skip(law, memory, NULL, 0);
    cadp_amend(law->plant, memory, command);
    cadp_skip(law, memory, NULL, 1);
    if (law->plant->starts_held && memory->past.missed > CADP_KEPT_SCHEDULE)
        cadp_start_anew(memory);
}

unsigned cadp_step(cadp_controller *controller, const double *x, const double *proposal,
                   double *command) {
    const cadp_law *law = &cadp_tables;
    cadp_memory *memory = &state_of(controller)->memory;
    cadp_work *work = &state_of(controller)->work;
    work->arena = controller->arena; /* at each step, so that a controller may be copied */
    work->room = sizeof controller->arena / sizeof controller->arena[0];

    const unsigned of_reading = is_finite(x, CADP_STATES) ? 0U : CADP_NO_STATES;
    if (memory->has_given_up)
        cadp_fallback(law->plant, memory, command);
    else if (of_reading)
        lose_sample(memory, command);
    if (memory->has_given_up || of_reading) return cadp_doubts(law, memory) | of_reading;

    if (proposal && !is_finite(proposal, CADP_INPUTS)) proposal = NULL;
    if (cadp_receive(law, memory, x))
        cadp_take_step(law, memory, work, x, proposal, command);
    else
        copy(command, memory->past.sent, CADP_INPUTS);
    if (cadp_gives_up(law->plant, memory)) {
        cadp_fallback(law->plant, memory, command);
        cadp_skip(law, memory, command, 1);
    }
    return cadp_doubts(law, memory);
}
