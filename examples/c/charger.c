/* One charger fills the valley of a night's load. It compiles as C and as C++.
 *
 *     spmds build --target host --out out/host
 *     cc examples/c/charger.c -Iout/host -Lout/host -lspmds -Wl,-rpath,'$ORIGIN' -o out/host/charger
 *     out/host/charger
 */
#include <stdio.h>

#include "spmds.h"

#define SLOTS 8 /* of one hour */
#define MAX_KW 7.0f
#define ENERGY_KWH 21.0f

static const float base_kw[SLOTS] = {12, 9, 6, 4, 3, 4, 7, 11};
static const float cap[SLOTS] = {0, 1, 1, 1, 1, 1, 1, 0.5f}; /* arrives late, leaves half way through a slot */
static const float row[SLOTS] = {0, 0, 0, 0, 4, 0, 0, 0};    /* the price of a limit that binds in one slot */
static const float coefficient = 0.5f;                       /* this charger's weight on that limit */

static float state[SPMDS_STATE_WORDS(SLOTS)];

static spmds_status run_round(int streamed)
{
    float load[SLOTS];
    spmds_status status;
    for (int t = 0; t < SLOTS; t++) /* the coordinator's part: the total load */
        load[t] = base_kw[t] + MAX_KW * SPMDS_RATES(state)[t];

    if (!streamed)
        return spmds_update(state, SLOTS, load, 1, &coefficient, row);
    status = spmds_receive(state, 0, SLOTS, load);
    if (status == SPMDS_OK)
        status = spmds_fold(state, 0, SLOTS, row, coefficient);
    return status == SPMDS_OK ? spmds_finish(state) : status;
}

int main(void)
{
    spmds_status status = spmds_init(state, SPMDS_STATE_WORDS(SLOTS), SLOTS, cap, ENERGY_KWH / MAX_KW, MAX_KW, 0);
    if (status == SPMDS_OK)
        status = spmds_set_step(state, 0.01f, 1);
    for (int i = 0; i < 20 && status <= SPMDS_INEXACT; i++)
        status = run_round(i % 2); /* either way gives the same bits */
    if (status > SPMDS_INEXACT) {
        fprintf(stderr, "the kernel returned status %d\n", (int)status);
        return 1;
    }

    puts("base_kw,rate");
    for (int t = 0; t < SLOTS; t++)
        printf("%g,%.9g\n", (double)base_kw[t], (double)SPMDS_RATES(state)[t]);
    return 0;
}
