/* Where a linear model goes under u = K x + g, and how that depends on the feedforward g. */
#include "parts.h"

/* The last knot at or before a step, found by going on from an earlier one. */
static int knot_before(const cadp_prediction *model, int knot, int step) {
    while (knot + 1 < model->knots && model->times[knot + 1] <= step) knot++;
    return knot;
}

static void interpolate(const cadp_prediction *model, const double *theta, int knot, int step,
                        double *g) {
    const int next = knot + 1 < model->knots ? knot + 1 : knot, *times = model->times;
    const double *from = row_of(theta, knot, model->inputs),
                 *to = row_of(theta, next, model->inputs);
    const double share =
        next > knot ? (double)(step - times[knot]) / (times[next] - times[knot]) : 0;
    for (int j = 0; j < model->inputs; j++) g[j] = from[j] + share * (to[j] - from[j]);
}

void cadp_feedforward(const cadp_prediction *model, const double *theta, int step, double *g) {
    interpolate(model, theta, knot_before(model, 0, step), step, g);
}

/* Write [x_k; u_k] into `work->path`, with a row for each entry so that loops run along time. */
void cadp_roll_out(const cadp_prediction *model, cadp_work *work, const double *x,
                   const double *theta) {
    const int size = model->size, width = model->width, steps = model->steps;
    double buffers[2][CADP_MOST_WIDTH], *now = buffers[0], *next = buffers[1]; /* [x; g] */
    double *path = work->path;

    copy(now, x, size);
    for (int k = 0, knot = 0; k < steps - 1; k++) {
        knot = knot_before(model, knot, k);
        interpolate(model, theta, knot, k, now + size);
        for (int i = 0; i < width; i++) path[(ptrdiff_t)i * steps + k] = now[i];
        multiply(next, model->advance, size, width, now);
        now = next;
        next = buffers[k % 2];
    }
    for (int j = 0; j < model->inputs; j++)
        for (int i = 0; i < size; i++)
            add(path + (ptrdiff_t)(size + j) * steps, row_of(model->gain, j, size)[i],
                row_of(path, i, steps), steps - 1);

    multiply(now, model->rest, width, model->inputs,
             row_of(theta, model->knots - 1, model->inputs));
    for (int i = 0; i < width; i++) path[(ptrdiff_t)i * steps + steps - 1] = now[i];
    work->left -= (int64_t)steps * (width + 4) * (width + 4);
}

/* The value of a row on [x; u] at each step of that path. */
void cadp_signal(const cadp_prediction *model, cadp_work *work, const double *row, double *signal) {
    combine(signal, work->path, model->width, model->steps, row);
    for (int i = 0; i < model->width; i++) work->left -= row[i] != 0 ? model->steps : 0;
    work->left -= model->steps;
}

double cadp_signal_at(const cadp_prediction *model, const cadp_work *work, const double *row,
                      int step) {
    double value = 0;
    for (int i = 0; i < model->width; i++)
        value += row[i] * row_of(work->path, i, model->steps)[step];
    return value;
}

/* The derivative of that value by theta.
 *
 * Between two knots, a hat function is the difference of two ramps over their distance. The model
 * does not change with time, so one table of its response to a ramp serves every knot. */
void cadp_slope(const cadp_prediction *model, const double *row, int step, double *slope) {
    const int m = model->inputs, table = model->width * m;
    double earlier[CADP_MOST_INPUTS], later[CADP_MOST_INPUTS];

    zero(slope, model->knots * m);
    if (step == model->steps - 1) {
        combine(slope + (ptrdiff_t)(model->knots - 1) * m, model->rest, model->width, m, row);
        return;
    }
    /* The first hat rises from step -1. */
    combine(earlier, row_of(model->ramp, step + 1, table), model->width, m, row);
    for (int knot = 0, from = -1; knot < model->knots && from < step; from = model->times[knot++]) {
        const int to = model->times[knot];
        combine(later, row_of(model->ramp, step > to ? step - to : 0, table), model->width, m, row);
        for (int j = 0; j < m; j++) {
            const double rise = (earlier[j] - later[j]) / (to - from);
            slope[knot * m + j] += rise;
            if (knot > 0) slope[(knot - 1) * m + j] -= rise;
            earlier[j] = later[j];
        }
    }
}
