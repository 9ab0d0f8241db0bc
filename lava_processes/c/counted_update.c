/* Lets an emulator call a gateway's `corticube_learn` by itself, and see the weights that it leaves. */

void set_features(const int32_t *features) {
    for (int32_t i = 0; i < FEATURES; i++) corticube_readouts->features[i] = features[i];
}

void get_weights(int32_t *weights) {
    for (int32_t i = 0; i < corticube_readouts->outputs * FEATURES; i++) weights[i] = corticube_readouts->weights[i];
}
