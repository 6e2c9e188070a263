/* A charger on Arm's MPS2 board with a Cortex-M4 (AN386), whose link is UART 0. The Makefile defines its car. */
#include "port.h"

#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_DIVIDER REGISTER(0x40004010)
#define COUNTER REGISTER(0x40028018)
#define PRESCALE REGISTER(0x4002801C)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define INTERRUPT_STATE REGISTER(0xE000ED04)

enum { CLOCK_HZ = 25000000, SENDING = 1, ARRIVED = 2, CLEAR_SYSTICK = 1 << 25 };

uint32_t port_ms(void)
{
    return COUNTER;
}

int32_t port_read(uint8_t *bytes, int32_t room)
{
    int32_t count = 0;
    if (!(UART_STATE & ARRIVED)) { /* sleep until the next tick */
        __asm__ volatile("wfi");
        INTERRUPT_STATE = CLEAR_SYSTICK;
    }
    while (count < room && (UART_STATE & ARRIVED))
        bytes[count++] = (uint8_t)UART_DATA;
    return count;
}

void port_write(const uint8_t *bytes, int32_t count)
{
    while (count-- > 0) {
        while (UART_STATE & SENDING) {
        }
        UART_DATA = *bytes++;
    }
}

void port_print(const char *line)
{
    board_print(line);
}

int main(void)
{
    __asm__ volatile("cpsid i"); /* a tick only wakes the core, and needs no handler */
    SYSTICK_RELOAD = CLOCK_HZ / 5000 - 1;
    SYSTICK_CONTROL = 7;
    PRESCALE = CLOCK_HZ / 1000 / SPEED - 1;
    UART_DIVIDER = CLOCK_HZ / 19200;
    UART_CONTROL = SENDING | ARRIVED;
    /* This image boots once. A real charger counts its boots in flash, for a nonce that never repeats. */
    return charger_run(ADDRESS, 1, STAY_SECONDS, KWH);
}
