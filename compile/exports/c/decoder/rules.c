/* From the outputs to a decision, and from labels to updates. */

#if CORTICUBE_STATES
/* The state with the highest score, the first of equals, and not `but`. */
static int32_t best_state(const corticube_decoder *d, int32_t but) {
    int32_t best = but == 0;
    for (int32_t state = best + 1; state < CORTICUBE_STATES; state++)
        if (state != but && d->scores[state] > d->scores[best]) best = state;
    return best;
}

/* The smoothed scores have SCORE_EXTRA_BITS more than the outputs, and SCORES_KEPT has 31 below the point. */
static void decide_state(corticube_decoder *d, corticube_decision *decision) {
    for (int32_t state = 0; state < CORTICUBE_STATES; state++) {
        int64_t fresh = scaled(decision->scores[state], SCORE_EXTRA_BITS),
                lag = d->predicted < 0 ? 0 : d->scores[state] - fresh;
        d->scores[state] = fresh + (lag >> 31) * SCORES_KEPT + ((lag & INT32_MAX) * SCORES_KEPT >> 31);
        decision->scores[state] = (int32_t)round_shift(d->scores[state], SCORE_EXTRA_BITS);
    }
    int32_t best = best_state(d, CORTICUBE_UNKNOWN), present = d->predicted < 0 ? 0 : d->predicted;
    decision->state = d->predicted = d->scores[best] - d->scores[present] >= HYSTERESIS ? best : present;
}
#endif

#if CORTICUBE_HAS_CRITIC
/* `inputs` has room for the action after the counts. */
static void ask_critic(corticube_decoder *d, int16_t *inputs, int32_t options, corticube_decision *decision) {
    int32_t verdict[2];
    for (int32_t state = 0; state < CORTICUBE_STATES; state++)
        inputs[COUNTED_NEURONS + state] = state == d->predicted ? ACTION_AMPLITUDE : 0;
    run_reservoir(&critic, d->states[1], inputs);
    read_out(d, &satisfaction_readout, d->states[1], inputs, verdict);
    decision->satisfied = verdict[1] >= verdict[0];
    decision->overturned = options & CORTICUBE_FEEDBACK && (int64_t)verdict[0] - verdict[1] > OVERTURN_MARGIN;
    if (decision->overturned) decision->state = best_state(d, d->predicted);
}
#endif

#if CORTICUBE_TRAJECTORY
static void scale_trajectory(corticube_decision *decision) {
    for (int32_t i = 0; i < CORTICUBE_TRAJECTORY; i++) {
        int64_t moved = trajectory_gains[i] * within(decision->outputs[i], -FURTHEST_OUTPUT, FURTHEST_OUTPUT);
        decision->trajectory[i] = (int32_t)round_shift(trajectory_centres[i] + moved, TRAJECTORY_EXTRA_BITS);
    }
}
#endif

#if CORTICUBE_LEARNED_WORDS
#if CORTICUBE_TRAJECTORY
int32_t corticube_target(int32_t index, int32_t value) {
    int64_t target =
        round_divide(scaled(value, TRAJECTORY_EXTRA_BITS) - trajectory_centres[index], trajectory_gains[index]);
    return (int32_t)most(least(target, INT32_MAX), -INT32_MAX);
}
#endif

INLINED void teach_class(corticube_decoder *d, const readout *r, int32_t class_, const int32_t *roots) {
    int32_t targets[MOST_OUTPUTS];
    for (int32_t i = 0; i < r->shape.outputs; i++) targets[i] = (i == class_) << CORTICUBE_OUTPUT_BITS;
    teach(d, r, targets, roots[class_]);
}

void corticube_teach(corticube_decoder *d, const int32_t *targets, int32_t state, int32_t satisfied) {
    (void)targets, (void)state, (void)satisfied;
    if (d->fault) return;
#if CORTICUBE_TRAJECTORY
    if (targets) teach(d, &trajectory_readout, targets, 1 << CORTICUBE_ROOT_BITS);
#endif
#if CORTICUBE_STATES
    if (state >= 0 && state < CORTICUBE_STATES)
        teach_class(d, &state_readout, REVERTS && satisfied == 0 ? best_state(d, state) : state, state_roots);
#endif
#if CORTICUBE_HAS_CRITIC
    if (satisfied == 0 || satisfied == 1) teach_class(d, &satisfaction_readout, satisfied, satisfaction_roots);
#endif
}
#endif
