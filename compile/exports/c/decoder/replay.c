/* Written by corticube. Holds the decoder against what the `fixed` backend decided: ./replay < replay.txt
 *
 * The file gives the number of blocks, and by how much each word of a decision may differ. A line for each block then
 * has whether to restart, the options, the inputs, the decision, and the labels. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "corticube_decoder.h"

#define WORDS (sizeof(corticube_decision) / sizeof(int32_t))

static long block;

static int32_t next(void) {
    long value;
    if (scanf("%ld", &value) != 1) {
        fprintf(stderr, "The vectors end early, in block %ld.\n", block);
        exit(2);
    }
    return (int32_t)value;
}

int main(void) {
    static corticube_decoder decoder;
    static corticube_input inputs[CORTICUBE_INPUTS];
    int32_t slack[WORDS], words[WORDS], targets[CORTICUBE_TRAJECTORY + 1];
    long blocks = next();
    for (size_t i = 0; i < WORDS; i++) slack[i] = next();
    corticube_start(&decoder);
    for (block = 0; block < blocks; block++) {
        corticube_decision decision;
        if (next()) corticube_restart(&decoder);
        int32_t options = next();
        for (int i = 0; i < CORTICUBE_INPUTS; i++) inputs[i] = (corticube_input)next();
        corticube_decode(&decoder, inputs, options, &decision);
        memcpy(words, &decision, sizeof words);
        for (size_t i = 0; i < WORDS; i++) {
            int32_t wanted = next();
            if (llabs((long long)words[i] - wanted) <= slack[i]) continue;
            printf("FAILED in block %ld: word %d of the decision is %ld, not %ld.\n", block, (int)i, (long)words[i],
                   (long)wanted);
            return 1;
        }
        int32_t state = next(), satisfied = next(), has_targets = next();
        for (int i = 0; has_targets && i < CORTICUBE_TRAJECTORY; i++) targets[i] = next();
#if CORTICUBE_LEARNED_WORDS
        corticube_teach(&decoder, has_targets ? targets : NULL, state, satisfied);
#else
        (void)state, (void)satisfied, (void)targets;
#endif
    }
    printf("The decoder equals `fixed` in all %ld blocks.\n", blocks);
    return 0;
}
