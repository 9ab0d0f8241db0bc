static int64_t round_divide(int64_t value, int64_t divisor) {
    int64_t raised = value + divisor / 2;
    return raised / divisor - (raised % divisor < 0);
}

static int32_t saturate(corticube_readout *r, int64_t value) {
    if (value >= -INT32_MAX && value <= INT32_MAX) return (int32_t)value;
    r->saturations += r->saturations < INT32_MAX;
    return value > 0 ? INT32_MAX : -INT32_MAX;
}

static int32_t square_root(int64_t value) {
    int32_t root = 0;
    for (int32_t bit = 1 << 30; bit; bit >>= 1)
        if ((int64_t)(root + bit) * (root + bit) <= value) root += bit;
    return root;
}

static int64_t dot(const int32_t *left, const int32_t *right, int32_t count) {
    int64_t total = 0;
    for (int32_t i = 0; i < count; i++) total += (int64_t)left[i] * right[i];
    return total;
}

static int32_t feature_count(const corticube_readout *r) { return r->reservoir->size + r->reservoir->inputs + 1; }

static int32_t output_for(corticube_readout *r, int32_t output, const int32_t *features) {
    int32_t count = feature_count(r);
    return saturate(r, round_shift(dot(r->weights + output * count, features, count),
                                   CORTICUBE_WEIGHT_BITS + CORTICUBE_FEATURE_BITS - CORTICUBE_OUTPUT_BITS));
}

static void predict(corticube_readout *r, const int16_t *state, const int16_t *inputs, int32_t *outputs) {
    int32_t *feature = r->features;
    for (int32_t i = 0; i < r->reservoir->size; i++) *feature++ = (int32_t)scaled(state[i], r->state_shift);
    for (int32_t i = 0; i < r->reservoir->inputs; i++) *feature++ = inputs[i] * r->input_gain;
    *feature = (int32_t)ONE(CORTICUBE_FEATURE_BITS);
    for (int32_t output = 0; output < r->outputs; output++) outputs[output] = output_for(r, output, r->features);
}

/* Inverse-QR RLS: one Givens rotation per row takes `weighted` into the factor, and leaves the gain. */
static int64_t rotate(corticube_readout *r, int32_t growth) {
    int32_t *row = r->factor, *gain = r->gain, count = feature_count(r);
    int64_t norm = ONE(r->norm_bits), squares = norm * norm;
    for (int32_t length = 1; length <= count; row += length++) {
        gain[length - 1] = 0;
        if (growth != ONE(CORTICUBE_ROTATION_BITS))
            for (int32_t i = 0; i < length; i++)
                row[i] = (int32_t)round_shift((int64_t)row[i] * growth, CORTICUBE_ROTATION_BITS);
        int64_t projection =
            round_shift(dot(row, r->weighted, length), r->factor_bits + CORTICUBE_FEATURE_BITS - r->norm_bits);
        if (projection == 0) continue;
        squares += projection * projection;
        int64_t next = square_root(squares);
        int32_t cosine = (int32_t)round_divide(scaled(norm, CORTICUBE_ROTATION_BITS), next);
        int32_t sine = (int32_t)round_divide(scaled(projection, CORTICUBE_ROTATION_BITS), next);
        norm = next;
        for (int32_t i = 0; i < length; i++) {
            int64_t entry = row[i], carried = gain[i];
            IN_REGISTER(cosine);
            IN_REGISTER(sine);
            row[i] = (int32_t)round_shift(cosine * entry - sine * carried, CORTICUBE_ROTATION_BITS);
            gain[i] = (int32_t)round_shift(sine * entry + cosine * carried, CORTICUBE_ROTATION_BITS);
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

static void learn_by_rls(corticube_readout *r, const int32_t *targets, int32_t root) {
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
        norm = rotate(r, (int32_t)ONE(CORTICUBE_ROTATION_BITS));
        for (int32_t output = 0; output < r->outputs; output++)
            correct(r, output, -(int64_t)output_for(r, output, r->weighted), norm);
    }
    r->next_refresh = (r->next_refresh + 1) % count;
}
