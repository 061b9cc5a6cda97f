/* As `Osqp` in contenders.py. Row FIRST_LIMIT + k limits entry ENTRY[k] of the state and input. */
#include "osqp.h"
#include "numbers.h"
#include "workspace.h"

enum { LIMITS = sizeof ENTRY / sizeof ENTRY[0] };
static double goal[STATES + INPUTS];

void begin(void) {}

void aim(const double *next) {
    for (int k = 0; k < LIMITS; k++) {
        lower[FIRST_LIMIT + k] -= next[ENTRY[k]] - goal[ENTRY[k]];
        upper[FIRST_LIMIT + k] -= next[ENTRY[k]] - goal[ENTRY[k]];
    }
    for (int i = 0; i < STATES + INPUTS; i++) goal[i] = next[i];
}

unsigned control(const double *x, const double *proposal, double *u) {
    for (int i = 0; i < STATES; i++) lower[i] = upper[i] = goal[i] - x[i];
    osqp_update_data_vec(&solver, OSQP_NULL, lower, upper);
    osqp_solve(&solver);
    for (int j = 0; j < INPUTS; j++) {
        double change = solver.solution->x[FIRST_LIMIT + j];
        if (!(change > -1e9 && change < 1e9)) { /* infeasible */
            change = 0;
            for (int i = 0; i < STATES; i++) change += K[j * STATES + i] * (x[i] - goal[i]);
        }
        const double sum = goal[STATES + j] + change;
        u[j] = sum < LEAST[j] ? LEAST[j] : sum > MOST[j] ? MOST[j] : sum;
    }
    return 0;
}
