/* The reservoirs and RLS readouts, stage by stage. For the whole decoder, see corticube_decoder.h.
 * Freestanding C99: no floating point, no heap, no library call.
 * A 32-bit target needs its compiler's helper for 64-bit division. */
#ifndef CORTICUBE_H
#define CORTICUBE_H

#include <stdint.h>

#include "model.h"

#include "stage_types.c"

extern corticube_reservoir corticube_reservoirs[CORTICUBE_RESERVOIRS];
extern corticube_readout corticube_readouts[CORTICUBE_READOUTS];

/* What one neuron receives from `count` synapses of the weights 2 * halves * 2^exponent, rounded as the model does. */
int64_t corticube_synapses(const int8_t *halves, const int16_t *payloads, int32_t count, int32_t exponent);

/* Once a block. `inputs` are the spike counts less their baseline; for the critic, the action follows. */
void corticube_advance(corticube_reservoir *reservoir, const int16_t *inputs);

/* After corticube_advance, with the same inputs. Outputs have CORTICUBE_OUTPUT_BITS below the point. */
void corticube_predict(corticube_readout *readout, const int16_t *inputs, int32_t *outputs);

/* After corticube_predict. `root` is the square root of the sample's weight, up to 8, with CORTICUBE_ROOT_BITS. */
void corticube_learn(corticube_readout *readout, const int32_t *targets, int32_t root);

/* After corticube_predict: the eligibility-trace rule. `credit` is scaled as the outputs are, and `penalty` has
 * CORTICUBE_PENALTY_BITS. */
void corticube_reinforce(corticube_readout *readout, const int32_t *credit, int32_t penalty);

#endif
