/* Drives the readouts of corticube.c with Lava's messages. They all read one reservoir, which neuron cores run. */

#if LEARNS
static int32_t earlier_features[CORTICUBE_READOUTS][FEATURES];
#endif

/* Nothing sound sends more than `most`, and within it no sum of the readouts can overflow. */
static int32_t bounded(int32_t value, int32_t most) { return value > most ? most : value < -most ? -most : value; }

static void decide(const int32_t *state, const int32_t *inputs, int32_t *const outputs[]) {
    static int16_t narrow_inputs[INPUTS + 1]; /* behind traces there are none */
    for (int32_t i = 0; i < STATE; i++) corticube_reservoirs[0].state[i] = (int16_t)bounded(state[i], STATE_MAX);
    for (int32_t i = 0; i < INPUTS; i++) narrow_inputs[i] = (int16_t)bounded(inputs[i], INPUT_MAX);
    for (int32_t index = 0; index < CORTICUBE_READOUTS; index++) {
        corticube_readout *r = &corticube_readouts[index];
#if LEARNS
        for (int32_t i = 0; i < FEATURES; i++) earlier_features[index][i] = r->features[i];
#endif
        corticube_predict(r, narrow_inputs, outputs[index]);
    }
}

#if LEARNS
/* The two messages are those of RLSReadout's ports target_in and credit_in. */
static void learn(corticube_readout *r, const int32_t *target, const int32_t *credit) {
    if (target[r->outputs]) {
        int32_t *latest = r->features;
        if (target[r->outputs + 1]) r->features = earlier_features[r - corticube_readouts];
        corticube_learn(r, target, bounded(target[r->outputs], ROOT_MAX));
        r->features = latest;
    }
    if (credit[r->outputs + 1]) corticube_reinforce(r, credit, credit[r->outputs]);
}
#endif
