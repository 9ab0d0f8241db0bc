/* Steps a C model with random words at all its ports, many at the ends of their range. Prints the messages it sent. */
#include <stdint.h>
#include <stdio.h>

#include "nxsdk.h"

void run_spk(runState *run);

static uint64_t seed = 1;
static long sent;
static volatile int sink;

static uint32_t draw(void) {
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(seed >> 32);
}

void recv_vec_dense(runState *run, lava_port *port, int *buffer) {
    static const int ends[] = {INT32_MAX, INT32_MIN, 0x7fffff, 0x800000, 0, 1, 2, 3};
    uint32_t kind = draw() % 4, shared = draw();
    (void)run;
    for (int i = 0; i < port->index; i++)
        buffer[i] = kind == 0 ? (int)draw() : kind == 1 ? (int)(draw() % 4001) - 2000 : ends[(kind == 2 ? draw() : shared) % 8];
}

void send_vec_dense(runState *run, lava_port *port, int *buffer) {
    (void)run;
    sink = buffer[port->index - 1];
    sent++;
}

int main(void) {
    for (long step = 0; step < 50000; step++) run_spk(NULL);
    printf("%ld\n", sent);
    return 0;
}
