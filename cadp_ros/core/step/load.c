/* The load is whatever makes the latest samples agree with the model.
 *
 * It therefore absorbs the model's errors too, which gives integral action. The memory holds the
 * mean sample and not its residual, so that it serves a new model at once.
 *
 * The trim and the filter answer more load and noise than was declared. No proof covers them, so
 * they serve only while the guarantee is void anyway. */
#include "parts.h"

/* Samples beyond the usual residual that one push does not explain, and that count as a load. */
static const double MORE_THAN_A_PUSH = 2, LASTING = 8;

/* The trim's times, in time constants of the load's estimate. */
static const double PATIENCE = 3;  /* for which the guarantee must have been void */
static const double FOLLOWING = 2; /* in which it moves to its target */
static const double FADED = 1e-3;

static const double AVERAGED = 32;      /* samples in the filter's statistics */
static const double ALTERNATING = -0.3; /* a sensor's noise enters two residuals with either sign */
static const double SENSOR_TRUST = 0.25; /* in such a sensor, beside the model's prediction */

static void predict(const cadp_guide *guide, const double *before, double *after) {
    multiply(after, guide->model, guide->stacked, guide->both, before);
    add(after, 1, guide->offset, guide->stacked);
}

static void residual_of(const cadp_guide *guide, const cadp_memory *memory, double *residual) {
    predict(guide, memory->sample.before.x, residual);
    subtract(residual, memory->sample.after, residual, guide->stacked);
}

static void blend(double *mean, double rate, const double *x, int n) {
    for (int i = 0; i < n; i++) mean[i] += rate * (x[i] - mean[i]);
}

static void approach(const cadp_guide *guide, cadp_mean *mean, double rate, const cadp_mean *to) {
    blend(&mean->weight, rate, &to->weight, 1);
    blend(mean->before, rate, to->before, guide->both);
    blend(mean->after, rate, to->after, guide->stacked);
}

/* Move the mean toward the latest sample, unless that is a push. */
void cadp_average(const cadp_guide *guide, cadp_memory *memory) {
    cadp_load *load = &memory->load;
    double residual[CADP_MOST_SIZE], *surprises = &memory->watch.surprises;
    bool is_usual = true;
    residual_of(guide, memory, residual);
    for (int i = 0; i < guide->stacked; i++) is_usual &= fabs(residual[i]) <= guide->usual[i];
    *surprises = clip(*surprises + (is_usual ? -0.5 : 1), 0, 2 * LASTING);
    if (!is_usual && *surprises < LASTING) return;

    cadp_mean sample;
    sample.weight = 1;
    copy(sample.before, memory->sample.before.x, guide->both);
    copy(sample.after, memory->sample.after, guide->stacked);
    if (guide->counts_exploration)
        add(sample.before + guide->stacked, -1, load->explored, guide->inputs);
    approach(guide, &load->mean, guide->load_rate, &sample);
    approach(guide, &load->smooth, guide->smoothing, &load->mean);
}

/* Write what moves the state besides the model. The fit's constant term stands in for missing
 * samples. */
void cadp_disturbance(const cadp_guide *guide, const cadp_mean *mean, double *disturbance) {
    multiply(disturbance, guide->model, guide->stacked, guide->both, mean->before);
    subtract(disturbance, mean->after, disturbance, guide->stacked);
    add(disturbance, 1 - mean->weight, guide->offset, guide->stacked);
}

/* Integral action for a law that will never have a model. core/law/guide.py says why it is stable.
 * What the shield withholds is taken back, so that it cannot wind up. */
void cadp_integrate(const cadp_guide *guide, cadp_memory *memory, const double *aim,
                    const double *wanted, const double *u) {
    double error[CADP_MOST_SIZE], change[CADP_MOST_INPUTS], *integral = memory->load.integral;
    if (!guide->to_integral) return;
    subtract(error, memory->own.x, aim, guide->size);
    multiply(change, guide->to_integral, guide->inputs, guide->size, error);
    for (int j = 0; j < guide->inputs; j++) {
        const double withheld = guide->load_rate * (wanted[j] - u[j]);
        if (memory->decision != CADP_OUTSIDE) integral[j] += change[j] - withheld;
    }
}

/* Note that a vehicle has turned by this angle. A level force on it is taken to be fixed in the
 * world, as a wind or a current is. All other loads turn with it. */
void cadp_turn_load(const cadp_law *law, cadp_load *load, double angle) {
    const cadp_guide *guide = law->guide;
    const int n = law->plant->pose.states;
    cadp_mean *means[] = {&load->mean, &load->smooth};
    double residual[CADP_MOST_SIZE], across[CADP_MOST_SIZE], against[CADP_MOST_SIZE];
    if (angle == 0) return;
    const double sine = sin(angle), cosine = cos(angle);
    for (int k = 0; k < 2; k++) {
        multiply(residual, guide->model, n, guide->both, means[k]->before);
        subtract(residual, means[k]->after, residual, n);
        multiply(across, law->plant->pose.wind, n, n, residual);
        multiply(against, law->plant->pose.wind, n, n, across);
        add(means[k]->after, -sine, across, n);
        add(means[k]->after, 1 - cosine, against, n);
    }
}

/* Say whether the plant may have changed, so that the learned gain may be wrong. */
bool cadp_is_wary(const cadp_memory *memory) { return memory->watch.surprises >= MORE_THAN_A_PUSH; }

/* An observer of fixed gain, for each sensor whose residuals are large and alternate. The shield
 * would answer such noise with full-scale commands. */
void cadp_filter(const cadp_law *law, cadp_memory *memory, double *state) {
    const cadp_guide *guide = law->guide;
    const cadp_axes *axes = &memory->sample.before.axes;
    cadp_load *load = &memory->load;
    double residual[CADP_MOST_SIZE], estimate[CADP_MOST_WIDTH], predicted[CADP_MOST_SIZE];

    residual_of(guide, memory, residual);
    copy(estimate, memory->sample.before.x, guide->both);
    copy(estimate, memory->y, guide->stacked);
    cadp_into(&law->plant->pose, axes, estimate);
    cadp_into(&law->plant->pose, axes, state);
    predict(guide, estimate, predicted);
    for (int i = 0; i < guide->stacked; i++) {
        load->square[i] += (residual[i] * residual[i] - load->square[i]) / AVERAGED;
        load->product[i] += (residual[i] * load->last[i] - load->product[i]) / AVERAGED;
        load->last[i] = residual[i];
        if (load->square[i] > law->plant->noisy[i] &&
            load->product[i] < ALTERNATING * load->square[i])
            state[i] = predicted[i] + SENSOR_TRUST * (state[i] - predicted[i]);
    }
    cadp_out_of(&law->plant->pose, axes, state);
}

/* A shield allows only for the declared load, so it would hold back the input that cancels a larger
 * one. It then works around that input. */
void cadp_update_trim(const cadp_law *law, cadp_memory *memory) {
    const cadp_guide *guide = law->guide;
    const int m = guide->inputs;
    const double rate = guide->load_rate, none[CADP_MOST_INPUTS] = {0};
    const double *holding = memory->goal.origin + guide->size;
    cadp_load *load = &memory->load;
    const bool is_void = memory->decision == CADP_OUTSIDE || cadp_is_beyond_design(law, memory);
    const bool is_needed = is_void || (load->is_trimmed && cadp_is_contradicted(law, memory));

    load->need = is_needed ? load->need + rate : 0;
    if (guide->hides_load) {
        copy(load->trim, holding, m);
        return;
    }
    if (load->need >= PATIENCE && guide->has_model) {
        blend(load->trim, rate / FOLLOWING, holding, m);
        load->is_trimmed = true;
    } else if (load->is_trimmed && !is_needed) {
        blend(load->trim, rate / FOLLOWING, none, m);
        load->is_trimmed = magnitude(load->trim, m) > FADED;
    }
    for (int j = 0; j < m; j++)
        load->trim[j] = load->is_trimmed
                            ? clip(load->trim[j], law->plant->trim_min[j], law->plant->trim_max[j])
                            : 0;
}

/* Write [x; u] as the shield sees it: the trim leaves u, and each past input within x. */
void cadp_untrimmed(const cadp_plant *plant, const cadp_load *load, const double *x,
                    const double *u, double *both) {
    copy(both, x, plant->size);
    copy(both + plant->size, u, plant->inputs);
    for (int i = plant->states * (1 + plant->past_states); i < plant->width; i += plant->inputs)
        add(both + i, -1, load->trim, plant->inputs);
}
