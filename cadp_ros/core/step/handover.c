/* Laws on their way from the learner to the step. */
#include "host.h"
#include "parts.h"

/* A packed table ends with the place and the target of each pointer, and then their number. */
void *cadp_unpack(char *packed, int64_t length) {
    const int64_t *count = (const int64_t *)(packed + length) - 1;
    for (const int64_t *pair = count - 2 * *count; pair < count; pair += 2)
        *(char **)(packed + pair[0]) = packed + pair[1];
    return packed;
}

bool cadp_adopt(cadp_host *host, char *packed, int64_t length) {
    const cadp_law *law = cadp_unpack(packed, length);
    cadp_memory *memory = &host->memory;
    if (host->law && host->law->plant->serial != law->plant->serial) { /* another actuator */
        cadp_skip(host->law, memory, NULL, 0);
        memory->watch = (cadp_watch){0};
        memory->load = (cadp_load){0};
        memory->past.actuator_wait = 1 + law->plant->settling;
    }
    host->law = law;
    return host->work.room >= cadp_room_for(law);
}

static char *slot_of(cadp_shelf *shelf, int slot) { return (char *)(shelf + 1) + slot * CADP_SLOT; }

bool cadp_post(cadp_shelf *shelf, const char *packed, int64_t length) {
    if (__atomic_load_n(&shelf->taken, __ATOMIC_ACQUIRE) != shelf->posted) return false;
    int slot = 0;
    while (slot == shelf->of_law || slot == shelf->of_plan) slot++;
    memcpy(slot_of(shelf, slot), packed, (size_t)length);
    shelf->slot = slot;
    shelf->length = length;
    __atomic_store_n(&shelf->posted, shelf->posted + 1, __ATOMIC_RELEASE);
    return true;
}

bool cadp_collect(cadp_host *host, cadp_shelf *shelf) {
    const int64_t posted = __atomic_load_n(&shelf->posted, __ATOMIC_ACQUIRE);
    const cadp_tube *tube = host->memory.plan.tube;
    if (posted == shelf->taken) return true;
    if (tube == host->law->designed || tube == host->law->learned) shelf->of_plan = shelf->of_law;
    shelf->of_law = shelf->slot;
    if (!cadp_adopt(host, slot_of(shelf, shelf->slot), shelf->length)) return false;
    __atomic_store_n(&shelf->taken, posted, __ATOMIC_RELEASE);
    return true;
}
