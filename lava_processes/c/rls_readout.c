/* RLSReadout on an embedded core, port for port. */

void run_spk(runState *run) {
    static int32_t step, state[STATE], arriving[INPUTS], inputs[INPUTS];
    static int32_t outputs[OUTPUTS], target[OUTPUTS + 2], credit[OUTPUTS + 2];
    static int32_t *const all_outputs[] = {outputs};
    RECEIVE(state_in, state);
    RECEIVE(inputs_in, arriving);
    for (int32_t i = 0; i < STATE; i++) state[i] = payload(state[i]);
    for (int32_t i = 0; i < INPUTS; i++) inputs[i] = payload(inputs[i] + payload(arriving[i]));
    for (int32_t i = 0; i < OUTPUTS; i++) outputs[i] = 0;
    if (step == PHASE) {
        decide(state, inputs, all_outputs);
        for (int32_t i = 0; i < INPUTS; i++) inputs[i] = 0;
    }
    SEND(outputs_out, outputs);
    RECEIVE(target_in, target);
    RECEIVE(credit_in, credit);
    learn(corticube_readouts, target, credit);
    step = (step + 1) % PERIOD;
}
