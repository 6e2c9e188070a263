/* All that charger.c needs of its hardware. port_posix.c and port_mps2.c each give it. */
#ifndef PORT_H
#define PORT_H

#include <stdint.h>

#ifndef SPEED
#define SPEED 25 /* every clock of the example runs this many times too fast, so that it is soon over */
#endif

uint32_t port_ms(void);
/* Takes what has arrived, up to `room` bytes. It may wait a few ms for the first. */
int32_t port_read(uint8_t *bytes, int32_t room);
void port_write(const uint8_t *bytes, int32_t count);
/* Stands in for the pilot signal's PWM. */
void port_print(const char *line);

/* In charger.c. Returns once the car has left. */
int charger_run(int32_t address, uint32_t nonce, int32_t stay_seconds, float kwh);

#endif
