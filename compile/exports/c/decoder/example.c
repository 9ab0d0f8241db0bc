/* Written by corticube. Reads a line of inputs for each block, and prints a line: the trajectory's values, and then the
 * state's name if there are states. Faults go to the error output.
 *
 * If the readouts learn, a line may go on with its labels: the trajectory's true values, then the state's number. */
#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "corticube_decoder.h"

#define LABELS (CORTICUBE_LEARNED_WORDS ? CORTICUBE_TRAJECTORY + (CORTICUBE_STATES > 0) : 0)

static corticube_decoder decoder;
static double numbers[CORTICUBE_INPUTS + LABELS];
static long line;

static int is_separator(int character) { return character == ',' || isspace(character); }

/* Returns how many numbers the next line has, or -1 at the end. */
static int read_line(void) {
    int count = 0, next = getchar();
    if (next == EOF) return -1;
    for (line++; next != '\n' && next != EOF;) {
        char word[64], *end;
        size_t length = 0;
        for (; next != EOF && !is_separator(next) && length + 1 < sizeof word; next = getchar())
            word[length++] = (char)next;
        if (!length) {
            next = getchar();
            continue;
        }
        word[length] = 0;
        double number = strtod(word, &end);
        if (*end) {
            fprintf(stderr, "Line %ld: \"%s\" is no number. Give numbers alone, with spaces or commas between.\n", line,
                    word);
            exit(2);
        }
        if (count < CORTICUBE_INPUTS + LABELS) numbers[count] = number;
        count++;
    }
    return count;
}

/* An input that is NaN keeps its last value, and marks the block. Returns the options for corticube_decode. */
static int32_t take_inputs(corticube_input *inputs) {
    static int warned;
    int32_t options = 0;
    for (int i = 0; i < CORTICUBE_INPUTS; i++) {
        double steps = numbers[i] / CORTICUBE_INPUT_STEP,
               whole = fmax(fmin(floor(steps + 0.5), CORTICUBE_INPUT_MAX), CORTICUBE_INPUT_MIN);
        if (!isfinite(steps)) {
            options = CORTICUBE_SUSPECT;
            continue;
        }
        if (fabs(steps - whole) > (CORTICUBE_INPUT_IS_WHOLE ? 0.01 : 0.5) && !warned) {
            fprintf(stderr,
                    "Line %ld: %g is taken as %g, the nearest input that there is. Later ones are not reported.\n",
                    line, numbers[i], whole * CORTICUBE_INPUT_STEP);
            warned = 1;
        }
        inputs[i] = (corticube_input)whole;
    }
    return options;
}

static void print(const corticube_decision *decision) {
    static const char *const faults[] = {"sound again", "silent, wholly or in part, or stuck", "a burst",
                                         "on another scale", "marked as faulty"};
    static int32_t fault;
    if (decision->fault != fault)
        fprintf(stderr, "Line %ld: the signal is %s.\n", line, faults[fault = decision->fault]);
#if CORTICUBE_TRAJECTORY
    static const double steps[] = CORTICUBE_TRAJECTORY_STEPS;
    for (int i = 0; i < CORTICUBE_TRAJECTORY; i++) printf(i ? " %.10g" : "%.10g", decision->trajectory[i] * steps[i]);
#endif
#if CORTICUBE_STATES
    static const char *const names[] = CORTICUBE_STATE_NAMES;
    printf(CORTICUBE_TRAJECTORY ? " %s" : "%s", names[decision->state]);
#endif
    printf("\n");
    fflush(stdout);
}

#if CORTICUBE_LEARNED_WORDS
/* A label that is NaN is unknown. */
static void teach(const double *labels) {
    const int32_t *given = NULL;
    int32_t state = CORTICUBE_UNKNOWN;
#if CORTICUBE_TRAJECTORY
    static const double centres[] = CORTICUBE_TRAJECTORY_CENTRES, spreads[] = CORTICUBE_TRAJECTORY_SPREADS;
    int32_t targets[CORTICUBE_TRAJECTORY];
    given = targets;
    for (int i = 0; i < CORTICUBE_TRAJECTORY; i++) {
        double target = rint(ldexp((labels[i] - centres[i]) / spreads[i], CORTICUBE_OUTPUT_BITS));
        if (!isfinite(target)) given = NULL;
        else if (fabs(target) <= INT32_MAX) targets[i] = (int32_t)target;
        else
            fprintf(stderr, "Line %ld: the label %g is far from any in training. Check its unit.\n", line, labels[i]),
                exit(2);
    }
#endif
#if CORTICUBE_STATES
    double label = labels[CORTICUBE_TRAJECTORY];
    if (label >= 0 && label < CORTICUBE_STATES && floor(label) == label) state = (int32_t)label;
    else if (!isnan(label))
        fprintf(stderr, "Line %ld: there is no state %g. Give 0 to %d, or nan.\n", line, label, CORTICUBE_STATES - 1),
            exit(2);
#endif
    corticube_teach(&decoder, given, state, CORTICUBE_UNKNOWN);
}
#endif

int main(void) {
    static corticube_input inputs[CORTICUBE_INPUTS];
    corticube_decision decision;
    corticube_start(&decoder);
    for (int count; (count = read_line()) >= 0;) {
        if (!count) continue;
        if (count != CORTICUBE_INPUTS && count != CORTICUBE_INPUTS + LABELS) {
            fprintf(stderr, "Line %ld has %d numbers. Give %d inputs, and %d labels or none.\n", line, count,
                    CORTICUBE_INPUTS, LABELS);
            return 2;
        }
        corticube_decode(&decoder, inputs, take_inputs(inputs), &decision);
        print(&decision);
#if CORTICUBE_LEARNED_WORDS
        if (count > CORTICUBE_INPUTS) teach(numbers + CORTICUBE_INPUTS);
#endif
    }
    return 0;
}
