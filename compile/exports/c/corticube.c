#include "corticube.h"

#include "arithmetic.c"
#include "rls.c"

#ifndef CORTICUBE_READOUTS_ALONE /* On Loihi, neuron cores run the reservoirs. */
#include "tanh.c"

int64_t corticube_synapses(const int8_t *halves, const int16_t *payloads, int32_t count, int32_t exponent) {
    int32_t early = CORTICUBE_ROUNDS_EACH_PRODUCT ? exponent : 0;
    int64_t total = 0;
    for (int32_t i = 0; i < count; i++) total += synapse(2 * (int32_t)halves[i] * payloads[i], early);
    return scaled(total, exponent - early);
}

void corticube_advance(corticube_reservoir *r, const int16_t *inputs) {
    int16_t *before = r->state, *after = r->scratch;
    for (int32_t cell = 0; cell < r->size; cell++) {
        int64_t drive = corticube_synapses(r->input_halves + cell * r->inputs, inputs, r->inputs, r->input_exp) +
                        corticube_synapses(r->halves + cell * r->size, before, r->size, r->weight_exp);
        after[cell] = settled(r, cell, before[cell], drive);
    }
    r->state = after;
    r->scratch = before;
}
#endif

void corticube_predict(corticube_readout *r, const int16_t *inputs, int32_t *outputs) {
    predict(r, r->reservoir->state, inputs, outputs);
}

void corticube_learn(corticube_readout *r, const int32_t *targets, int32_t root) { learn_by_rls(r, targets, root); }

void corticube_reinforce(corticube_readout *r, const int32_t *credit, int32_t penalty) {
    int32_t count = feature_count(r), *weight = r->weights, *trace = r->eligibility;
    int32_t shift = CORTICUBE_PENALTY_BITS + CORTICUBE_OUTPUT_BITS - CORTICUBE_WEIGHT_BITS;
    for (int32_t output = 0; output < r->outputs; output++)
        for (int32_t i = 0; i < count; i++, weight++, trace++) {
            int64_t fresh = round_shift((int64_t)credit[output] * r->features[i], CORTICUBE_FEATURE_BITS);
            *trace = saturate(r, fresh + round_shift(r->trace_decay * (*trace - fresh), CORTICUBE_TRACE_DECAY_BITS));
            *weight = saturate(r, *weight - round_shift((int64_t)penalty * *trace, shift));
        }
}
