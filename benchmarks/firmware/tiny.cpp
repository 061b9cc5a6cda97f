/* As `TinyMpc` in contenders.py. SCALE has the factors of the state and the input. */
#include "numbers.h"
#include "tinympc/admm.hpp"
#include "tinympc/tiny_data.hpp"

static double goal[STATES + INPUTS];

extern "C" void begin(void) {}

extern "C" void aim(const double *next) {
    TinyWorkspace *work = tiny_solver.work;
    for (int i = 0; i < STATES + INPUTS; i++) {
        const double change = (next[i] - goal[i]) * SCALE[i];
        (i < STATES ? work->x_min.row(i) : work->u_min.row(i - STATES)).array() -= change;
        (i < STATES ? work->x_max.row(i) : work->u_max.row(i - STATES)).array() -= change;
        goal[i] = next[i];
    }
}

extern "C" unsigned control(const double *x, const double *, double *u) {
    for (int i = 0; i < STATES; i++) tiny_solver.work->x(i, 0) = (x[i] - goal[i]) * SCALE[i];
    solve(&tiny_solver);
    for (int j = 0; j < INPUTS; j++)
        u[j] = goal[STATES + j] + tiny_solver.solution->u(j, 0) / SCALE[STATES + j];
    return 0;
}
