/* A control loop. Your firmware brings the four functions that are declared here. */
#include "../cadp.h"
#include <stddef.h>

void wait_for_sample(void); /* returns once in each CADP_SAMPLE_TIME */
void read_sensors(double x[CADP_STATES]);
void drive(const double u[CADP_INPUTS]);
void show_doubts(unsigned doubts);

static cadp_controller controller; /* too large for most stacks */

int main(void) {
    double x[CADP_STATES], u[CADP_INPUTS] = {0};
    cadp_init(&controller);
    for (;;) {
        wait_for_sample();
        read_sensors(x);
        const unsigned doubts = cadp_step(&controller, x, NULL, u);
        drive(u);
        show_doubts(doubts);
    }
}
