/* A gateway between the host and the neuron cores. compile/gateways.py describes its messages, and the names in
 * capitals are made from that description. The arrays `request` and `heard` come before this file. */

static int32_t step, lines[WIDEST_PORT];

#if TAPPED
/* Keeps this step's part of a field, which comes over `width` lines from `first_step` on. */
static void keep(int32_t width, int32_t first_step, int32_t *field, int32_t size) {
    int32_t done = (step - first_step) * width;
    for (int32_t i = 0; done >= 0 && i < width && done + i < size; i++) field[done + i] = payload(lines[i]);
}
#endif

static void answer(runState *run) {
#if LEARNS
    for (int32_t index = 0; index < CORTICUBE_READOUTS; index++)
        *saturations_of[index] = corticube_readouts[index].saturations;
#endif
#if ANSWER_WORDS
    SEND(answer_out, heard);
#endif
    (void)run;
}

/* A request brings what is to be learned from the block before, since that can depend on its outputs. */
static void await_block(runState *run) {
#if LEARNS
    for (;;) {
        RECEIVE(request_in, request);
        for (int32_t index = 0; index < CORTICUBE_READOUTS; index++)
            learn(&corticube_readouts[index], target_of[index], credit_of[index]);
        if (*REQUEST_COMMAND != REPORT) return;
        answer(run);
        SEND(report_out, learned);
    }
#elif REQUEST_WORDS
    RECEIVE(request_in, request);
#endif
    (void)run;
}

#ifdef REQUEST_ACTION
static int32_t answered_early;

/* A head start is whole steps of the outputs, and a rank that stands for the fraction beyond them. */
static int32_t state_ahead(void) {
    int32_t best = 0;
    for (int32_t state = 1; state < STATES; state++) {
        int64_t lead = (int64_t)HEARD_STATE_OUTPUTS[state] - HEARD_STATE_OUTPUTS[best] +
                       REQUEST_HEAD_STARTS[state] - REQUEST_HEAD_STARTS[best];
        if (lead > 0 || (lead == 0 && REQUEST_RANKS[state] > REQUEST_RANKS[best])) best = state;
    }
    return best;
}

/* The critic's inputs: the actor's, and the action. */
static void fill_lines(runState *run) {
    answered_early = *REQUEST_COMMAND == ASK;
    if (answered_early) {
        answer(run);
        RECEIVE(request_in, request);
    }
    int32_t best = state_ahead();
    for (int32_t i = 0; i < FEED_WIDTH - STATES; i++) lines[i] = HEARD_INPUTS[i];
    for (int32_t state = 0; state < STATES; state++) {
        HEARD_ACTION[state] = *REQUEST_COMMAND == GIVEN || state == best ? REQUEST_ACTION[state] : 0;
        lines[FEED_WIDTH - STATES + state] = HEARD_ACTION[state];
    }
}
#else
static const int32_t answered_early = 0;
#endif

#ifdef REQUEST_CURRENTS
static void fill_lines(runState *run) {
    (void)run;
    for (int32_t i = 0; i < FEED_WIDTH; i++) lines[i] = REQUEST_CURRENTS[(step - FEED_STEP) * FEED_WIDTH + i];
}
#endif

/* It sends before it receives, so nothing that it sends depends on the spikes of the same step. */
void run_spk(runState *run) {
    if (step == 0) await_block(run);
#ifdef FEED_WIDTH
    if (step >= FEED_STEP && step < FEED_STEP + FEED_STEPS)
        fill_lines(run);
    else
        for (int32_t i = 0; i < FEED_WIDTH; i++) lines[i] = 0;
    SEND(feed_out, lines);
#endif
    LISTEN;
#if defined(CORTICUBE_READOUTS) && defined(HEARD_INPUTS)
    if (step == OUTPUT_STEP) decide(HEARD_STATE, HEARD_INPUTS, outputs_of);
#elif defined(CORTICUBE_READOUTS)
    if (step == OUTPUT_STEP) decide(HEARD_STATE, 0, outputs_of);
#endif
    if (step == PERIOD - 1 && !answered_early) answer(run);
    step = (step + 1) % PERIOD;
}
