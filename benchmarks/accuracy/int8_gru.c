/* A GRU with 8-bit weights for a Cortex-M4, behind the C export's own following of drift. As in the export, a unit at
 * its usual count costs nothing. The products use the processor's 16-bit pairs. */

#define GATES (3 * UNITS)
#define STATE_BITS 14

static corticube_rates rates;
static int16_t state[UNITS] __attribute__((aligned(4)));

/* `sums` is a list here: its length, then a row of weights and a level for each unit that sends. */
INLINED void send(int32_t feature, int32_t level, int32_t *sums) {
    int32_t *entry = sums + 1 + 2 * sums[0]++;
    entry[0] = (int32_t)(input_weights + feature * (GATES / 4)), entry[1] = level;
}

#define send_seldom send

#include "../../compile/exports/c/decoder/rates.c"

#define INSTRUCTION(name, text) \
    INLINED int32_t name(int32_t one, int32_t other, int32_t sum) { \
        __asm__(text " %0, %1, %2, %0" : "+r"(sum) : "r"(one), "r"(other)); \
        return sum; \
    }
INSTRUCTION(add_low, "smlabb")
INSTRUCTION(add_high, "smlatb")
INSTRUCTION(add_both, "smlad")

INLINED int32_t even_bytes(int32_t word) {
    int32_t pair;
    __asm__("sxtb16 %0, %1" : "=r"(pair) : "r"(word));
    return pair;
}

INLINED int32_t odd_bytes(int32_t word) {
    __asm__("sxtb16 %0, %0, ror #8" : "+r"(word));
    return word;
}

APART void feed(const int32_t *list, int32_t *fed) {
    ROLLED
    for (int32_t word = 0; word < GATES / 4; word += 2) {
        int32_t sums[8] = {0};
        ROLLED
        for (const int32_t *entry = list + 1, *end = entry + 2 * list[0]; entry != end; entry += 2) {
            UNROLLED(2)
            for (int32_t half = 0; half < 2; half++) {
                int32_t four = ((const int32_t *)entry[0])[word + half], level = entry[1], *own = sums + 4 * half;
                int32_t even = even_bytes(four), odd = odd_bytes(four);
                own[0] = add_low(even, level, own[0]), own[2] = add_high(even, level, own[2]);
                own[1] = add_low(odd, level, own[1]), own[3] = add_high(odd, level, own[3]);
            }
        }
        UNROLLED(8)
        for (int32_t i = 0; i < 8; i++) fed[4 * word + i] = sums[i];
    }
}

/* Four gates at a time. A word holds a gate's weights from four units, in the order 0, 2, 1, 3. */
APART void recur(int32_t *kept) {
    typedef int32_t __attribute__((may_alias)) pair;
    const int32_t *word = recurrent_weights;
    ROLLED
    for (int32_t gate = 0; gate < GATES; gate += 4) {
        int32_t sums[4] = {0};
        UNROLLED(4)
        for (const pair *units = (const pair *)state; units != (const pair *)(state + UNITS); units += 2) UNROLLED(4)
        for (int32_t i = 0; i < 4; i++, word++)
            sums[i] = add_both(odd_bytes(*word), units[1], add_both(even_bytes(*word), units[0], sums[i]));
        UNROLLED(4)
        for (int32_t i = 0; i < 4; i++) kept[gate + i] = sums[i];
    }
}

/* Drives have STATE_BITS below the point, and the table a step of 1/32. */
INLINED int32_t tanh_of(int32_t drive) { return tanh_table[128 + within((drive + 256) >> 9, -128, 127)]; }

INLINED int32_t sigmoid_of(int32_t drive) { return (tanh_of(drive >> 1) + (1 << STATE_BITS)) >> 1; }

#define DRIVE(kind, sums, gate) ((int32_t)((int64_t)sums[gate] * kind##_scales[gate] >> 20) + kind##_biases[gate])

void gru_start(void) { start_rates(&rates); }

void gru_decode(const corticube_input *counts, int32_t *outputs) {
    int32_t list[1 + 2 * CORTICUBE_INPUTS], fed[GATES], kept[GATES];
    list[0] = 0;
    receive_counts(&rates, counts, CORTICUBE_SOUND, list);
    feed(list, fed);
    recur(kept);
    for (int32_t i = 0; i < UNITS; i++) {
        int32_t reset = sigmoid_of(DRIVE(input, fed, i) + DRIVE(recurrent, kept, i));
        int32_t update = sigmoid_of(DRIVE(input, fed, UNITS + i) + DRIVE(recurrent, kept, UNITS + i));
        int32_t fresh = tanh_of(DRIVE(input, fed, 2 * UNITS + i) +
                                (int32_t)((int64_t)reset * DRIVE(recurrent, kept, 2 * UNITS + i) >> STATE_BITS));
        state[i] = (int16_t)(fresh + (update * (state[i] - fresh) >> STATE_BITS));
    }
    for (int32_t output = 0; output < CORTICUBE_TRAJECTORY; output++) {
        int32_t sum = 0;
        for (int32_t i = 0; i < UNITS; i++) sum += readout_weights[output * UNITS + i] * state[i];
        outputs[output] = sum;
    }
}
