/* From the cube's counts or traces to the outputs. */

#if !CORTICUBE_PULSED
#include "../tanh.c"

INLINED void add_drives(const connection *c, const int16_t *payloads, int32_t *drives) {
    int32_t sums[CORTICUBE_RESERVOIR_SIZE];
    for (int32_t cell = 0; cell < c->targets; cell++) sums[cell] = 0;
    for (int32_t source = 0; source < c->sources; source++)
        if (payloads[source]) deliver(c, source, payloads[source], sums);
    for (int32_t cell = 0; cell < c->targets; cell++) drives[cell] += (int32_t)scaled(sums[cell], c->sum_exponent);
}

INLINED void run_reservoir(const reservoir *r, int16_t *state, const int16_t *inputs) {
    int32_t drives[CORTICUBE_RESERVOIR_SIZE];
    for (int32_t cell = 0; cell < r->shape->size; cell++) drives[cell] = 0;
    add_drives(r->from_inputs, inputs, drives);
    add_drives(r->recurrent, state, drives);
    for (int32_t cell = 0; cell < r->shape->size; cell++)
        state[cell] = settled(r->shape, cell, state[cell], drives[cell]);
}
#endif

#if CORTICUBE_LEARNED_WORDS
#include "../rls.c"

/* In `learned`, a readout has whose turn it is for a new ridge, its latest features, its weights and its factor. */
static void open_readout(corticube_decoder *d, const readout *from, corticube_readout *r) {
    const corticube_readout *shape = &from->shape;
    r->reservoir = shape->reservoir, r->outputs = shape->outputs, r->state_shift = shape->state_shift;
    r->input_gain = shape->input_gain, r->growth = shape->growth, r->refresh = shape->refresh;
    r->factor_bits = shape->factor_bits, r->norm_bits = shape->norm_bits, r->saturations = 0;
    r->next_refresh = d->learned[from->first_word];
    r->features = d->learned + from->first_word + 1;
    r->weights = r->features + feature_count(r);
    r->factor = r->weights + r->outputs * feature_count(r);
}

static void read_out(corticube_decoder *d, const readout *from, const int16_t *state, const int16_t *inputs,
                     int32_t *outputs) {
    corticube_readout r;
    open_readout(d, from, &r);
    predict(&r, state, inputs, outputs);
}

static void teach(corticube_decoder *d, const readout *from, const int32_t *targets, int32_t root) {
    int32_t weighted[MOST_FEATURES], gain[MOST_FEATURES];
    corticube_readout r;
    open_readout(d, from, &r);
    r.weighted = weighted, r.gain = gain;
    learn_by_rls(&r, targets, root);
    d->learned[from->first_word] = r.next_refresh;
}

INLINED void weigh_trace(int32_t cell, int32_t trace, int32_t sign, int32_t *sums) {
    (void)cell, (void)trace, (void)sign, (void)sums;
}
#else
/* Adds a source's share to each output's coarse and fine sum, or with a `sign` of -1 takes it off. */
INLINED void weigh(const planes *p, int32_t outputs, int32_t source, int32_t payload, int32_t sign,
                   int32_t *restrict sums) {
    const int8_t *halves = p->halves + 2 * outputs * source;
    int32_t sent = tipped(payload, 1);
    IN_REGISTER(sent);
    IN_REGISTER(halves);
    UNROLLED(2)
    for (int32_t grain = 0; grain < 2; grain++) {
        int32_t bits = p->product_bits[grain], rounder = rounder_of(bits);
        UNROLLED(4)
        for (int32_t at = grain; at < 2 * outputs; at += 2)
            sums[at] += sign * product_of(halves[at], bits ? sent : payload, bits, rounder);
    }
}

INLINED void add_sums(const planes *p, int32_t count, const int32_t *sums, int32_t *outputs) {
    for (int32_t at = 0; at < 2 * count; at++) outputs[at / 2] += (int32_t)scaled(sums[at], p->sum_exponent[at % 2]);
}

#if CORTICUBE_PULSED
INLINED void weigh_trace(int32_t cell, int32_t trace, int32_t sign, int32_t *sums) {
#if CORTICUBE_STATES
    weigh(state_readout.on_state, CORTICUBE_STATES, cell, (uint16_t)trace, sign, sums + state_readout.first_sum);
#endif
#if CORTICUBE_TRAJECTORY
    weigh(trajectory_readout.on_state, CORTICUBE_TRAJECTORY, cell, (uint16_t)trace, sign,
          sums + trajectory_readout.first_sum);
#endif
}
#else
INLINED void add_planes(const planes *p, int32_t count, const int16_t *payloads, int32_t *outputs) {
    int32_t sums[2 * MOST_OUTPUTS];
    for (int32_t at = 0; at < 2 * count; at++) sums[at] = 0;
    for (int32_t source = 0; source < p->sources; source++) weigh(p, count, source, payloads[source], 1, sums);
    add_sums(p, count, sums, outputs);
}
#endif

INLINED void read_out(corticube_decoder *d, const readout *r, const int16_t *state, const int16_t *inputs,
                      int32_t *outputs) {
    (void)d, (void)state, (void)inputs;
    for (int32_t output = 0; output < r->outputs; output++) outputs[output] = r->biases[output];
#if CORTICUBE_PULSED
    add_sums(r->on_state, r->outputs, d->sums + r->first_sum, outputs);
#else
    add_planes(r->on_state, r->outputs, state, outputs);
    add_planes(r->on_inputs, r->outputs, inputs, outputs);
#endif
    for (int32_t output = 0; output < r->outputs; output++)
        outputs[output] *= 1 << (CORTICUBE_OUTPUT_BITS - r->output_bits);
}
#endif
