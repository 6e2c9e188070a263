/* The least that a Cortex-M needs to reach main. Text and the exit status leave by semihosting. */
#include "board.h"

#include <stdint.h>

#define CPACR (*(volatile uint32_t *)0xE000ED88)

enum { SYS_WRITE0 = 0x04, SYS_EXIT = 0x18 };
enum { EXIT_PASSED = 0x20026, EXIT_FAILED = 0x20023 };

extern uint32_t data_source[], data_start[], data_end[], bss_end[], stack_top[]; /* from board.ld */

static void semihost(uint32_t operation, uintptr_t argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

void board_print(const char *text)
{
    semihost(SYS_WRITE0, (uintptr_t)text);
}

static void stop(uint32_t reason)
{
    for (;;)
        semihost(SYS_EXIT, reason);
}

static void fault(void)
{
    board_print("fault\n");
    stop(EXIT_FAILED);
}

void reset(void)
{
    const uint32_t *source = data_source;
    for (volatile uint32_t *word = data_start; word < bss_end; word++)
        *word = word < data_end ? *source++ : 0;
#ifdef __ARM_FP
    CPACR |= 0xFu << 20; /* the FPU is off after reset */
    __asm__ volatile("dsb; isb" ::: "memory");
#endif
    stop(main() == 0 ? EXIT_PASSED : EXIT_FAILED);
}

__attribute__((section(".boot"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void);
} boot_table = {stack_top, reset, fault, fault};
