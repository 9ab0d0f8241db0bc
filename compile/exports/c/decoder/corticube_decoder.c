#include "corticube_decoder.h"

#include <stddef.h>

/* MODEL */

#include "../arithmetic.c"
#include "../stage_types.c"

/* Unrolling is steered, since a microcontroller is short of both time and flash. */
#if defined __clang__
#define PRAGMA(text) _Pragma(#text)
#define UNROLLED(times) PRAGMA(unroll times)
#elif defined __GNUC__ && __GNUC__ >= 8
#define PRAGMA(text) _Pragma(#text)
#define UNROLLED(times) PRAGMA(GCC unroll times)
#else
#define UNROLLED(times)
#endif
#define ROLLED UNROLLED(1)
#ifdef __GNUC__
#define APART static __attribute__((noinline, unused)) /* keeps its stack and registers to itself */
#define SELDOM APART __attribute__((cold))
#define USUALLY(condition) __builtin_expect(condition, 1)
#else
#define APART static
#define SELDOM static
#define USUALLY(condition) (condition)
#endif

#include "synapses.c"

#if CORTICUBE_TAKES_COUNTS
/* A unit's entries in `level_table` give the level of each number of steps, up to the last that raises it.
 * They are less the level of its usual steps, which so cost nothing. */
typedef struct {
    int32_t trained_mean;
    LEVEL_PLACE_TYPE first_level;
    STEPS_TYPE most_steps, usual_steps;
} unit_constants;
#endif

typedef struct {
    const corticube_reservoir *shape;
    const connection *from_inputs, *recurrent;
} reservoir;

#if CORTICUBE_LEARNED_WORDS
typedef struct {
    corticube_readout shape;
    int32_t first_word;
} readout;
#else
/* Eight bits are too few for a readout, so each weight has a coarse and a fine part, which lie side by side. */
typedef struct {
    const int8_t *halves;
    int32_t sources, product_bits[2], sum_exponent[2];
} planes;

typedef struct {
    const planes *on_state, *on_inputs;
    const int32_t *biases;
    int32_t outputs, output_bits, first_sum;
} readout;
#endif

/* MODEL */

/* Rounds toward zero, as Loihi does. */
INLINED int32_t decayed(int32_t value, int32_t kept) { return (int32_t)((int64_t)value * kept / (1 << DECAY_BITS)); }

#include "inputs.c"

#include "readouts.c"

#if CORTICUBE_PULSED
#include "pulsed_cube.c"
#else
#include "cube.c"
#endif

#include "rules.c"

/* Through a volatile pointer, or the compiler might call memset. */
static void clear(corticube_decoder *d, size_t first, size_t end) {
    ROLLED
    for (size_t byte = first; byte < end; byte++) ((volatile unsigned char *)d)[byte] = 0;
}

void corticube_restart(corticube_decoder *d) {
#if CORTICUBE_LEARNED_WORDS
    clear(d, offsetof(corticube_decoder, voltages), offsetof(corticube_decoder, learned));
#else
    clear(d, offsetof(corticube_decoder, voltages), sizeof *d);
#endif
    start_cube(d);
    d->fault = CORTICUBE_MARKED; /* there is no block yet to learn from */
#if CORTICUBE_STATES
    d->predicted = CORTICUBE_UNKNOWN;
#endif
}

void corticube_start(corticube_decoder *d) {
    clear(d, 0, sizeof *d);
    d->model_id = CORTICUBE_MODEL_ID;
#if CORTICUBE_TAKES_COUNTS
    start_rates(&d->rates);
#endif
#if CORTICUBE_LEARNED_WORDS
    for (int32_t i = 0; i < CORTICUBE_LEARNED_WORDS; i++) d->learned[i] = first_learned[i];
#endif
    corticube_restart(d);
}

#if CORTICUBE_TAKES_COUNTS
int corticube_unit_is_lost(const corticube_decoder *d, int32_t unit) {
    return unit >= 0 && unit < CORTICUBE_INPUTS && is_away(d->rates.units + unit);
}
#endif

void corticube_decode(corticube_decoder *d, const corticube_input *inputs, int32_t options,
                      corticube_decision *decision) {
    d->fault = options & CORTICUBE_SUSPECT ? CORTICUBE_MARKED : CORTICUBE_SOUND;
#if CORTICUBE_PULSED
    const int16_t *counts = NULL;
    run_cube(d, inputs);
#else
    int16_t counts[COUNTED_NEURONS + CORTICUBE_STATES];
    run_cube(d, inputs, counts);
    run_reservoir(&actor, d->states[0], counts);
#endif
    decision->fault = d->fault;
#if CORTICUBE_TRAJECTORY
    read_out(d, &trajectory_readout, d->states[0], counts, decision->outputs);
    scale_trajectory(decision);
#endif
#if CORTICUBE_STATES
    read_out(d, &state_readout, d->states[0], counts, decision->scores);
    decide_state(d, decision);
#endif
#if CORTICUBE_HAS_CRITIC
    ask_critic(d, counts, options, decision);
#endif
}
