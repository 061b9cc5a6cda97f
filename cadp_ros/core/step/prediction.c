/* Where a linear model goes under u = K x + g, and how that depends on the feedforward g. */
#include "parts.h"

/* Write one input's g for the steps from `from` up to `to`. */
static void interpolate(const cadp_prediction *model, const double *theta, int input, int from,
                        int to, double *g) {
    const int m = model->inputs, last = model->knots - 1, *times = model->times;
    for (int knot = 0, k = from; k < to; knot++) {
        const double start = theta[knot * m + input];
        const int end = knot < last && times[knot + 1] < to ? times[knot + 1] : to;
        const double slope =
            knot < last ? (theta[(knot + 1) * m + input] - start) / (times[knot + 1] - times[knot])
                        : 0;
        for (; k < end; k++) g[k - from] = start + (k - times[knot]) * slope;
    }
}

void cadp_feedforward(const cadp_prediction *model, const double *theta, int step, double *g) {
    for (int j = 0; j < model->inputs; j++) interpolate(model, theta, j, step, step + 1, g + j);
}

/* Write [x_k; u_k] into `work->path`, with a row for each entry so that loops run along time. */
WIDE void cadp_roll_out(const cadp_prediction *model, cadp_work *work, const double *x,
                        const double *theta) {
    const int size = model->size, width = model->width, steps = model->steps, rest = steps - 1;
    double buffers[2][CADP_MOST_WIDTH + BLOCK], *now = buffers[0], *next = buffers[1];
    double *path = work->path = work->arena + steps;
    work->line = work->arena;
    work->of_M = path + (ptrdiff_t)width * steps;

    for (int j = 0; j < model->inputs; j++)
        interpolate(model, theta, j, 0, rest, path + (ptrdiff_t)(size + j) * steps);
    copy(now, x, size);
    for (int k = 0; k < rest; k++) {
        for (int i = size; i < width; i++) now[i] = path[i * steps + k];
        for (int i = 0; i < width; i += BLOCK) {
            double sums[BLOCK] = {0};
#pragma GCC unroll 4
            for (int j = width - 1; j >= 0; j--)
                add_block(sums, now[j], row_of(model->advance, j, model->padded) + i);
            store_block(next + i, sums);
        }
#pragma GCC unroll 4
        for (int i = 0; i < size; i++) path[i * steps + k] = now[i];
        for (int i = size; i < width; i++) path[i * steps + k] = next[i];
        now = next;
        next = buffers[k % 2];
    }
    multiply(now, model->rest, width, model->inputs,
             row_of(theta, model->knots - 1, model->inputs));
    for (int i = 0; i < width; i++) {
        path[i * steps + rest] = now[i];
        work->ranges[i] = range_of(row_of(path, i, steps), steps);
    }
    work->left -= (int64_t)steps * (width + 4) * (width + 4);
}

/* The value of a row on [x; u] at each step of that path. */
void cadp_signal(const cadp_prediction *model, cadp_work *work, const double *row, double *signal) {
    combine(signal, work->path, model->width, model->steps, row);
    for (int i = 0; i < model->width; i++) work->left -= row[i] != 0 ? model->steps : 0;
    work->left -= model->steps;
}

/* Bound that value over the whole path. For a row of one entry, the bound is attained. */
double cadp_highest(const cadp_prediction *model, const cadp_work *work, const double *row) {
    double sum = 0;
    for (int i = 0; i < model->width; i++)
        if (row[i] != 0) sum += row[i] * (row[i] > 0 ? work->ranges[i].high : work->ranges[i].low);
    return sum;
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
    const int m = model->inputs, width = model->width, *times = model->times;
    double earlier[CADP_MOST_INPUTS], later[CADP_MOST_INPUTS];

    zero(slope, model->knots * m);
    if (step == model->steps - 1) {
        combine(slope + (ptrdiff_t)(model->knots - 1) * m, model->rest, width, m, row);
        return;
    }
    /* The first hat rises from step -1. */
    multiply(earlier, row_of(model->ramp, step + 1, m * width), m, width, row);
    for (int knot = 0, from = -1; knot < model->knots && from < step; from = times[knot++]) {
        const int since = step > times[knot] ? step - times[knot] : 0;
        multiply(later, row_of(model->ramp, since, m * width), m, width, row);
        for (int j = 0; j < m; j++) {
            const double rise = (earlier[j] - later[j]) / (times[knot] - from);
            slope[knot * m + j] += rise;
            if (knot > 0) slope[(knot - 1) * m + j] -= rise;
            earlier[j] = later[j];
        }
    }
}
