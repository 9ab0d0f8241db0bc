/* From a block's inputs to what they add to each neuron of the cube. */

#if PROJECTED
INLINED void send(int32_t feature, int32_t level, int32_t *sums) {
    deliver(&projection, feature, level * INPUT_GAIN, sums);
}

INLINED void send_seldom(int32_t feature, int32_t level, int32_t *sums) {
    deliver_in_little_room(&projection, feature, level * INPUT_GAIN, sums);
}
#else
INLINED void send(int32_t feature, int32_t level, int32_t *sums) { sums[feature] += level * INPUT_GAIN; }
#define send_seldom send
#endif

#if CORTICUBE_TAKES_COUNTS
#include "rates.c"

APART void receive(corticube_decoder *d, const corticube_input *inputs, int32_t *sums) {
    d->fault = receive_counts(&d->rates, inputs, d->fault, sums);
}
#else
static void receive(corticube_decoder *d, const corticube_input *inputs, int32_t *sums) {
    (void)d;
    for (int32_t i = 0; i < FEATURES; i++) {
        int32_t level = within(inputs[i], lowest_levels[i], highest_levels[i]);
        if (level) send(i, level, sums);
    }
}
#endif
