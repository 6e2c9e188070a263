/* Steps simavr through a list of calls. An AVR has no memory protection, so each access is checked here. */
#include <simavr/sim_avr.h>
#include <simavr/sim_core.h>
#include <stdlib.h>
#include <string.h>

enum { READABLE = 1, WRITABLE = 2 };
enum { RETURNED, STRAY_READ, STRAY_WRITE, STRAY_JUMP, OVERFLOW, RUNAWAY };
enum { HALT = 0x1FFFE, WORDS = 7, FIRST_ARGUMENT_REGISTER = 8, AFTER_ARGUMENT_REGISTERS = 26 };

/* As `calls.CALL`. With no FPU the floats are among the words, which leaves their room for `pointers`. */
struct call {
    uint32_t function, words[WORDS], pointers, spare[2];
    int32_t result;
};

/* As `avr.STATE`. */
struct state {
    int64_t instructions, flops, cycles, lowest_sp;
    int64_t stack_bottom, stack_top, code_bytes, patience, address, pc;
};

avr_t *chip_open(const char *name, uint8_t *flash, uint8_t *data)
{
    avr_t *avr = avr_make_mcu_by_name(name);
    if (!avr || avr_init(avr))
        return NULL;
    free(avr->flash);
    free(avr->data);
    avr->flash = flash;
    avr->data = data;
    avr->flashend = HALT + 1; /* the core's whole reach: what fits the real chip is worked out beforehand */
    avr->ramend = 0xFFFF;
    avr->state = cpu_Running;
    return avr;
}

void chip_close(avr_t *avr)
{
    avr->flash = avr->data = NULL;
    avr_terminate(avr);
    free(avr);
}

static unsigned pair(const uint8_t *bytes) { return bytes[0] | bytes[1] << 8; }

/* The address that the next instruction loads or stores, or -1. Pushes and pops are left to the stack's check. */
static long accessed(const avr_t *avr, unsigned opcode)
{
    unsigned mode = opcode & 15;
    if ((opcode & 0xD000) == 0x8000) /* LDD, STD */
        return pair(avr->data + (opcode & 8 ? R_YL : R_ZL)) + ((opcode >> 8 & 32) | (opcode >> 7 & 24) | (opcode & 7));
    if ((opcode & 0xFC00) != 0x9000 || mode == 15 || (mode >= 4 && mode < 8))
        return -1;
    if (mode == 0) /* LDS, STS */
        return pair(avr->flash + avr->pc + 2);
    return (pair(avr->data + (mode >= 12 ? R_XL : mode >= 8 ? R_YL : R_ZL)) - ((mode & 3) == 2)) & 0xFFFF;
}

/* avr-gcc's convention: arguments fill the registers from r25 down, and the rest follow the return address. */
static void enter(avr_t *avr, const struct call *call, unsigned stack_top)
{
    unsigned next = AFTER_ARGUMENT_REGISTERS, spilled = stack_top;
    for (int i = 0; i < WORDS; i++) {
        unsigned size = call->pointers >> i & 1 ? 2 : 4;
        int fits = spilled == stack_top && next >= FIRST_ARGUMENT_REGISTER + size;
        memcpy(avr->data + (fits ? (next -= size) : (spilled += size) - size), call->words + i, size);
    }
    avr->data[1] = 0;
    avr->data[R_SPL] = (stack_top - 1) & 0xFF;
    avr->data[R_SPH] = (stack_top - 1) >> 8;
    _avr_push_addr(avr, HALT);
    avr->pc = call->function & ~1u;
}

/* `allowed` has a byte for each address of data, and `helpers` for each word of flash. */
int chip_run(avr_t *avr, struct state *state, struct call *call, const uint8_t *allowed, const uint8_t *helpers)
{
    int64_t last = state->instructions + state->patience;
    for (; call->function; call++) {
        int moving_sp = 0; /* it is set a byte at a time, and means nothing in between */
        for (enter(avr, call, state->stack_top); avr->pc != HALT;) {
            avr_flashaddr_t pc = state->pc = avr->pc;
            avr_cycle_count_t started = avr->cycle;
            if (pc >= state->code_bytes)
                return state->address = pc, STRAY_JUMP;
            unsigned opcode = pair(avr->flash + pc);
            long address = accessed(avr, opcode);
            int storing = opcode & 0x200;
            if (address >= 0 && !(address <= 0xFFFF && allowed[address] & (storing ? WRITABLE : READABLE)))
                return state->address = address, storing ? STRAY_WRITE : STRAY_READ;
            if ((opcode & 0xFE0F) == 0xBE0E || (opcode & 0xFE0F) == 0xBE0D) /* OUT to SPH, then to SPL */
                moving_sp = !(opcode & 1);

            avr->pc = avr_run_one(avr);
            state->cycles += avr->cycle - started;
            state->flops += avr->pc < HALT && helpers[avr->pc >> 1] && avr->cycle - started > 1; /* not run into */
            int64_t sp = pair(avr->data + R_SPL) + 1;
            if (!moving_sp && sp < state->stack_bottom)
                return OVERFLOW;
            if (!moving_sp && sp < state->lowest_sp)
                state->lowest_sp = sp;
            if (++state->instructions > last)
                return RUNAWAY;
        }
        memcpy(&call->result, avr->data + 22, sizeof call->result);
    }
    return RETURNED;
}
