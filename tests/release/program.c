/* A charger's program as it was written for release 0.1.0. It uses every function and macro of that header. */
#include <stdio.h>
#include <string.h>

#include "spmds.h"

#define SLOTS 6
#define GUARD 12345.0f

static const float cap[SLOTS] = {0.25f, 1, 1, 0, 1, 0.5f}, load[SLOTS] = {12, 9, 6, 4, 3, 11};
static const float rows[2 * SLOTS] = {0, 0, 0, 0, 4, 0, 1, 2, 3, 0, 0, 0}, weights[2] = {0.5f, 0.3f};
static const float garbled[SLOTS] = {1, 1, 3e38f, 1, 1, 1};
static float state[SPMDS_STATE_WORDS(SLOTS) + 1];

static void show(const char *call, spmds_status status)
{
    printf("%d", (int)status);
    for (int t = 0; t < SLOTS; t++) {
        uint32_t bits;
        memcpy(&bits, SPMDS_RATES(state) + t, sizeof bits);
        printf(" %08lx", (unsigned long)bits);
    }
    printf("  %s\n", call);
}
#define SHOW(call) show(#call, call)

int main(void)
{
    const int32_t words = SPMDS_STATE_BYTES(SLOTS) / 4;
    state[words] = GUARD;
    SHOW(spmds_finish(state));
    SHOW(spmds_init(state, words - 1, SLOTS, cap, 2, 7, 1));
    SHOW(spmds_init(state, words, SPMDS_MAX_SLOTS + 1, cap, 2, 7, 1));
    SHOW(spmds_init(state, words, SLOTS, cap, 9, 7, 1));
    SHOW(spmds_init(state, words, SLOTS, cap, -1, 7, 1));
    SHOW(spmds_init(state, words, SLOTS, cap, 2, 7, 1));
    SHOW(spmds_set_step(state, 0.01f, 0));
    SHOW(spmds_set_step(state, 0.01f, 0.98f));
    SHOW(spmds_update(state, SLOTS, load, 2, weights, rows));
    SHOW(spmds_update(state, SLOTS, load, 0, NULL, NULL));
    SHOW(spmds_update(state, SLOTS, garbled, 0, NULL, NULL));
    SHOW(spmds_receive(state, 0, 4, load));
    SHOW(spmds_fold(state, 0, SLOTS, rows, 0.5f));
    SHOW(spmds_receive(state, 4, 2, load + 4));
    SHOW(spmds_fold(state, 0, SLOTS, rows, 0.5f));
    SHOW(spmds_finish(state));
    return state[words] != GUARD || spmds_version() < SPMDS_VERSION_NUMBER;
}
