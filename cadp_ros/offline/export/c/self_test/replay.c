#include "replay.h"
#include <math.h>
#include <stddef.h>

typedef struct {
    int has_reference, has_proposal;
    unsigned doubts;
    double reference[CADP_STATES], x[CADP_STATES], proposal[CADP_INPUTS], u[CADP_INPUTS];
} sample;

#include "recording.h"

static int agrees(cadp_controller *controller, const sample *recorded) {
    double u[CADP_INPUTS] = {0};
    if (recorded->has_reference) cadp_set_reference(controller, recorded->reference);
    const double *proposal = recorded->has_proposal ? recorded->proposal : NULL;
    int is_same = cadp_step(controller, recorded->x, proposal, u) == recorded->doubts;
    for (int j = 0; j < CADP_INPUTS; j++) is_same &= fabs(u[j] - recorded->u[j]) <= TOLERANCE[j];
    return is_same;
}

int cadp_self_test(cadp_controller *controller) {
    const int count = (int)(sizeof RECORDING / sizeof RECORDING[0]);
    int k = 0;
    cadp_init(controller);
    while (k < count && agrees(controller, &RECORDING[k])) k++;
    cadp_init(controller);
    return k < count ? k + 1 : 0;
}
