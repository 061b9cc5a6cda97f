/* The point of least norm under thousands of inequalities, of which few bind.
 *
 * The program solves for a few rows, the rows that its answer breaks join them, and so on. Its rows
 * are noted for the next sample, so a search that runs out of budget goes on at the next one. */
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

/* Nominate each crest of a signal's excess, from one step up to another. Its rest is apart. */
void cadp_nominate_crests(cadp_shortlist *list, int signal, int steps, const double *excess,
                          int from, int to) {
    const int last = to < steps ? to - 1 : steps - 2;
    for (int k = from; k <= last; k++)
        if (excess[k] > BROKEN && (k == from || excess[k] >= excess[k - 1]) &&
            (k == last || excess[k] > excess[k + 1]))
            cadp_nominate(list, signal * steps + k, excess[k]);
    if (to == steps) cadp_nominate(list, signal * steps + steps - 1, excess[steps - 1]);
}

static bool is_known(const cadp_program *program, int id) {
    for (int i = 0; i < program->count; i++)
        if (program->rows[i].id == id) return true;
    return false;
}

typedef struct {
    const cadp_task *task;
    cadp_work *work;
    cadp_program program;
    double x[CADP_MOST_UNKNOWNS];
} search;

static bool insert(search *s, int id, double excess) {
    double gradient[CADP_MOST_UNKNOWNS];
    zero(gradient, s->program.unknowns);
    s->task->gradient(s->task->context, id, gradient);
    return cadp_insert(&s->program, id, gradient, excess, s->x);
}

/* Give the program the worst rows at x, in place of its idle ones if need be. Return false if it
 * has them all. */
static bool grows(search *s) {
    cadp_program *program = &s->program;
    cadp_shortlist broken = {0};
    bool has_grown = false;
    s->task->survey(s->task->context, &broken);
    if (program->count + broken.count > cadp_most_rows(program->unknowns))
        program->count = program->active;
    for (int i = 0; i < broken.count; i++) {
        if (is_known(program, broken.ids[i])) continue;
        has_grown |= insert(s, broken.ids[i], broken.excesses[i]);
        s->work->left -= (int64_t)s->task->unknowns * (s->task->unknowns + 32);
    }
    return has_grown;
}

/* This is not counted as work, or a small budget would never get past it. */
static void resume(search *s, const cadp_warm *warm) {
    for (int i = 0; i < warm->count; i++) {
        const int id = warm->ids[i];
        if (insert(s, id, s->task->excess(s->task->context, id)) && i < warm->active)
            cadp_bind(&s->program);
    }
}

/* The idle rows of a search that ran out may be yet to bind. */
static void keep(const cadp_program *program, cadp_outcome outcome, cadp_warm *warm) {
    warm->count = outcome == CADP_UNFINISHED ? program->count : program->active;
    warm->active = program->active;
    for (int i = 0; i < warm->count; i++) warm->ids[i] = program->rows[i].id;
}

static cadp_outcome solve(search *s) {
    if (s->program.count == 0 && !grows(s)) return CADP_FAILED;
    do {
        if (cadp_solve(&s->program, &s->work->left, s->x) == CADP_FAILED) return CADP_FAILED;
        if (s->task->move(s->task->context, s->x)) return CADP_FOUND;
        if (s->work->left <= 0) return CADP_UNFINISHED;
    } while (grows(s));
    s->program.count = s->program.active = 0;
    return CADP_FAILED;
}

static int64_t room_of_program(int unknowns) {
    const int n = padded(unknowns);
    return (int64_t)(n + cadp_most_rows(n)) * n;
}

/* The task must stand at x = 0, and not be good enough there. It is left at the last iterate.
 * With no warm start, the outcome depends on the task alone. */
cadp_outcome cadp_search(const cadp_task *task, cadp_warm *warm, cadp_work *work) {
    const int n = padded(task->unknowns);
    double *duals = work->arena + work->room - room_of_program(task->unknowns);
    search s = {.task = task,
                .work = work,
                .program = {.unknowns = n, .gradients = duals + (ptrdiff_t)n * n, .duals = duals}};
    if (!warm) return solve(&s);

    if (warm->serial == task->serial) resume(&s, warm);
    const cadp_outcome outcome = solve(&s);
    warm->serial = task->serial;
    keep(&s.program, outcome, warm);
    return outcome;
}

static int64_t room_of_search(const cadp_prediction *model, int signals, int unknowns) {
    return (int64_t)model->steps * (1 + model->width + signals) + room_of_program(unknowns);
}

/* One search runs at a time. Its path lies at the arena's start, and its program at the end. */
int64_t cadp_room_for(const cadp_law *law) {
    const cadp_tube *tubes[] = {law->designed, law->learned};
    const cadp_lookahead *ahead = law->guide ? &law->guide->lookahead : NULL;
    int64_t most =
        ahead && ahead->limits ? room_of_search(&ahead->prediction, 0, ahead->theta + 1) : 1;
    for (int i = 0; i < 2; i++) {
        if (!tubes[i]) continue;
        const int64_t room = room_of_search(&tubes[i]->prediction, tubes[i]->signals,
                                            cadp_unknowns_of(&tubes[i]->planner));
        most = room > most ? room : most;
    }
    return most;
}
