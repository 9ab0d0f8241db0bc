/* Follows each unit's rate, and notices a failed array. A word is a count with COUNT_BITS below the point; means and
 * spreads have MEAN_BITS, and ratios GAIN_BITS. Blocks make up windows, and windows an epoch, which updates the rates. */

#define UNITY (1 << GAIN_BITS)
#define FINER (MEAN_BITS - COUNT_BITS)
#define EPOCH_BLOCKS (WINDOWS * WINDOW_BLOCKS)

/* A unit's sums are of amounts, which are whole counts where that saves room, and words otherwise. */
#if CORTICUBE_INPUT_MAX == 255
#define AMOUNT (1 << COUNT_BITS)
#define WINDOW_MASK 0x3fffu /* never cuts; it shows the compiler that a sum fits its field */
typedef int32_t carried;
typedef uint32_t unsigned_carried;
typedef uint16_t epoch_sum;
typedef uint32_t epoch_squares;
INLINED uint32_t amount_of(corticube_input input) { return input; }
#else
#define AMOUNT 1
#define WINDOW_MASK 0xffffffffu
typedef int64_t carried;
typedef uint64_t unsigned_carried;
typedef uint32_t epoch_sum;
typedef uint64_t epoch_squares;
INLINED uint32_t amount_of(corticube_input input) {
    return (uint32_t)least(round_shift(input * WORD_GAIN, WORD_GAIN_BITS), LARGEST_COUNT);
}
#endif

/* In digits of a byte, or of a bit for a large divisor. A compiler's helper for this takes over a kilobyte of flash. */
SELDOM uint64_t long_division(uint64_t value, uint64_t divisor) {
    int digit_bits = divisor >> 24 ? 1 : 8;
    uint64_t rest = 0;
    ROLLED
    for (int bits = 0; bits < 64; bits += digit_bits) {
        rest = rest << digit_bits | (uint32_t)(value >> 32) >> (32 - digit_bits);
        uint32_t digit = digit_bits == 1 ? rest >= divisor : (uint32_t)rest / (uint32_t)divisor;
        rest -= digit * divisor;
        value = value << digit_bits | digit;
    }
    return value;
}

/* Rounded down, for a divisor above 0. A 32-bit processor has an instruction for the first case alone. */
APART int64_t quotient(int64_t value, int64_t divisor) {
    if (!((uint64_t)(value | divisor) >> 32)) return (uint32_t)value / (uint32_t)divisor;
    return value >= 0 ? (int64_t)long_division((uint64_t)value, (uint64_t)divisor)
                      : -1 - (int64_t)long_division((uint64_t)(-1 - value), (uint64_t)divisor);
}

/* Rounded down, by Newton's method. Both arguments are above 0. */
INLINED int64_t root_near(int64_t value, int64_t guess) {
    int64_t root = INT64_MAX;
    for (int64_t next = (guess + quotient(value, guess)) >> 1; next < root; next = (root + quotient(value, root)) >> 1)
        root = next;
    return root;
}

/* To save room, a unit's presence is kept in the lowest three bits of its offset. */
INLINED carried offset_of(const corticube_unit *unit) { return unit->offset_and_presence >> 3; }

INLINED int32_t presence_of(const corticube_unit *unit) { return (int32_t)(unit->offset_and_presence & 7); }

INLINED void set_presence(corticube_unit *unit, int32_t presence) {
    unit->offset_and_presence = (unit->offset_and_presence & ~7) | presence;
}

/* Whether it is LOST or GONE, which share this bit. */
INLINED int is_away(const corticube_unit *unit) { return presence_of(unit) & LOST; }

/* Every block needs a unit's offset, and only an epoch its mean. To save room the mean is worked back from the offset,
 * and what that leaves open is kept in the top bits of `squares`. */
#define REST_PLACE (8 * sizeof(epoch_squares) - 8)

INLINED int32_t least_mean(const corticube_unit *unit, int32_t i) {
    return (int32_t)quotient((int64_t)(units_constants[i].trained_mean - offset_of(unit)) * UNITY, unit->gain);
}

APART int32_t mean_of(const corticube_unit *unit, int32_t i) {
    return least_mean(unit, i) + (int32_t)(unit->squares >> REST_PLACE);
}

INLINED int64_t squares_of(const corticube_unit *unit) { return (int64_t)(unit->squares << 8 >> 8) * AMOUNT * AMOUNT; }

INLINED int64_t gained(int64_t value, const corticube_unit *unit) { return value * unit->gain >> GAIN_BITS; }

/* A unit's `window` counts the windows of its silence. Once it fires, that is its window's sum plus FIRED. */
#define FIRED (MOST_SILENT_WINDOWS + 1u)

/* With the gain already set. */
SELDOM void start_epoch(corticube_rates *rates, int32_t i, int32_t mean) {
    corticube_unit *unit = rates->units + i;
    unit->offset_and_presence = (carried)(units_constants[i].trained_mean - gained(mean, unit)) * 8 + presence_of(unit);
    unit->squares = (epoch_squares)(mean - least_mean(unit, i)) << REST_PLACE;
    unit->sum = 0;
    if (presence_of(unit) != GONE) rates->usual += mean;
}

static void start_rates(corticube_rates *rates) {
    ROLLED
    for (int32_t i = 0; i < CORTICUBE_INPUTS; i++) {
        rates->units[i].carry = DEEPEST_DEBT;
#if STARTS_AS_TRAINED
        rates->units[i].gain = UNITY;
        start_epoch(rates, i, units_constants[i].trained_mean);
#else
        rates->units[i].gain = first_gains[i];
        start_epoch(rates, i, first_means[i]);
#endif
    }
    rates->epochs = MEMORY_EPOCHS;
    rates->liveliness = FIRST_LIVELINESS;
}

/* Of a block with many spikes: whether two units in three are high, or it has far too many, or in coarse steps. */
SELDOM int is_burst(const corticube_rates *rates, const corticube_input *inputs, int64_t spikes, int64_t many) {
    int32_t high = 0, fewest = LARGEST_COUNT;
    ROLLED
    for (int32_t i = 0; i < CORTICUBE_INPUTS; i++) {
        int32_t word = (int32_t)amount_of(inputs[i]) * AMOUNT;
        high += (int64_t)((word << FINER) - mean_of(rates->units + i, i)) * rates->units[i].gain >
                (int64_t)trained_spreads[i] * 2 * UNITY;
        if (word && word < fewest) fewest = word;
    }
    int64_t beyond_chance = spikes - MISSED_SPIKES / 2;
    return fewest >= COARSE || beyond_chance > 2 * many || (beyond_chance > many && 3 * high >= 2 * CORTICUBE_INPUTS);
}

/* Of a block that repeats the one before: whether it holds more than chance repeats. */
SELDOM int is_stuck(int32_t repeats, const corticube_input *inputs) {
    int32_t fired = 0;
    ROLLED
    for (int32_t i = 0; i < CORTICUBE_INPUTS; i++) fired += amount_of(inputs[i]) != 0;
    return (int64_t)repeats * fired >= REPEATED_COUNTS;
}

APART int32_t find_fault(corticube_rates *rates, const corticube_input *inputs) {
    uint32_t total = 0, fingerprint = 0;
    UNROLLED(9)
    for (int32_t i = 0; i < CORTICUBE_INPUTS; i++) {
        total += amount_of(inputs[i]);
        fingerprint = fingerprint * FINGERPRINT_FACTOR + amount_of(inputs[i]);
    }
    fingerprint *= AMOUNT;
    int64_t spikes = (int64_t)total * AMOUNT << FINER;
    int64_t usual = least(most(rates->usual, CALIBRATED_TOTAL / 2), (int64_t)4 * CALIBRATED_TOTAL);
    int64_t many = usual * BURST_RATIO >> GAIN_BITS;
    int32_t fault = CORTICUBE_SOUND;
    int quiet = spikes * UNITY < usual * QUIET_RATIO, repeated = fingerprint == rates->fingerprint;
    /* The runs stop growing where more makes no difference. */
    rates->quiet_run = quiet ? within(rates->quiet_run + 1, 0, QUIET_BLOCKS + MISSED_SPIKES) : 0;
    rates->repeats = repeated ? within(rates->repeats + 1, 0, STUCK_BLOCKS + REPEATED_COUNTS) : 0;
    rates->fingerprint = fingerprint;
    if (rates->quiet_run >= QUIET_BLOCKS && rates->quiet_run * usual >= MISSED_SPIKES) fault = CORTICUBE_SILENT;
    else if (spikes > many && is_burst(rates, inputs, spikes, many)) fault = CORTICUBE_BURST;
    if (!total) return fault; /* an empty block is empty at any scale */
    rates->far_run = fault ? within(rates->far_run + 1, 0, FAR_BLOCKS) : 0;
    if (rates->far_run == FAR_BLOCKS) return CORTICUBE_OTHER_SCALE;
    if (!fault && rates->repeats >= STUCK_BLOCKS && is_stuck(rates->repeats, inputs)) return CORTICUBE_SILENT;
    return fault;
}

INLINED int64_t squared(int64_t value) { return value * value; }

#include "losses.c"

APART void end_window(corticube_rates *rates) {
    int64_t between = rates->between;
    epoch_squares heard = 0;
    int32_t suspects = 0;
    ROLLED
    for (corticube_unit *unit = rates->units; unit != rates->units + CORTICUBE_INPUTS; unit++) {
        IN_REGISTER(unit);
        if (USUALLY(unit->window >= FIRED)) {
            uint32_t amounts = unit->window - FIRED;
            between += squared((carried)amounts * unit->gain / (UNITY / AMOUNT));
            heard += amounts;
            unit->sum = (epoch_sum)(unit->sum + amounts);
            unit->window = 0;
            if (is_away(unit)) see_if_back(rates, unit, amounts);
        } else {
            if (unit->window < MOST_SILENT_WINDOWS) unit->window++;
            suspects += may_be_overdue(unit, (int32_t)(unit - rates->units));
        }
    }
    rates->between = between;
    uint32_t windows = (uint32_t)rates->blocks / WINDOW_BLOCKS;
    if (windows % TELLING_WINDOWS == 0) judge_rates(rates, windows);
    if (suspects >= FEWEST_LOST_UNITS || rates->in_loss || rates->touched) watch_for_loss(rates, heard);
}

INLINED int32_t epoch_mean(const corticube_unit *unit) {
    return (int32_t)quotient((int64_t)unit->sum * AMOUNT << FINER, EPOCH_BLOCKS);
}

/* Sets the gain, and returns the mean. Variances have 24 bits below the point. */
SELDOM int32_t update_unit(corticube_unit *unit, int32_t old_mean, int64_t trained_spread, int32_t rate, int resting) {
    int32_t mean = epoch_mean(unit), away = mean - old_mean;
    int64_t spread = quotient(trained_spread << GAIN_BITS, unit->gain), before = squared(spread) >> 8;
    int64_t seen = quotient(squares_of(unit) << 8, EPOCH_BLOCKS) * 256 - (squared(mean) >> 8);
    int64_t variance =
        before + ((seen + ((squared(away) >> 8) * (UNITY - rate) >> GAIN_BITS) - before) * rate >> GAIN_BITS);
    int64_t root = most(root_near(most(variance, 1), spread >> 4) << 4, LEAST_SPREAD);
    int64_t wanted = least(most(quotient(trained_spread << GAIN_BITS, root), LEAST_GAIN), MOST_GAIN);
    if (!resting || wanted < unit->gain) unit->gain = (uint16_t)wanted; /* a rest's noise is not scaled up */
    return old_mean + (int32_t)((int64_t)away * rate >> GAIN_BITS);
}

/* The variance between the epoch's windows over that within them. At rest it is about 1. */
SELDOM int32_t epoch_liveliness(const corticube_rates *rates) {
    int64_t all_squares = 0, of_means = 0, windows = quotient(rates->between, WINDOW_BLOCKS);
    ROLLED
    for (const corticube_unit *unit = rates->units; unit < rates->units + CORTICUBE_INPUTS; unit++) {
        all_squares += gained(gained(squares_of(unit), unit), unit);
        of_means += squared(gained((int64_t)unit->sum * AMOUNT, unit));
    }
    int64_t between = quotient(windows - quotient(of_means, EPOCH_BLOCKS), WINDOWS - 1);
    int64_t inside = most(quotient(all_squares - windows, EPOCH_BLOCKS - WINDOWS), 1);
    return (int32_t)most(least(quotient(between * UNITY, inside), (int64_t)2 * rates->liveliness), 0);
}

/* What is further off than any epoch of training is another day, and is taken at once. */
SELDOM int32_t rate_of_a_step(const corticube_rates *rates) {
    int32_t distance = 0;
    ROLLED
    for (int32_t i = 0; i < CORTICUBE_INPUTS; i++) {
        if (!is_followed(rates->units + i, i)) continue;
        int32_t away = epoch_mean(rates->units + i) - mean_of(rates->units + i, i);
        away = (int32_t)least(quotient((int64_t)(away < 0 ? -away : away) * rates->units[i].gain, trained_spreads[i]),
                              LARGEST_STEP);
        distance += within(away * away >> GAIN_BITS, 0, LARGEST_STEP);
    }
    return within(UNITY - USUAL_STEP * UNITY / within(distance / CORTICUBE_INPUTS, 1, LARGEST_STEP), 0, UNITY);
}

SELDOM void end_epoch(corticube_rates *rates) {
    settle_loss(rates);
    int32_t liveliness = epoch_liveliness(rates), rate = rate_of_a_step(rates);
    int resting = liveliness < LEAST_LIVELINESS || liveliness < (UNITY + rates->liveliness) / 2;
    if (!resting) {
        rates->epochs += rates->epochs < MEMORY_EPOCHS;
        rate = within(rate, UNITY / rates->epochs, UNITY);
    }
    if (rate) {
        rates->epochs = within(rates->epochs, 0, UNITY / rate);
        rates->liveliness += (int32_t)((most(liveliness, UNITY) - rates->liveliness) * rate >> GAIN_BITS);
    }
    rates->usual = rates->between = rates->blocks = 0;
    ROLLED
    for (int32_t i = 0; i < CORTICUBE_INPUTS; i++) {
        corticube_unit *unit = rates->units + i;
        int32_t mean = mean_of(unit, i);
        if (is_followed(unit, i)) {
            if (rate) mean = update_unit(unit, mean, trained_spreads[i], rate, resting);
        } else if (presence_of(unit) == RETURNED) {
            /* One that gave only stray spikes is nearly silent, which is taken at once. */
            int nearly_silent = unit->window && excess(RETURN_SHARE * (int64_t)unit->sum, 1, unit, i) <= 0;
            set_presence(unit, nearly_silent ? WEAK : UNHEARD);
            if (nearly_silent) mean = update_unit(unit, mean, trained_spreads[i], UNITY, 0);
        } else if (!resting && presence_of(unit) <= PRESENT && unit->window == MOST_SILENT_WINDOWS) {
            set_presence(unit, GONE);
        }
        start_epoch(rates, i, mean);
    }
}

/* How many steps the unit would have sent in training, if this block adds `more`. A silent one waits for a whole step,
 * and any other rounds to the nearest. The rest is carried on, and kept above the lowest that it can be. */
INLINED uint32_t followed(corticube_unit *unit, carried more, int silent) {
    const int32_t shift = MEAN_BITS - OUTPUT_BITS;
    carried carry = (carried)unit->carry + more;
    carried steps = (carry + (silent ? 0 : (1 << shift) / 2) - DEEPEST_DEBT) >> shift;
    if (steps < 0) steps = 0;
    carry -= steps << shift;
    if (carry < 0) carry = 0;
    unit->carry = (uint32_t)carry & 0x3ffff;
    return (uint32_t)steps;
}

/* The same for a silent unit, which usually sends nothing. */
INLINED uint32_t followed_in_silence(corticube_unit *unit, carried more) {
    const int32_t shift = MEAN_BITS - OUTPUT_BITS;
    unsigned_carried carry = (unsigned_carried)((carried)unit->carry + more);
    if (!USUALLY(carry >> shift <= (unsigned_carried)DEEPEST_DEBT >> shift)) return followed(unit, more, 1);
    unit->carry = (unit->carry + (uint32_t)more) & 0x3ffff;
    return 0;
}

INLINED int32_t level_of(const unit_constants *own, uint32_t steps) {
    return (int32_t)level_table[own->first_level + (steps < own->most_steps ? steps : own->most_steps)];
}

INLINED carried when_firing(const corticube_unit *unit, uint32_t amount) {
    return (carried)unit->gain * (carried)amount * AMOUNT + offset_of(unit);
}

/* A unit that is lost or gone gives its usual count while it is silent. */
INLINED carried when_silent(const corticube_unit *unit, const unit_constants *own) {
    return is_away(unit) ? own->trained_mean : offset_of(unit);
}

APART void send_sound(corticube_rates *rates, const corticube_input *inputs, int32_t *sums) {
    corticube_unit *unit = rates->units;
    const unit_constants *own = units_constants;
    ROLLED
    for (int32_t i = 0; i < CORTICUBE_INPUTS; i++, unit++, own++) {
        uint32_t amount = amount_of(inputs[i]), steps = inputs[i];
        if (amount) {
            uint32_t window = (unit->window < FIRED ? FIRED : unit->window) + amount;
            if (FOLLOWS) steps = followed(unit, when_firing(unit, amount), 0);
            unit->window = window & WINDOW_MASK;
            unit->squares += amount * amount;
        } else if (FOLLOWS) {
            steps = followed_in_silence(unit, when_silent(unit, own));
        }
        if (steps != own->usual_steps) send(i, level_of(own, steps), sums);
    }
}

/* A faulty block gives the usual counts, so that the network is ready when the signal is. A marked one gives its own. */
SELDOM void send_faulty(corticube_rates *rates, const corticube_input *inputs, int marked, int32_t *sums) {
    ROLLED
    for (int32_t i = 0; i < CORTICUBE_INPUTS; i++) {
        corticube_unit *unit = rates->units + i;
        const unit_constants *own = units_constants + i;
        uint32_t amount = amount_of(inputs[i]);
        carried more = own->trained_mean;
        if (marked) more = amount ? when_firing(unit, amount) : when_silent(unit, own);
        send_seldom(i, level_of(own, FOLLOWS ? followed(unit, more, !amount) : inputs[i]), sums);
    }
}

/* Sends each unit's level, less its usual one, toward `sums`. Returns the block's fault. */
INLINED int32_t receive_counts(corticube_rates *rates, const corticube_input *inputs, int32_t fault, int32_t *sums) {
    if (!fault) fault = find_fault(rates, inputs);
    if (fault) {
        send_faulty(rates, inputs, fault == CORTICUBE_MARKED, sums);
        return fault;
    }
    send_sound(rates, inputs, sums);
    if (++rates->blocks % WINDOW_BLOCKS == 0) end_window(rates);
    if (rates->blocks == EPOCH_BLOCKS) end_epoch(rates);
    return rates->in_loss ? CORTICUBE_SILENT : CORTICUBE_SOUND;
}
