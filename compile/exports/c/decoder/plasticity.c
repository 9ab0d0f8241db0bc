/* The cube's synapses one by one, and STDP as Loihi's learning engine does it. */

#if CORTICUBE_STDP
/* The top 53 bits of PCG64's next number, since Lava rounds at random with those. Words run from low to high. */
static uint64_t draw(uint32_t *state, const uint32_t *increment) {
    static const uint32_t multiplier[] = {0x9fccf645, 0x4385df64, 0x1fc65da4, 0x2360ed05};
    uint32_t next[4];
    for (int i = 0; i < 4; i++) next[i] = increment[i];
    for (int i = 0; i < 4; i++) {
        uint64_t carry = 0;
        for (int j = 0; i + j < 4; j++, carry >>= 32) {
            carry += (uint64_t)state[i] * multiplier[j] + next[i + j];
            next[i + j] = (uint32_t)carry;
        }
    }
    for (int i = 0; i < 4; i++) state[i] = next[i];
    uint64_t folded = (uint64_t)(next[1] ^ next[3]) << 32 | (next[0] ^ next[2]);
    uint32_t turn = next[3] >> 26;
    return (folded >> turn | folded << (63 & (64 - turn))) >> 11;
}

static int32_t with_product(int32_t total, int32_t product) {
    return within(total + within((product >> PRODUCT_SHIFT) * (1 << STDP_SHIFT), SUM_MIN, SUM_MAX), SUM_MIN, SUM_MAX);
}

static int32_t after_post(int32_t total, int32_t weight, uint32_t synapse, int32_t gain) {
    return with_product(with_product(total, -gain * weight), gain * ceilings[synapse]);
}

static int16_t as_weight(int32_t total, int32_t threshold, uint32_t synapse) {
    int32_t weight = (total >> FRACTION_BITS) + (threshold < (total & ((1 << FRACTION_BITS) - 1)));
    return (int16_t)(inhibitory[synapse] ? within(weight, -WEIGHT_MAX, 0) : within(weight, 0, WEIGHT_MAX));
}

static void run_stdp(corticube_decoder *d, const neuron *fired, int32_t count) {
    uint8_t spiked[CORTICUBE_NEURONS], *pre = d->spike_traces[0], *post = d->spike_traces[1];
    for (int32_t cell = 0; cell < CORTICUBE_NEURONS; cell++) spiked[cell] = 0;
    for (int32_t i = 0; i < count; i++) spiked[fired[i]] = 1;
    for (int side = 0; side < 2; side++) {
        draw(d->streams[side], stream_increments + 4 * side); /* Lava draws twice for a trace */
        uint64_t chance = draw(d->streams[side], stream_increments + 4 * side);
        for (int32_t cell = 0; cell < CORTICUBE_NEURONS; cell++) {
            uint8_t *trace = &d->spike_traces[side][cell];
            *trace = (uint8_t)within(
                decayed_wholes[*trace] + (chance < decayed_fractions[*trace]) + IMPULSE * spiked[cell], 0, TRACE_MAX);
        }
    }
    int32_t threshold = (int32_t)(draw(d->streams[2], stream_increments + 8) >> (53 - FRACTION_BITS));
    for (const neuron *cell = fired; cell < fired + count; cell++) {
        for (uint32_t synapse = first_outgoing[*cell]; synapse < first_outgoing[*cell + 1]; synapse++) {
            int32_t weight = d->weights[synapse], target = synapse_targets[synapse];
            int32_t total = with_product(weight * (1 << FRACTION_BITS), -MANTISSA * post[target] * weight);
            if (spiked[target])
                total = with_product(after_post(total, weight, synapse, MANTISSA * pre[*cell]),
                                     MANTISSA * IMPULSE * weight);
            d->weights[synapse] = as_weight(total, threshold, synapse);
        }
        for (uint32_t index = first_incoming[*cell]; index < first_incoming[*cell + 1]; index++) {
            uint32_t synapse = incoming[index], source = synapse_sources[synapse];
            int32_t weight = d->weights[synapse];
            if (spiked[source]) continue; /* its own outgoing synapses take both spikes */
            d->weights[synapse] = as_weight(
                after_post(weight * (1 << FRACTION_BITS), weight, synapse, MANTISSA * pre[source]), threshold, synapse);
        }
    }
}
#endif

static void start_cube(corticube_decoder *d) {
    for (int32_t synapse = 0; synapse < CORTICUBE_LISTED_SYNAPSES; synapse++)
        d->weights[synapse] = first_weights[synapse];
#if CORTICUBE_STDP
    for (int i = 0; i < 12; i++) d->streams[i / 4][i % 4] = first_streams[i];
#endif
}

/* Excitatory and inhibitory synapses are summed and shifted apart. */
static void pass_on(corticube_decoder *d, const neuron *fired, int32_t count) {
    int32_t inhibition[CORTICUBE_NEURONS];
    for (int32_t cell = 0; cell < CORTICUBE_NEURONS; cell++) inhibition[cell] = 0;
    for (const neuron *cell = fired; cell < fired + count; cell++)
        for (uint32_t synapse = first_outgoing[*cell]; synapse < first_outgoing[*cell + 1]; synapse++)
            (inhibitory[synapse] ? inhibition : d->arriving)[synapse_targets[synapse]] += d->weights[synapse];
    for (int32_t cell = 0; cell < CORTICUBE_NEURONS; cell++)
        d->arriving[cell] =
            (int32_t)(scaled(d->arriving[cell], WEIGHT_EXPONENT) + scaled(inhibition[cell], WEIGHT_EXPONENT));
#if CORTICUBE_STDP
    run_stdp(d, fired, count);
#endif
}
