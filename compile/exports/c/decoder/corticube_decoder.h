/* A whole corticube decoder. Freestanding C99: no floating point, no heap, no global variable.
 * A 32-bit target may need its compiler's helpers for 64 bits. Research software, not a medical device. */
#ifndef CORTICUBE_DECODER_H
#define CORTICUBE_DECODER_H

#include <stdint.h>

/* MODEL */

/* Why a block is not to be trusted. It is decoded all the same, and no readout learns from it.
 * CORTICUBE_SILENT is any lack of new spikes: of all units, of many, or because the counts repeat the last block's. */
enum { CORTICUBE_SOUND, CORTICUBE_SILENT, CORTICUBE_BURST, CORTICUBE_OTHER_SCALE, CORTICUBE_MARKED };

/* The options of corticube_decode. Join them with |. */
enum {
    CORTICUBE_SUSPECT = 1, /* you know the signal to be faulty; the block is then CORTICUBE_MARKED */
    CORTICUBE_FEEDBACK = 2 /* where the critic expects dissatisfaction, decide on the runner-up */
};

enum { CORTICUBE_UNKNOWN = -1 };

/* Scores and outputs have CORTICUBE_OUTPUT_BITS below the point. */
typedef struct {
    int32_t fault;
#if CORTICUBE_STATES
    int32_t state; /* a place in CORTICUBE_STATE_NAMES; 0 is rest */
    int32_t scores[CORTICUBE_STATES];
#endif
#if CORTICUBE_HAS_CRITIC
    int32_t satisfied, overturned;
#endif
#if CORTICUBE_TRAJECTORY
    int32_t outputs[CORTICUBE_TRAJECTORY]; /* in standard deviations from the training mean */
    int32_t trajectory[CORTICUBE_TRAJECTORY]; /* times CORTICUBE_TRAJECTORY_STEPS, in your own units */
#endif
} corticube_decision;

#include "rate_state.c"

/* All that changes. It holds no pointer, so a copy of its bytes goes on where the original stood, if the same
 * compiler built both. Apart from `model_id`, its fields are private. */
typedef struct {
    uint32_t model_id; /* before you use a saved one, check that this is CORTICUBE_MODEL_ID */
    int32_t fault;
#if CORTICUBE_TAKES_COUNTS
    corticube_rates rates;
#endif
    int32_t voltages[CORTICUBE_NEURONS];
#if CORTICUBE_PULSED
    uint8_t patterns[CORTICUBE_NEURONS + 1];
#define CORTICUBE_TRACE_SUMS (2 * (CORTICUBE_STATES + CORTICUBE_TRAJECTORY))
    int32_t sums[CORTICUBE_TRACE_SUMS], resting_sums[CORTICUBE_TRACE_SUMS];
#else
    int32_t currents[CORTICUBE_NEURONS], arriving[CORTICUBE_NEURONS], fed[CORTICUBE_NEURONS];
    int16_t counts[CORTICUBE_NEURONS];
#endif
#if CORTICUBE_WAITING_INPUTS
    corticube_input waiting[CORTICUBE_WAITING_INPUTS];
#endif
#if CORTICUBE_LISTED_SYNAPSES
    int16_t weights[CORTICUBE_LISTED_SYNAPSES];
#endif
#if CORTICUBE_STDP
    uint8_t spike_traces[2][CORTICUBE_NEURONS];
    uint32_t streams[3][4];
#endif
    int16_t states[1 + CORTICUBE_HAS_CRITIC][CORTICUBE_RESERVOIR_SIZE];
#if CORTICUBE_STATES
    int64_t scores[CORTICUBE_STATES];
    int32_t predicted;
#endif
#if CORTICUBE_LEARNED_WORDS
    int32_t learned[CORTICUBE_LEARNED_WORDS];
#endif
} corticube_decoder;

#ifdef __cplusplus
extern "C" {
#endif

/* Sets it to the model as it was exported. Call this first. */
void corticube_start(corticube_decoder *decoder);

/* After a gap in the signal, such as between trials. It keeps what the readouts have learned, and the units' rates. */
void corticube_restart(corticube_decoder *decoder);

/* Once a block, with CORTICUBE_INPUTS inputs. */
void corticube_decode(corticube_decoder *decoder, const corticube_input *inputs, int32_t options,
                      corticube_decision *decision);

#if CORTICUBE_TAKES_COUNTS
/* Whether the unit at this place among the inputs has fallen silent, so that its rate is not followed now. */
int corticube_unit_is_lost(const corticube_decoder *decoder, int32_t unit);
#endif

#if CORTICUBE_LEARNED_WORDS
/* After corticube_decode: the readouts learn that block's labels by RLS. `targets` are scaled as the outputs are, or
 * NULL. `state` and `satisfied`, which is 0 or 1, may each be CORTICUBE_UNKNOWN. */
void corticube_teach(corticube_decoder *decoder, const int32_t *targets, int32_t state, int32_t satisfied);

#if CORTICUBE_TRAJECTORY
/* The target for one of the trajectory's values, which is scaled as in a decision. */
int32_t corticube_target(int32_t index, int32_t value);
#endif
#endif

#ifdef __cplusplus
}
#endif

#endif
