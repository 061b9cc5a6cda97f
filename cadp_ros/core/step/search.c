/* The point of least norm under thousands of inequalities, of which few bind.
 *
 * The program solves for a few rows, the rows that its answer breaks join them, and so on. Its rows
 * outlast the sample, so a search that runs out of budget goes on at the next one. */
#include "parts.h"

static const double BROKEN = 1e-7; /* an excess that counts */

/* Idle unknowns fill the rows up, so that each begins where a vector instruction likes it. */
static int padded(int unknowns) { return (unknowns + 3) / 4 * 4; }

void cadp_nominate(cadp_shortlist *list, int id, double excess) {
    int place = list->count;
    if (!(excess > BROKEN)) return;
    if (place < CADP_NEW_ROWS) {
        list->count++;
    } else {
        place = 0;
        for (int i = 1; i < CADP_NEW_ROWS; i++)
            if (list->excesses[i] < list->excesses[place]) place = i;
        if (list->excesses[place] >= excess) return;
    }
    list->ids[place] = id;
    list->excesses[place] = excess;
}

/* Nominate a signal's worst step between each two knots, its worst after them, and its rest. */
void cadp_nominate_steps(cadp_shortlist *list, const cadp_prediction *model, int signal,
                         const double *excess, int first) {
    const int steps = model->steps;
    for (int knot = 1, k = first; k < steps; knot++) {
        const int end = knot < model->knots ? model->times[knot]
                        : k < steps - 1     ? steps - 1
                                            : steps;
        if (k >= end) continue;
        int worst = k;
        for (; k < end; k++)
            if (excess[k] > excess[worst]) worst = k;
        cadp_nominate(list, signal * steps + worst, excess[worst]);
    }
}

static bool is_known(const cadp_program *program, int id) {
    for (int i = 0; i < program->count; i++)
        if (program->rows[i].id == id) return true;
    return false;
}

/* Give the program the worst rows at x. Return false if it has them all. */
static bool grows(const cadp_task *task, cadp_program *program, cadp_work *work, const double *x) {
    double gradient[CADP_MOST_UNKNOWNS];
    cadp_shortlist broken = {0};
    bool has_grown = false;
    zero(gradient, program->unknowns);
    task->survey(task->context, &broken);
    for (int i = 0; i < broken.count; i++) {
        if (is_known(program, broken.ids[i])) continue;
        task->gradient(task->context, broken.ids[i], gradient);
        has_grown |= cadp_insert(program, broken.ids[i], gradient, broken.excesses[i], x);
        work->left -= (int64_t)task->unknowns * (task->unknowns + 32);
    }
    return has_grown;
}

/* Bring the rows that turn with a vehicle up to date. Idle ones are quicker to find again. */
static void turn_rows(const cadp_task *task, cadp_program *program, cadp_work *work) {
    double gradient[CADP_MOST_UNKNOWNS];
    bool was_active = false;
    zero(gradient, program->unknowns);
    for (int i = program->count - 1; i >= program->active; i--)
        if (task->turns(task->context, program->rows[i].id)) cadp_remove(program, i);
    for (int i = 0; i < program->active; i++) {
        if (!task->turns(task->context, program->rows[i].id)) continue;
        task->gradient(task->context, program->rows[i].id, gradient);
        cadp_replace(program, i, gradient);
        was_active = true;
        work->left -= (int64_t)task->unknowns * (task->unknowns + 32);
    }
    if (was_active) cadp_factor_again(program, &work->left);
    program->heading = task->heading;
}

/* The task must stand at x = 0, and not be good enough there. It is left at the last iterate. */
cadp_outcome cadp_search(const cadp_task *task, cadp_program *program, cadp_work *work) {
    double x[CADP_MOST_UNKNOWNS];
    if (program->serial != task->serial) cadp_clear(program);
    program->serial = task->serial;
    program->unknowns = padded(task->unknowns);
    if (program->heading != task->heading) turn_rows(task, program, work);
    for (int i = 0; i < program->count; i++) {
        cadp_row *row = &program->rows[i];
        row->constant = task->excess(task->context, row->id) / row->norm;
    }
    zero(x, program->unknowns);
    if (program->count == 0 && !grows(task, program, work, x)) return CADP_FAILED;
    do {
        if (cadp_solve(program, &work->left, x) == CADP_FAILED) {
            program->active = 0; /* its rows will show at once if the next sample is no better */
            return CADP_FAILED;
        }
        if (task->move(task->context, x)) return CADP_FOUND;
        if (work->left <= 0) return CADP_UNFINISHED;
    } while (grows(task, program, work, x));
    cadp_clear(program);
    return CADP_FAILED;
}

int64_t cadp_lay_out(cadp_work *work, double *arena) {
    cadp_program *programs[] = {&work->ahead, &work->nearest, &work->exact, &work->probe,
                                &work->cold};
    const int64_t n = padded(work->unknowns), steps = work->steps, rows = n + CADP_NEW_ROWS;
    const int count = (int)(sizeof programs / sizeof programs[0]);
    if (arena) {
        work->line = arena;
        work->path = work->line + steps;
        work->of_M = work->path + steps * work->width;
        for (int i = 0; i < count; i++) {
            programs[i]->gradients = work->of_M + steps * work->signals + i * (rows + n) * n;
            programs[i]->factor = programs[i]->gradients + rows * n;
        }
    }
    return steps * (1 + work->width + work->signals) + count * (rows + n) * n;
}
