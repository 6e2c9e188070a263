/* A whole 32 A charger: the agent, a main loop, and a model of a car that draws what its pilot allows. */
#include "port.h"
#include "spmds.h"

#define SLOTS 52
#define ROWS 8
#define MOST 320 /* tenths of an amp */
#define MAX_KW 7.36f

static SPMDS_AGENT_MEMORY(SLOTS, ROWS) memory;

/* Prints "address level watt-hours". */
static void report(int32_t address, int32_t level, float kwh)
{
    char line[40], *first = line + sizeof line;
    int32_t numbers[3], i;
    numbers[0] = address, numbers[1] = level, numbers[2] = (int32_t)(1000 * kwh);
    *--first = '\0';
    for (i = 2; i >= 0; i--) {
        *--first = i == 2 ? '\n' : ' ';
        do
            *--first = (char)('0' + numbers[i] % 10);
        while ((numbers[i] /= 10) > 0);
    }
    port_print(first);
}

int charger_run(int32_t address, uint32_t nonce, int32_t stay_seconds, float kwh)
{
    spmds_agent *agent = &memory.agent;
    uint8_t bytes[8];
    uint32_t came = port_ms(), before = came, now;
    int32_t level = 0, count;
    float metered_kwh = 0;

    if (spmds_agent_init(agent, SPMDS_AGENT_WORDS(SLOTS, ROWS), SLOTS, ROWS, address, nonce, 0) != SPMDS_OK ||
        spmds_agent_set_rating(agent, 60, MOST, 1, MAX_KW) != SPMDS_OK ||
        spmds_agent_plug(agent, came, stay_seconds, kwh) != SPMDS_OK)
        return 1;

    do {
        float kw = MAX_KW * (float)level / MOST;
        count = port_read(bytes, sizeof bytes);
        now = port_ms(); /* after the bytes came, never before */
        spmds_agent_receive(agent, now, bytes, count);

        metered_kwh += kw * (float)(now - before) / 3.6e6f;
        before = now;
        spmds_agent_meter(agent, metered_kwh, kw);
        if (now - came >= 1000u * (uint32_t)stay_seconds)
            spmds_agent_unplug(agent);

        /* The pilot is set first, so that a cut has been made by the time that it is acknowledged. */
        if (spmds_agent_pilot(agent, now) != level) {
            level = spmds_agent_pilot(agent, now);
            report(address, level, metered_kwh);
        }
        while ((count = spmds_agent_send(agent, now, bytes, sizeof bytes)) > 0)
            port_write(bytes, count);
    } while (now - came < 1000u * (uint32_t)stay_seconds);
    return 0;
}
