/* The check of a plan. It trusts no search, and covers all future time.
 *
 * A plan is the law u_k = K y_k + g_k, whose feedforward g ends constant. It passes if each limit
 * holds on the model's trajectory z, with the margin that the set of plants and the noise need.
 * The numbered steps are those of the proof in docs/guarantee.md. Step 1 and the solution of step 3
 * do not depend on the plan, so core/safety/tube.py has put them into the tube's tables. */
#include "parts.h"

static const double ROUNDING = 1e-9;           /* a plan must keep this far from each limit, */
static const double RELATIVE_ROUNDING = 1e-11; /* and this much more for each unit of its size */
static const double LARGEST = 9e5; /* a sample beyond this may have been cut down on its way here */

/* Step 2: |z_L - z*| bounds the distance of each later state from the rest point. */
double cadp_tail(const cadp_tube *tube, const cadp_work *work, double *unsettled) {
    double scaled[CADP_MOST_SIZE];
    for (int i = 0; i < tube->size; i++) {
        const double *state = row_of(work->path, i, tube->steps);
        unsettled[i] = state[tube->steps - 2] - state[tube->steps - 1];
    }
    multiply(scaled, tube->root, tube->size, tube->size, unsettled);
    return norm(scaled, tube->size);
}

/* Step 2: the largest size of one signal of M, over all time. */
double cadp_peak(const cadp_tube *tube, const cadp_work *work, int signal, double tail) {
    const double *values = row_of(work->of_M, signal, tube->steps);
    const int rest = tube->steps - 1;
    return larger(magnitude(values, rest), fabs(values[rest]) + tube->M_reach[signal] * tail);
}

/* Step 3: add S_k a_max + N_k, which is affine in the peaks, to the first steps of `work->line`. */
void cadp_add_margins(const cadp_tube *tube, cadp_work *work, int limit, const double *peaks,
                      int steps) {
    add(work->line, 1, row_of(tube->base, limit, tube->steps), steps);
    for (int j = 0; j < tube->signals; j++)
        if (peaks[j] != 0) add_floats(work->line, peaks[j], cadp_per_peak(tube, limit, j), steps);
    work->left -= (int64_t)steps * tube->signals;
}

/* Step 3: S a_max + N, the margin that holds for ever. */
double cadp_final_margin(const cadp_tube *tube, int limit, const double *peaks) {
    return row_of(tube->base, limit, tube->steps)[tube->steps - 1] +
           dot(row_of(tube->final_per_peak, limit, tube->signals), peaks, tube->signals);
}

/* The trajectory and the signals of M stay in the workspace, where a search may read them. */
static bool keeps_limits(const cadp_tube *tube, cadp_work *work, const cadp_view *y,
                         const double *theta, const double *earlier_peaks) {
    const cadp_prediction *model = &tube->prediction;
    const int steps = tube->steps, rest = steps - 1, count = model->knots * model->inputs;
    double unsettled[CADP_MOST_SIZE], peaks[CADP_MOST_SIGNALS], spare[CADP_MOST_WIDTH];

    cadp_roll_out(model, work, y->x, theta);
    const double tail = cadp_tail(tube, work, unsettled);
    for (int j = 0; j < tube->signals; j++) {
        double *values = work->of_M + (ptrdiff_t)j * steps;
        cadp_signal(model, work, row_of(tube->M, j, tube->width), values);
        peaks[j] = cadp_peak(tube, work, j, tail);
        if (earlier_peaks) peaks[j] = larger(earlier_peaks[j], peaks[j]);
    }

    /* The tables are finite, and anything else that is not has reached the tail. */
    const double size = larger(magnitude(y->x, tube->size), magnitude(theta, count));
    if (!(tail < INFINITY && size < LARGEST)) return false;
    const double room = 1 - ROUNDING - RELATIVE_ROUNDING * size;

    /* Step 4. No step's margin exceeds the final one, which settles most limits. The margins
     * of a vehicle that turns hold in all axes, so only its rows must be turned. */
    for (int i = 0; i < tube->limits; i++) {
        const double *row = cadp_row_in(&tube->pose, &y->axes, row_of(tube->rows, i, tube->width),
                                        tube->width, spare);
        const double beyond = tube->row_reach[i] * tail, final = cadp_final_margin(tube, i, peaks);
        if (cadp_highest(model, work, row) + beyond + final <= room) continue;
        cadp_signal(model, work, row, work->line);
        work->line[rest] += beyond;
        const int unsettled_steps = length_above(work->line, room - final, steps);
        if (earlier_peaks && unsettled_steps) return false;
        cadp_add_margins(tube, work, i, peaks, unsettled_steps);
        if (largest(work->line, 1, unsettled_steps) > room) return false;
    }
    return true;
}

/* Say whether theta keeps every limit for ever, from the measured state y. */
bool cadp_check(const cadp_tube *tube, cadp_work *work, const cadp_view *y, const double *theta) {
    return keeps_limits(tube, work, y, theta, NULL);
}

/* Step 5: the same for the rest of a plan that is under way, and whose model is at `nominal`. Its
 * earlier peaks still count, and every step needs the final margin. */
bool cadp_check_sequel(const cadp_tube *tube, cadp_work *work, const cadp_view *nominal,
                       const double *theta, const double *earlier_peaks) {
    return keeps_limits(tube, work, nominal, theta, earlier_peaks);
}
