/* Runs the test vectors. This file alone needs the C library:
 *     cc -O2 corticube.c model.c check.c -o check && ./check < vectors.txt */
#include <stdio.h>
#include <stdlib.h>

#include "corticube.h"

static long block;

static int32_t next(void) {
    long value;
    if (scanf("%ld", &value) != 1) {
        fprintf(stderr, "The vectors end early, in block %ld.\n", block);
        exit(2);
    }
    return (int32_t)value;
}

static void expect(const char *what, long unit, int32_t found) {
    int32_t wanted = next();
    if (found != wanted) {
        printf("FAILED in block %ld: %s %ld is %ld, not %ld.\n", block, what, unit, (long)found, (long)wanted);
        exit(1);
    }
}

static void run_block(corticube_reservoir *reservoir) {
    int16_t inputs[CORTICUBE_MAX_INPUTS];
    int32_t values[CORTICUBE_MAX_OUTPUTS];
    for (int32_t i = 0; i < reservoir->inputs; i++) inputs[i] = (int16_t)next();
    corticube_advance(reservoir, inputs);
    for (int32_t i = 0; i < reservoir->size; i++) expect("state", i, reservoir->state[i]);
    for (corticube_readout *r = corticube_readouts; r < corticube_readouts + CORTICUBE_READOUTS; r++) {
        if (r->reservoir != reservoir) continue;
        corticube_predict(r, inputs, values);
        for (int32_t i = 0; i < r->outputs; i++) expect("output", i, values[i]);
        for (int32_t i = 0; i < r->outputs; i++) values[i] = next();
        corticube_learn(r, values, next());
        for (int32_t i = 0; i < r->outputs; i++) values[i] = next();
        corticube_reinforce(r, values, next());
    }
}

int main(void) {
    long blocks = next();
    for (block = 0; block < blocks; block++)
        for (int index = 0; index < CORTICUBE_RESERVOIRS; index++) run_block(&corticube_reservoirs[index]);
    for (corticube_readout *r = corticube_readouts; r < corticube_readouts + CORTICUBE_READOUTS; r++) {
        long features = r->reservoir->size + r->reservoir->inputs + 1;
        for (long i = 0; i < r->outputs * features; i++) expect("weight", i, r->weights[i]);
        for (long i = 0; i < features * (features + 1) / 2; i++) expect("factor entry", i, r->factor[i]);
    }
    printf("Every bit is equal over %ld learning blocks.\n", blocks);
    return 0;
}
