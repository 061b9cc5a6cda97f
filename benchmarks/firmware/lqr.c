/* Clipped LQR. numbers.h has the gain K, and the limits LEAST and MOST of the inputs. */
#include "numbers.h"

static double goal[STATES + INPUTS];

void begin(void) {}

void aim(const double *setpoint_and_input) {
    for (int i = 0; i < STATES + INPUTS; i++) goal[i] = setpoint_and_input[i];
}

unsigned control(const double *x, const double *proposal, double *u) {
    for (int j = 0; j < INPUTS; j++) {
        double sum = goal[STATES + j];
        for (int i = 0; i < STATES; i++) sum += K[j * STATES + i] * (x[i] - goal[i]);
        u[j] = sum < LEAST[j] ? LEAST[j] : sum > MOST[j] ? MOST[j] : sum;
    }
    return 0;
}
