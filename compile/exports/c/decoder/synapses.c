typedef NEURON_TYPE neuron;
typedef POSITION_TYPE position;

/* Weights are even, and stored halved. They lie source by source, so a source that sends nothing costs nothing. */
typedef struct {
    neuron target;
    int8_t half;
} sparse_weight;

typedef struct {
    const int8_t *dense; /* a row for each source; or, where that takes less room, */
    const sparse_weight *sparse; /* those that are not zero, */
    const position *first; /* and where each source's begin */
    int32_t sources, targets;
    int32_t product_bits, sum_exponent; /* each product is rounded by so many bits, and then the sum is shifted */
} connection;

/* Loihi 2 rounds halves away from zero. The last bit of this does that, and is too small to move any other product. */
INLINED int32_t tipped(int32_t payload, int32_t bits) { return bits ? payload * 128 + (payload >> 31 | 1) : payload; }

INLINED int32_t rounder_of(int32_t bits) {
    int32_t rounder = 64 << bits;
    if (bits) IN_REGISTER(rounder);
    return rounder;
}

INLINED int32_t product_of(int32_t half, int32_t tipped_payload, int32_t bits, int32_t rounder) {
    return bits ? (half * tipped_payload + rounder) >> (7 + bits) : half * tipped_payload;
}

INLINED void deliver(const connection *c, int32_t source, int32_t payload, int32_t *restrict sums) {
    int32_t bits = c->product_bits, sent = tipped(payload, bits), rounder = rounder_of(bits);
    if (c->dense) {
        const int8_t *row = c->dense + source * c->targets;
        UNROLLED(8)
        for (int32_t target = 0; target < c->targets; target++)
            sums[target] += product_of(row[target], sent, bits, rounder);
        return;
    }
    const sparse_weight *w = c->sparse + c->first[source];
    uint32_t count = (uint32_t)(c->first[source + 1] - c->first[source]);
#define ADD(i) sums[w[i].target] += product_of(w[i].half, sent, bits, rounder)
    if (count & 1) ADD(0), w += 1;
    if (count & 2) ADD(0), ADD(1), w += 2;
    if (count & 4) ADD(0), ADD(1), ADD(2), ADD(3), w += 4;
    ROLLED
    for (count /= 8; count; count--, w += 8) ADD(0), ADD(1), ADD(2), ADD(3), ADD(4), ADD(5), ADD(6), ADD(7);
#undef ADD
}

/* The same as `deliver`, where flash counts for more than time. */
INLINED void deliver_in_little_room(const connection *c, int32_t source, int32_t payload, int32_t *sums) {
    int32_t bits = c->product_bits, sent = tipped(payload, bits), rounder = rounder_of(bits);
    if (c->dense) {
        deliver(c, source, payload, sums);
        return;
    }
    ROLLED
    for (const sparse_weight *w = c->sparse + c->first[source]; w != c->sparse + c->first[source + 1]; w++)
        sums[w->target] += product_of(w->half, sent, bits, rounder);
}
