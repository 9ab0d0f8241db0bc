/* Notices that some of the units have fallen silent, so that their rates are not followed. All of this runs at the end
 * of a window, when a unit's `window` holds the windows for which it has been silent. */

/* By how much `amounts` exceed what the unit's running mean gives in so many windows. */
SELDOM int64_t excess(int64_t amounts, uint32_t windows, const corticube_unit *unit, int32_t i) {
    return (amounts * AMOUNT << FINER) - (int64_t)(windows * WINDOW_BLOCKS) * mean_of(unit, i);
}

SELDOM int is_followed(const corticube_unit *unit, int32_t i) {
    if (presence_of(unit) > PRESENT) return 0;
    return presence_of(unit) == WEAK || unit->window < WINDOWS || -excess(0, unit->window, unit, i) < ABSENT_SPIKES;
}

/* Needs no division for the unit's mean, and never misses one that is overdue. */
INLINED int may_be_overdue(const corticube_unit *unit, int32_t i) {
    carried above_gained_mean = units_constants[i].trained_mean - offset_of(unit) + 1;
    if (presence_of(unit) == GONE) return 0;
    int32_t silent_blocks = (int32_t)(unit->window * WINDOW_BLOCKS);
    return (int64_t)above_gained_mean * silent_blocks >= (OVERDUE_SPIKES / UNITY) * (int32_t)unit->gain;
}

SELDOM void see_if_back(corticube_rates *rates, corticube_unit *unit, uint32_t amounts) {
    int32_t i = (int32_t)(unit - rates->units);
    if (presence_of(unit) == LOST && excess(RETURN_SHARE * (int64_t)amounts, 1, unit, i) <= 0) return;
    set_presence(unit, RETURNED);
    rates->touched = 1;
}

/* Tells weak units from present ones, by the epoch's `windows` up to each one's last spike. */
SELDOM void judge_rates(corticube_rates *rates, uint32_t windows) {
    ROLLED
    for (int32_t i = 0; i < CORTICUBE_INPUTS; i++) {
        corticube_unit *unit = rates->units + i;
        if (presence_of(unit) > PRESENT || unit->window >= windows) continue;
        set_presence(unit, excess(2 * (int64_t)unit->sum, windows - unit->window, unit, i) >= 0 ? PRESENT : WEAK);
    }
}

/* Returns the unit's mean if it is lost or overdue, and else -1. */
SELDOM int32_t missing_mean(const corticube_unit *unit, int32_t i) {
    int32_t presence = presence_of(unit), mean = mean_of(unit, i);
    if (presence == LOST) return mean;
    if (presence == GONE || (presence != PRESENT && unit->window < TELLING_WINDOWS)) return -1;
    return (int64_t)(int32_t)(unit->window * WINDOW_BLOCKS) * mean >= OVERDUE_SPIKES ? mean : -1;
}

/* A running mean that its unit has not borne out counts for half. The largest does not count, since one noisy channel
 * can hold any share of the spikes. And in a rest the other units slow down too. */
SELDOM void watch_for_loss(corticube_rates *rates, epoch_squares heard) {
    int64_t of_the_others = rates->usual, weights = 0;
    int32_t missing_units = 0, largest_weight = 0;
    ROLLED
    for (int32_t i = 0; i < CORTICUBE_INPUTS; i++) {
        int32_t mean = missing_mean(rates->units + i, i), presence = presence_of(rates->units + i);
        if (mean < 0) continue;
        int32_t weight = presence == PRESENT || presence == LOST ? mean : mean >> 1;
        if (weight > largest_weight) largest_weight = weight;
        of_the_others -= mean;
        weights += weight;
        missing_units++;
    }
    int others_go_on = rates->in_loss || 2 * ((int64_t)heard * AMOUNT << FINER) >= WINDOW_BLOCKS * of_the_others;
    int large_share = (weights - largest_weight) * UNITY >= LOST_SHARE * rates->usual;
    uint32_t least_windows = rates->in_loss ? TELLING_WINDOWS : 0; /* a sound unit's brief pause is no part of a loss */
    rates->in_loss = missing_units >= FEWEST_LOST_UNITS && large_share && others_go_on;
    if (!rates->in_loss) return;
    ROLLED
    for (int32_t i = 0; i < CORTICUBE_INPUTS; i++) {
        if (rates->units[i].window < least_windows || missing_mean(rates->units + i, i) < 0) continue;
        set_presence(rates->units + i, LOST);
        rates->touched = 1;
    }
}

/* Ends a loss that has lasted too long, and gives up the units that a loss has left behind. */
SELDOM void settle_loss(corticube_rates *rates) {
    rates->loss_epochs = (uint8_t)(rates->touched ? within(rates->loss_epochs + 1, 0, MOST_LOSS_EPOCHS) : 0);
    if (!rates->touched) return;
    int lasted = rates->in_loss && rates->loss_epochs == MOST_LOSS_EPOCHS;
    if (lasted) rates->in_loss = rates->loss_epochs = 0;
    rates->touched = 0;
    ROLLED
    for (int32_t i = 0; i < CORTICUBE_INPUTS; i++) {
        corticube_unit *unit = rates->units + i;
        int32_t presence = presence_of(unit);
        if (presence != LOST && presence != RETURNED) continue;
        if (lasted && excess(RETURN_SHARE * (int64_t)unit->sum, WINDOWS, unit, i) > 0)
            set_presence(unit, WEAK); /* it fires on and off, and that is to be followed */
        else if (presence == LOST && rates->in_loss) rates->touched = 1;
        else if (presence == LOST) set_presence(unit, GONE);
    }
}
