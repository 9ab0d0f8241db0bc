#include "corticube.h"

#define ONE(bits) ((int64_t)1 << (bits))

/* value * 2^exponent, rounded down. C99 leaves shifts of negative numbers open, so none is shifted. */
static int64_t scaled(int64_t value, int32_t exponent) {
    if (exponent >= 0) return value * ONE(exponent);
    return value >= 0 ? value >> -exponent : -1 - ((-1 - value) >> -exponent);
}

static int64_t round_shift(int64_t value, int32_t bits) { return scaled(value + ONE(bits - 1), -bits); }

static int64_t round_divide(int64_t value, int64_t divisor) {
    int64_t raised = value + divisor / 2;
    return raised / divisor - (raised % divisor < 0);
}

static int32_t saturate(corticube_readout *r, int64_t value) {
    if (value >= -INT32_MAX && value <= INT32_MAX) return (int32_t)value;
    r->saturations += r->saturations < INT32_MAX;
    return value > 0 ? INT32_MAX : -INT32_MAX;
}

static int64_t square_root(int64_t value) {
    int64_t root = 0;
    for (int64_t bit = ONE(30); bit; bit /= 2)
        if ((root + bit) * (root + bit) <= value) root += bit;
    return root;
}

static int64_t dot(const int32_t *left, const int32_t *right, int32_t count) {
    int64_t total = 0;
    for (int32_t i = 0; i < count; i++) total += (int64_t)left[i] * right[i];
    return total;
}

#ifndef CORTICUBE_READOUTS_ALONE /* On Loihi, neuron cores run the reservoirs. */
/* Loihi 2 rounds each synapse's product, halves away from zero. Models of file format 1 round a sum down instead. */
static int64_t synapse(int64_t product, int32_t exponent) {
    if (exponent >= 0 || !CORTICUBE_ROUNDS_EACH_PRODUCT) return scaled(product, exponent);
    return product >= 0 ? round_shift(product, -exponent) : -round_shift(-product, -exponent);
}

int64_t corticube_synapses(const int8_t *halves, const int16_t *payloads, int32_t count, int32_t exponent) {
    int32_t early = CORTICUBE_ROUNDS_EACH_PRODUCT ? exponent : 0;
    int64_t total = 0;
    for (int32_t i = 0; i < count; i++) total += synapse(2 * (int32_t)halves[i] * payloads[i], early);
    return scaled(total, exponent - early);
}

static int64_t piecewise_tanh(const corticube_reservoir *r, int64_t drive) {
    static const int32_t knots[] = CORTICUBE_KNOTS, slopes[] = CORTICUBE_SLOPES;
    int64_t above = synapse(drive, -r->extra_bits), below = synapse(-drive, -r->extra_bits), total = 0;
    int32_t early = CORTICUBE_ROUNDS_EACH_PRODUCT ? -CORTICUBE_SLOPE_BITS : 0;
    for (unsigned piece = 0; piece < sizeof knots / sizeof *knots; piece++) {
        int64_t knot = scaled(knots[piece], r->state_bits - CORTICUBE_KNOT_BITS);
        total += synapse(slopes[piece] * ((above > knot ? above - knot : 0) - (below > knot ? below - knot : 0)), early);
    }
    return scaled(total, -CORTICUBE_SLOPE_BITS - early);
}

void corticube_advance(corticube_reservoir *r, const int16_t *inputs) {
    int16_t *before = r->state, *after = r->scratch;
    for (int32_t cell = 0; cell < r->size; cell++) {
        int64_t drive = corticube_synapses(r->input_halves + cell * r->inputs, inputs, r->inputs, r->input_exp) +
                        corticube_synapses(r->halves + cell * r->size, before, r->size, r->weight_exp);
        int64_t leak = r->leak[cell];
        after[cell] = (int16_t)(before[cell] + synapse(-leak * before[cell], -r->leak_bits) +
                                synapse(leak * piecewise_tanh(r, drive), -r->leak_bits));
    }
    r->state = after;
    r->scratch = before;
}
#endif

static int32_t feature_count(const corticube_readout *r) { return r->reservoir->size + r->reservoir->inputs + 1; }

static int32_t output_for(corticube_readout *r, int32_t output, const int32_t *features) {
    int32_t count = feature_count(r);
    return saturate(r, round_shift(dot(r->weights + output * count, features, count),
                                   CORTICUBE_WEIGHT_BITS + CORTICUBE_FEATURE_BITS - CORTICUBE_OUTPUT_BITS));
}

void corticube_predict(corticube_readout *r, const int16_t *inputs, int32_t *outputs) {
    int32_t *feature = r->features;
    for (int32_t i = 0; i < r->reservoir->size; i++) *feature++ = (int32_t)scaled(r->reservoir->state[i], r->state_shift);
    for (int32_t i = 0; i < r->reservoir->inputs; i++) *feature++ = inputs[i] * r->input_gain;
    *feature = (int32_t)ONE(CORTICUBE_FEATURE_BITS);
    for (int32_t output = 0; output < r->outputs; output++) outputs[output] = output_for(r, output, r->features);
}

/* Inverse-QR RLS: one Givens rotation per row takes `weighted` into the factor, and leaves the gain. */
static int64_t rotate(corticube_readout *r, int64_t growth) {
    int32_t *row = r->factor, count = feature_count(r);
    int64_t norm = ONE(r->norm_bits), squares = norm * norm;
    for (int32_t length = 1; length <= count; row += length++) {
        r->gain[length - 1] = 0;
        if (growth != ONE(CORTICUBE_ROTATION_BITS))
            for (int32_t i = 0; i < length; i++) row[i] = (int32_t)round_shift(row[i] * growth, CORTICUBE_ROTATION_BITS);
        int64_t projection = round_shift(dot(row, r->weighted, length), r->factor_bits + CORTICUBE_FEATURE_BITS - r->norm_bits);
        if (projection == 0) continue;
        squares += projection * projection;
        int64_t next = square_root(squares);
        int64_t cosine = round_divide(scaled(norm, CORTICUBE_ROTATION_BITS), next);
        int64_t sine = round_divide(scaled(projection, CORTICUBE_ROTATION_BITS), next);
        norm = next;
        for (int32_t i = 0; i < length; i++) {
            int64_t entry = row[i], carried = r->gain[i];
            row[i] = (int32_t)round_shift(cosine * entry - sine * carried, CORTICUBE_ROTATION_BITS);
            r->gain[i] = (int32_t)round_shift(sine * entry + cosine * carried, CORTICUBE_ROTATION_BITS);
        }
    }
    return norm;
}

static void correct(corticube_readout *r, int32_t output, int64_t error, int64_t norm) {
    int32_t count = feature_count(r), *weights = r->weights + output * count;
    int32_t shift = r->factor_bits + CORTICUBE_OUTPUT_BITS - CORTICUBE_WEIGHT_BITS;
    int64_t stride = round_divide(scaled(saturate(r, error), r->norm_bits), norm);
    for (int32_t i = 0; i < count; i++) weights[i] = saturate(r, weights[i] + round_shift(stride * r->gain[i], shift));
}

void corticube_learn(corticube_readout *r, const int32_t *targets, int32_t root) {
    int32_t count = feature_count(r);
    for (int32_t i = 0; i < count; i++)
        r->weighted[i] = (int32_t)round_shift((int64_t)r->features[i] * root, CORTICUBE_ROOT_BITS);
    int64_t norm = rotate(r, r->growth);
    for (int32_t output = 0; output < r->outputs; output++) {
        int64_t error = (int64_t)targets[output] - output_for(r, output, r->features);
        correct(r, output, round_shift(error * root, CORTICUBE_ROOT_BITS), norm);
    }
    /* With forgetting, a made-up observation restores the ridge of one feature, in turn. */
    if (r->refresh) {
        for (int32_t i = 0; i < count; i++) r->weighted[i] = i == r->next_refresh ? r->refresh : 0;
        norm = rotate(r, ONE(CORTICUBE_ROTATION_BITS));
        for (int32_t output = 0; output < r->outputs; output++)
            correct(r, output, -(int64_t)output_for(r, output, r->weighted), norm);
    }
    r->next_refresh = (r->next_refresh + 1) % count;
}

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
