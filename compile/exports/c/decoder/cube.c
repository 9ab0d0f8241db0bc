/* A cube of LIF neurons whose spikes are counted. The quantiser has made sure that no current can overflow. */

#if CORTICUBE_LISTED_SYNAPSES
#include "plasticity.c"
#else
static void start_cube(corticube_decoder *d) { (void)d; }

static void pass_on(corticube_decoder *d, const neuron *fired, int32_t count) {
    for (int32_t i = 0; i < count; i++) deliver(&recurrent, fired[i], 2, d->arriving);
}
#endif

static void feed(corticube_decoder *d, const corticube_input *inputs) {
    for (int32_t cell = 0; cell < CORTICUBE_NEURONS; cell++) d->fed[cell] = usually_fed[cell];
    receive(d, inputs, d->fed);
}

APART void run_step(corticube_decoder *d) {
    neuron fired[CORTICUBE_NEURONS];
    int32_t count = 0;
    for (int32_t cell = 0; cell < CORTICUBE_NEURONS; cell++) {
        int32_t current =
            decayed(d->currents[cell], CURRENT_KEPT) + (d->arriving[cell] + d->fed[cell]) * (1 << LIF_SHIFT);
        int32_t voltage = decayed(d->voltages[cell], VOLTAGE_KEPT) + biases[cell] + current;
        if (voltage > THRESHOLD) voltage = 0, fired[count++] = (neuron)cell, d->counts[cell]++;
        d->currents[cell] = current;
        d->voltages[cell] = voltage < -VOLTAGE_MAX ? -VOLTAGE_MAX : voltage;
        d->arriving[cell] = 0;
    }
    pass_on(d, fired, count);
}

/* Gives the counts less their baseline. Spikes after COUNTED_STEPS count toward the next block. */
static void run_cube(corticube_decoder *d, const corticube_input *inputs, int16_t *counts) {
    for (int32_t step = 0; step < STEPS; step++) {
#if CORTICUBE_WAITING_INPUTS
        feed(d,
             step < INPUT_DELAY_STEPS ? d->waiting + step * FEATURES : inputs + (step - INPUT_DELAY_STEPS) * FEATURES);
#else
        if (step == INPUT_DELAY_STEPS) feed(d, inputs);
#endif
        run_step(d);
        if (step + 1 != COUNTED_STEPS) continue;
        for (int32_t cell = 0; cell < COUNTED_NEURONS; cell++)
            counts[cell] = (int16_t)(d->counts[cell] - count_baselines[cell]);
        for (int32_t cell = 0; cell < CORTICUBE_NEURONS; cell++) d->counts[cell] = 0;
    }
#if CORTICUBE_WAITING_INPUTS
    for (int32_t i = 0; i < CORTICUBE_WAITING_INPUTS; i++)
        d->waiting[i] = inputs[CORTICUBE_INPUTS - CORTICUBE_WAITING_INPUTS + i];
#endif
}
