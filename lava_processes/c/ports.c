/* The start of every C model. Each acts in the spiking phase of every step, and uses no other. */
#include <stdint.h>

/* A bare-metal compiler may take int32_t for long. */
#define RECEIVE(port, words) recv_vec_dense(run, &port, (int *)(words))
#define SEND(port, words) send_vec_dense(run, &port, (int *)(words))

/* Intel's adapters get a spike's 24 bits without their sign. One that has it comes through unchanged. */
static inline int32_t payload(int32_t word) { return (word & 0x7fffff) - (word & 0x800000); }

int spk_guard(runState *run) {
    (void)run;
    return 1;
}
