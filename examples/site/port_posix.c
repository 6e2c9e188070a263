/* A charger as a process, whose link is a TCP connection to this computer:  charger PORT ADDRESS SECONDS KWH */
#define _POSIX_C_SOURCE 200809L
#include "port.h"

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

static int line;

uint32_t port_ms(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (uint32_t)(((int64_t)time.tv_sec * 1000000 + time.tv_nsec / 1000) * SPEED / 1000);
}

int32_t port_read(uint8_t *bytes, int32_t room)
{
    struct pollfd watched = {.fd = line, .events = POLLIN};
    ssize_t count = poll(&watched, 1, 5) > 0 ? read(line, bytes, (size_t)room) : 0;
    if (watched.revents && count <= 0)
        line = -1; /* the controller has gone: follow the grant in silence */
    return count > 0 ? (int32_t)count : 0;
}

void port_write(const uint8_t *bytes, int32_t count)
{
    send(line, bytes, (size_t)count, MSG_NOSIGNAL); /* the protocol allows for frames that are lost */
}

void port_print(const char *text)
{
    fputs(text, stdout);
    fflush(stdout);
}

int main(int count, char **arguments)
{
    struct sockaddr_in controller = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    int yes = 1;
    if (count != 5) {
        fputs("usage: charger PORT ADDRESS SECONDS KWH\n", stderr);
        return 2;
    }
    controller.sin_port = htons((uint16_t)atoi(arguments[1]));
    line = socket(AF_INET, SOCK_STREAM, 0);
    if (connect(line, (struct sockaddr *)&controller, sizeof controller) != 0) {
        perror("charger");
        return 1;
    }
    setsockopt(line, IPPROTO_TCP, TCP_NODELAY, &yes, sizeof yes);
    return charger_run(atoi(arguments[2]), port_ms(), atoi(arguments[3]), strtof(arguments[4], NULL));
}
