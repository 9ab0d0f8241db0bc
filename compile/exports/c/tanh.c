/* Loihi 2 rounds each synapse's product, halves away from zero. Models of file format 1 round a sum down instead. */
INLINED int64_t synapse(int64_t product, int32_t exponent) {
    if (exponent >= 0 || !CORTICUBE_ROUNDS_EACH_PRODUCT) return scaled(product, exponent);
    return product >= 0 ? round_shift(product, -exponent) : -round_shift(-product, -exponent);
}

static int64_t piecewise_tanh(const corticube_reservoir *r, int64_t drive) {
    static const int32_t knots[] = CORTICUBE_KNOTS, slopes[] = CORTICUBE_SLOPES;
    int64_t above = synapse(drive, -r->extra_bits), below = synapse(-drive, -r->extra_bits), total = 0;
    int32_t early = CORTICUBE_ROUNDS_EACH_PRODUCT ? -CORTICUBE_SLOPE_BITS : 0;
    for (unsigned piece = 0; piece < sizeof knots / sizeof *knots; piece++) {
        int64_t knot = scaled(knots[piece], r->state_bits - CORTICUBE_KNOT_BITS);
        total +=
            synapse(slopes[piece] * ((above > knot ? above - knot : 0) - (below > knot ? below - knot : 0)), early);
    }
    return scaled(total, -CORTICUBE_SLOPE_BITS - early);
}

/* A neuron's next state. */
static int16_t settled(const corticube_reservoir *r, int32_t cell, int16_t before, int64_t drive) {
    int64_t leak = r->leak[cell];
    return (int16_t)(before + synapse(-leak * before, -r->leak_bits) +
                     synapse(leak * piecewise_tanh(r, drive), -r->leak_bits));
}
