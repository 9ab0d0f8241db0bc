/* A recurrent spiking network, which gets its input in one step of a block, and its traces.
 *
 * Its synapses have no memory, so a spike is added straight to its targets' voltages. Between steps, a voltage has
 * already leaked and been given its bias, and only waits to be held against the threshold. */

/* So far below the threshold, a voltage times its leak still fits 32 bits. */
#define NEAR (0xff << (23 - DECAY_BITS))

/* A neuron's pattern has a bit for each step in which it fired, and this one while its trace may change. */
#define MOVING (1 << STEPS)

static void start_cube(corticube_decoder *d) {
    ROLLED
    for (int32_t cell = 0; cell < CORTICUBE_NEURONS; cell++) d->voltages[cell] = biases[cell];
    d->patterns[CORTICUBE_NEURONS] = MOVING; /* ends the search for the next one */
}

/* As `decayed`, for a voltage that is near. Its top bits are then its sign. */
INLINED int32_t near_decayed(int32_t v, int32_t kept) {
    return (v * kept + (int32_t)((uint32_t)v >> (32 - DECAY_BITS))) >> DECAY_BITS;
}

/* Whether none of four fires, and all are near. */
INLINED int are_calm(int32_t v0, int32_t v1, int32_t v2, int32_t v3) {
    return (uint32_t)((THRESHOLD - v0) | (THRESHOLD - v1) | (THRESHOLD - v2) | (THRESHOLD - v3)) <= NEAR;
}

#define FIRE(value, at) \
    if (value > THRESHOLD) value = 0, *last++ = (neuron)(v - d->voltages + at)

APART void run_step(corticube_decoder *d, const int32_t *bias, uint8_t bit) {
    neuron fired[CORTICUBE_NEURONS], *last = fired;
    int32_t *v = d->voltages;
    ROLLED
    for (int32_t population = 0; population < POPULATIONS; population++) {
        int32_t kept = voltages_kept[population], size = population_sizes[population], *end = v + size;
        UNROLLED(2)
        for (int32_t fours = size / 4; fours; fours--, v += 4, bias += 4) {
            IN_REGISTER(v);
            IN_REGISTER(bias);
            int32_t v0 = v[0], v1 = v[1], v2 = v[2], v3 = v[3];
            if (!USUALLY(are_calm(v0, v1, v2, v3))) {
                FIRE(v0, 0);
                FIRE(v1, 1);
                FIRE(v2, 2);
                FIRE(v3, 3);
                if (!USUALLY(are_calm(v0, v1, v2, v3))) {
                    v[0] = v0, v[1] = v1, v[2] = v2, v[3] = v3;
                    break;
                }
            }
            v0 = near_decayed(v0, kept) + bias[0], v1 = near_decayed(v1, kept) + bias[1];
            v2 = near_decayed(v2, kept) + bias[2], v3 = near_decayed(v3, kept) + bias[3];
            v[0] = v0, v[1] = v1, v[2] = v2, v[3] = v3;
        }
        ROLLED
        for (; v != end; v++, bias++) { /* those left over, and all from one that is not near */
            FIRE(*v, 0);
            *v = decayed(*v < -VOLTAGE_MAX ? -VOLTAGE_MAX : *v, kept) + *bias;
        }
    }
    ROLLED
    for (const neuron *cell = fired; cell != last; cell++) {
        d->patterns[*cell] |= bit;
        deliver(&recurrent, *cell, 2 << LIF_SHIFT, d->voltages);
    }
}

INLINED int32_t leaked(int32_t trace, int32_t keep) {
#if defined __GNUC__ && defined __ARM_FEATURE_DSP && LEAST_TRACE_KEPT >= 1 << (KEEP_BITS - 1)
    /* The same in one instruction. As a signed fraction, `keep` is less by 1. */
    __asm__("smmlar %0, %0, %1, %0" : "+r"(trace) : "r"((uint32_t)keep << (32 - KEEP_BITS)));
    return trace;
#else
    return (keep * trace + (1 << KEEP_BITS) / 2) >> KEEP_BITS;
#endif
}

SELDOM void weigh_at_rest(corticube_decoder *d, int32_t cell, int32_t sign) {
    weigh_trace(cell, d->states[0][cell], sign, d->resting_sums);
}

/* Takes up the spikes of the last STEPS steps. Most traces have come to rest, where rounding holds them. They cost
 * nothing, since their share of a frozen readout's sums stands from block to block. */
APART void run_traces(corticube_decoder *d) {
    int32_t sums[CORTICUBE_TRACE_SUMS];
    UNROLLED(8)
    for (int32_t at = 0; at < CORTICUBE_TRACE_SUMS; at++) sums[at] = 0;
    for (uint8_t *next = d->patterns;;) {
        int32_t pattern;
        ROLLED
        while (!(pattern = *next++)) IN_REGISTER(next);
        IN_REGISTER(next);
        int32_t cell = (int32_t)(next - 1 - d->patterns);
        if (cell == CORTICUBE_NEURONS) break;
        int32_t before = d->states[0][cell], trace = before, keep = traces_kept[cell];
        if (pattern == MOVING) {
            UNROLLED(8)
            for (int32_t step = 0; step < STEPS; step++) trace = leaked(trace, keep);
            if (!USUALLY(trace != before)) {
                next[-1] = 0;
                weigh_at_rest(d, cell, 1);
                continue;
            }
        } else {
            if (!USUALLY(pattern & MOVING)) weigh_at_rest(d, cell, -1);
            IN_REGISTER(pattern);
            UNROLLED(8)
            for (int32_t step = 0; step < STEPS; step++)
                trace = leaked(trace, keep) + ((pattern >> step & 1) << TRACE_BITS);
            next[-1] = MOVING;
        }
        d->states[0][cell] = (int16_t)trace;
        weigh_trace(cell, trace, 1, sums);
    }
    UNROLLED(8)
    for (int32_t at = 0; at < CORTICUBE_TRACE_SUMS; at++) d->sums[at] = d->resting_sums[at] + sums[at];
}

static void run_cube(corticube_decoder *d, const corticube_input *inputs) {
    ROLLED
    for (int32_t step = 0; step < STEPS; step++) {
        if (step == INPUT_DELAY_STEPS) receive(d, inputs, d->voltages);
        run_step(d, step + 1 == INPUT_DELAY_STEPS ? biases_when_fed : biases,
                 (uint8_t)(1 << (step + STEPS - COUNTED_STEPS) % STEPS));
        if (step + 1 == COUNTED_STEPS) run_traces(d);
    }
}
