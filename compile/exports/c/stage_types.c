typedef struct {
    int32_t size, inputs, input_exp, weight_exp, extra_bits, state_bits, leak_bits;
    const int8_t *input_halves, *halves;
    const uint8_t *leak;
    int16_t *state, *scratch;
} corticube_reservoir;

typedef struct {
    const corticube_reservoir *reservoir;
    int32_t outputs, state_shift, input_gain, growth, refresh, factor_bits, norm_bits, next_refresh;
    int32_t *weights, *factor, *features, *weighted, *gain, *eligibility;
    int32_t trace_decay;
    int32_t saturations; /* how many values have been too large for their word */
} corticube_readout;
