/* Notices a robot that oscillates, or stays away from its setpoint. */
#include "parts.h"

enum { PATIENCE = 2 };              /* windows without progress */
static const double DEVIATIONS = 2; /* of what the declared noise and the exploration cause */
static const double PROGRESS = 0.9;

/* Return the state that is farthest from its aim, and write that distance over the usual one. */
static int farthest(const cadp_yardstick *yardstick, const cadp_window *window, int inputs,
                    double *excess) {
    const double explored = largest(window->explored, 1, inputs) / window->samples;
    int worst = 0;
    *excess = 0;
    for (int i = 0; i < yardstick->states; i++) {
        const double spread = sqrt(yardstick->variance[i] + explored * yardstick->per_explored[i]);
        const double ratio =
            sqrt(window->squares[i] / window->samples) / (yardstick->near[i] + DEVIATIONS * spread);
        if (ratio > *excess) worst = i;
        *excess = larger(ratio, *excess);
    }
    return worst;
}

static void judge(const cadp_law *law, cadp_settling *settling) {
    const cadp_window *window = &settling->window;
    double excess;
    const int state = farthest(law->yardstick, window, law->plant->inputs, &excess);
    if (excess <= 1 || settling->best == 0 ||
        excess < larger(PROGRESS * settling->best, settling->best - 1)) {
        settling->best = excess > 1 ? excess : 0;
        settling->idle = 0;
        settling->is_unsettled = false;
        return;
    }
    if (++settling->idle < PATIENCE || settling->is_unsettled) return;
    const double mean = window->errors[state] / window->samples;
    settling->is_unsettled = true;
    settling->state = state;
    settling->distance = sqrt(window->squares[state] / window->samples);
    settling->oscillates = 2 * mean * mean < settling->distance * settling->distance;
    settling->is_held_back = 2 * window->acted > window->samples;
    settling->decision = CADP_FIRST_CERTIFICATE;
    for (int k = 0; k <= CADP_OUTSIDE; k++)
        if (window->decisions[k] > window->decisions[settling->decision])
            settling->decision = (cadp_decision)k;
}

/* A robot that the shield holds back retreats and tries again, each for ever longer: in the idle
 * windows 2, 4 and 5, 8 to 11, and so on. */
bool cadp_retreats(const cadp_settling *settling) {
    int64_t turn = settling->idle;
    while (turn > 3) turn /= 2;
    return settling->is_unsettled && settling->is_held_back && turn == 2;
}

void cadp_note_settling(const cadp_law *law, cadp_memory *memory, bool seeks_setpoint) {
    const int n = law->plant->states;
    cadp_settling *settling = &memory->settling;
    cadp_window *window = &settling->window;
    if (!law->yardstick) return;
    if (!seeks_setpoint || !is_equal(settling->setpoint, memory->goal.reference, n)) {
        if (window->samples || settling->best > 0) memset(settling, 0, sizeof *settling);
        copy(settling->setpoint, memory->goal.reference, n);
        return;
    }
    for (int i = 0; i < n; i++) {
        const double error = memory->y[i] - memory->goal.aim[i];
        window->errors[i] += error;
        window->squares[i] += error * error;
    }
    for (int j = 0; j < law->plant->inputs; j++)
        window->explored[j] += memory->load.explored[j] * memory->load.explored[j];
    window->acted += memory->acted;
    window->decisions[memory->decision]++;
    if (++window->samples < law->yardstick->window) return;
    judge(law, settling);
    memset(window, 0, sizeof *window);
}
