/* Samples on their way from the step to the learner. */
#include "host.h"
#include "parts.h"

static double *row_at(cadp_ring *ring, int64_t count) {
    return (double *)(ring + 1) + count % ring->capacity * ring->width;
}

static double *append(double *row, const double *x, int n) {
    copy(row, x, n);
    return row + n;
}

static void record(const cadp_law *law, const cadp_memory *memory, double *row) {
    const cadp_plant *plant = law->plant;
    const cadp_sample *sample = &memory->sample;
    const double head[] = {
        (double)memory->steps,
        (double)memory->clock,
        (double)plant->serial,
        sample->follows,
        sample->is_real,
        memory->faults,
        sample->is_unexplained,
        sample->excess_samples,
        cadp_fails_design(&memory->watch),
        cadp_is_contradicted(law, memory),
        (double)memory->watch.refuted,
        memory->decision,
        memory->acted,
        (double)memory->goal.ended,
    };
    row = append(row, head, (int)(sizeof head / sizeof head[0]));
    row = append(row, sample->command, plant->inputs);
    row = append(row, sample->before.x, plant->stacked + plant->inputs);
    row = append(row, sample->after, plant->stacked);
    row = append(row, sample->excess, plant->stacked);
    row = append(row, memory->load.trim, plant->inputs);
    row = append(row, memory->y, plant->size);
    append(row, memory->goal.origin, plant->width);
}

bool cadp_step_and_record(cadp_host *host, cadp_ring *ring, bool has_proposal, bool is_received) {
    const cadp_plant *plant = host->law->plant;
    const double *proposal = has_proposal ? host->proposal : NULL;
    if (!is_finite(host->x, plant->states) || (proposal && !is_finite(proposal, plant->inputs)))
        return false;
    if (!is_received && !cadp_receive(host->law, &host->memory, host->x)) {
        copy(host->command, host->memory.past.sent, plant->inputs);
        return true;
    }
    cadp_take_step(host->law, &host->memory, &host->work, host->x, proposal, host->command);
    const int64_t written = ring->written;
    if (written - __atomic_load_n(&ring->read, __ATOMIC_ACQUIRE) < ring->capacity) {
        record(host->law, &host->memory, row_at(ring, written));
        __atomic_store_n(&ring->written, written + 1, __ATOMIC_RELEASE);
    }
    return true;
}

bool cadp_take_sample(cadp_ring *ring, double *row) {
    const int64_t read = ring->read;
    if (read == __atomic_load_n(&ring->written, __ATOMIC_ACQUIRE)) return false;
    copy(row, row_at(ring, read), (int)ring->width);
    __atomic_store_n(&ring->read, read + 1, __ATOMIC_RELEASE);
    return true;
}
