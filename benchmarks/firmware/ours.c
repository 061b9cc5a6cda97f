#include "cadp.h"

static cadp_controller controller;

void begin(void) { cadp_init(&controller); }

void aim(const double *setpoint) { cadp_set_reference(&controller, setpoint); }

unsigned control(const double *x, const double *proposal, double *u) {
    return cadp_step(&controller, x, proposal, u);
}
