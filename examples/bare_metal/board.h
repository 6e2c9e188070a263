#ifndef BOARD_H
#define BOARD_H

/* Prints through the debugger or the emulator. On a board without one, write to a UART instead. */
void board_print(const char *text);

int main(void);

#endif
