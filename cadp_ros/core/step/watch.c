/* The test of a sample against the sets of plants that plans are verified for.
 *
 * A sample that fails proves an assumption false. One that passes proves nothing. */
#include "parts.h"

static const double PERSISTENT = 4;   /* unexplained samples that are no longer taken for a push */
static const double FORGIVEN = 0.1;   /* of one such sample, by each explained one */
static const double FAILED_MEANS = 3; /* that are no longer chance */
static const double MEAN_FORGIVEN = 0.5;

static void count(double *tally, bool has_failed, double forgiven, double threshold) {
    *tally = clip(*tally + (has_failed ? 1 : -forgiven), 0, 2 * threshold);
}

typedef struct {
    double residuals[CADP_MOST_SIZE], signals[CADP_MOST_SIGNALS], excess[CADP_MOST_SIZE];
} misfit;

static bool explains(const cadp_set *set, const cadp_memory *memory, misfit *found) {
    const int n = set->stacked, signals = set->signals;
    const double *before = memory->sample.before.x;
    multiply(found->signals, set->M, signals, set->both, before);
    for (int j = 0; j < signals; j++) found->signals[j] = fabs(found->signals[j]);
    multiply(found->residuals, set->model, n, set->both, before);
    subtract(found->residuals, memory->sample.after, found->residuals, n);
    multiply(found->excess, set->per_signal, n, signals, found->signals);
    for (int i = 0; i < n; i++)
        found->excess[i] = fabs(found->residuals[i]) - found->excess[i] - set->constant[i];
    return largest(found->excess, 1, n) <= 0;
}

/* In the mean residual of a block the sensor's noise cancels, and a load shows. */
static void test_mean(const cadp_set *set, cadp_memory *memory, const misfit *latest) {
    cadp_watch *watch = &memory->watch;
    cadp_sample *sample = &memory->sample;
    if (watch->block == 0) {
        zero(watch->residuals, set->stacked);
        zero(watch->signals, set->signals);
        zero(watch->squares, set->both);
    }
    add(watch->residuals, 1.0 / CADP_BLOCK, latest->residuals, set->stacked);
    add(watch->signals, 1.0 / CADP_BLOCK, latest->signals, set->signals);
    for (int i = 0; i < set->both; i++)
        watch->squares[i] +=
            set->moving[i] * sample->before.x[i] * sample->before.x[i] / CADP_BLOCK;
    if (++watch->block < CADP_BLOCK) return;

    const double motion = smaller(largest(watch->squares, 1, set->both), 1);
    multiply(sample->excess, set->per_signal, set->stacked, set->signals, watch->signals);
    for (int i = 0; i < set->stacked; i++)
        sample->excess[i] = fabs(watch->residuals[i]) - sample->excess[i] - set->steady[i] -
                            motion * set->curved[i];
    const bool has_failed = largest(sample->excess, 1, set->stacked) > 0;
    sample->excess_samples = has_failed ? CADP_BLOCK : 0;
    count(&watch->means, has_failed, MEAN_FORGIVEN, FAILED_MEANS);
    watch->block = 0;
}

static void test_design(const cadp_set *set, cadp_memory *memory) {
    misfit found;
    const bool is_explained = explains(set, memory, &found);
    count(&memory->watch.designed, !is_explained, FORGIVEN, PERSISTENT);
    memory->sample.is_unexplained = !is_explained;
    if (is_explained) {
        test_mean(set, memory, &found);
        return;
    }
    copy(memory->sample.excess, found.excess, set->stacked);
    memory->sample.excess_samples = 1;
    memory->watch.block = 0;
}

/* A sample that the last plan's set cannot explain ends that plan. Several refute a learned set. */
void cadp_test_sample(const cadp_law *law, cadp_memory *memory) {
    cadp_watch *watch = &memory->watch;
    misfit found;
    const cadp_tube *of_plan = memory->plan.tube;
    if (law->designed) test_design(&law->designed->set, memory);
    if (of_plan && (of_plan == law->designed ? memory->sample.is_unexplained
                                             : !explains(&of_plan->set, memory, &found)))
        memory->plan.tube = NULL;
    if (!law->learned) return;
    if (watch->watched != law->learned->serial) watch->learned = 0;
    watch->watched = law->learned->serial;
    count(&watch->learned, !explains(&law->learned->set, memory, &found), FORGIVEN, PERSISTENT);
    if (watch->learned >= PERSISTENT) watch->refuted = watch->watched;
}

/* Without a design, the first certificate is all that is known of the plant. */
void cadp_test_certificate(const cadp_law *law, cadp_memory *memory, const double *next) {
    cadp_sample *sample = &memory->sample;
    sample->is_unexplained =
        !cadp_keeps_to(cadp_first(law->certificates), memory->y, sample->command, next);
    count(&memory->watch.certified, sample->is_unexplained && law->certificates->cover_noise,
          FORGIVEN, PERSISTENT);
}

bool cadp_fails_design(const cadp_watch *watch) {
    return watch->designed >= PERSISTENT || watch->means >= FAILED_MEANS;
}

/* Say whether the data refute the declared bounds, by the set in use, or else by the certificate or
 * the fit. */
bool cadp_is_contradicted(const cadp_law *law, const cadp_memory *memory) {
    const cadp_tube *tube = cadp_tube_in_use(law, memory);
    if (law->doubts & CADP_BEYOND_BOUNDS) return true;
    if (!tube) /* a learned one is then refuted */
        return law->misfit || law->learned || memory->watch.certified >= PERSISTENT;
    return tube == law->designed && cadp_fails_design(&memory->watch);
}

/* Say whether the samples contradict the design, and no learned set stands in for it. */
bool cadp_is_beyond_design(const cadp_law *law, const cadp_memory *memory) {
    return cadp_fails_design(&memory->watch) && cadp_is_contradicted(law, memory);
}
